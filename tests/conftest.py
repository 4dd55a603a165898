"""Settings for every test. JAX's defaults, float32 among them, stay as a user finds them."""

import atexit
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


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of public data sets and reference fits that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the data sets and reference fits in ../shared are absent")
    return folder
