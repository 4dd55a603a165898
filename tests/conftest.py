"""Settings for every test. JAX's defaults, float32 among them, stay as a user finds them."""

import atexit
import gc
import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

# Set through the environment, so that subprocesses draw without a screen too.
os.environ["MPLBACKEND"] = "Agg"
# Compiling is most of the suite's time. The first process makes a cache for this run, and its
# workers and subprocesses inherit it. The user's own is left alone.
if "FUSEDLOGIT_TEST_CACHE" not in os.environ:
    _folder = os.environ["FUSEDLOGIT_TEST_CACHE"] = tempfile.mkdtemp(prefix="fusedlogit-tests-")
    os.environ["FUSEDLOGIT_CACHE"] = _folder
    atexit.register(shutil.rmtree, _folder, ignore_errors=True)
# The tests' problems are tiny, so optimising their programs would cost more than it saves.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0"
    + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10."),
)
# Unoptimised, a tiny table would take long at the common shape. `test_common_shape.py` has that.
os.environ.setdefault("FUSEDLOGIT_PADDING", "off")
# Tracing makes millions of objects, each with a record of pytest's deep stack.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
gc.set_threshold(100_000, 20, 100)

# These files start first, so that no worker is left alone with one at the end.
_LONGEST = ("solve_path", "awkward", "derivatives", "accelerator_plan", "transformations", "l2e")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in _LONGEST)
    for item in items:
        # With arguments, the mark holds only for the cases that have those IDs.
        if (mark := item.get_closest_marker("slow")) and mark.args:
            if item.callspec.id not in mark.args:
                item.own_markers.remove(mark)


@pytest.fixture(autouse=True)
def sparse_stays_sparse(monkeypatch):
    """The tests' sparse matrices are so small that the engine would make them dense."""
    monkeypatch.setattr("fusedlogit._engine.strategy._SPARSE_COST", 0)


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of public data sets and reference fits that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the data sets and reference fits in ../shared are absent")
    return folder
