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
# Tracing makes millions of objects, each with a record of pytest's deep stack.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
gc.set_threshold(100_000, 20, 100)

# Costly cases of tests whose other cases always run.
_SLOW = (
    "test_a_float32_batch_matches_a_float64_loop[cox-l1+graph-ProximalGradient]",
    "test_a_float32_batch_matches_a_float64_loop[l2e-l2-MM]",
    "test_a_float32_batch_matches_a_float64_loop[l2e_estimated-l1-default]",
    "test_a_float32_batch_matches_a_float64_loop[gaussian-sets-default]",
    "test_a_float32_batch_matches_a_float64_loop[logistic-graph+l1-default]",
    "test_a_float32_batch_matches_a_float64_loop[ordinal-l1-default]",
    "test_a_fold_is_a_fit_and_the_result_is_saved[matrix]",
    "test_all_lanes_are_one_batch_and_reach_the_optimum[fused]",
    "test_an_automatic_grid_and_its_fits_are_those_of_path[cox-unpenalized]",
    "test_an_automatic_grid_and_its_fits_are_those_of_path[fused]",
    "test_an_automatic_grid_and_its_fits_are_those_of_path[multinomial-groups]",
    "test_an_automatic_grid_and_its_fits_are_those_of_path[poisson-offset]",
    "test_batched_gradients_lower_for_cuda[cox-l1+graph-ProximalGradient]",
    "test_batched_gradients_lower_for_cuda[gaussian-sets-default]",
    "test_ctrl_c_ends_a_process_whose_program_would_run_for_ever[tune]",
    "test_derivatives[cox-l1+graph-ProximalGradient]",
    "test_derivatives[gaussian-sets-default]",
    "test_derivatives[l2e-l2-MM]",
    "test_derivatives[ordinal-l1-default]",
    "test_equivalent_problems_have_one_optimum[cox]",
    "test_folds_in_lockstep_find_the_same[groups]",
    "test_folds_in_lockstep_find_the_same[lasso]",
    "test_no_point_misses_its_promise[cox-sparse group-path]",
    "test_no_point_misses_its_promise[gaussian-smooth-fold]",
    "test_no_point_misses_its_promise[multinomial-fused-path]",
    "test_no_point_misses_its_promise[poisson-fused-fold]",
    "test_nothing_is_selected_at_the_top_and_something_just_below[cox-unpenalized]",
    "test_nothing_is_selected_at_the_top_and_something_just_below[cox-weights+offset]",
    "test_nothing_is_selected_at_the_top_and_something_just_below[multinomial-unpenalized]",
    "test_reference_optima[msgl_sim_sgl_alpha100]",
    "test_the_pure_path_and_the_criteria_agree_with_the_path[sets]",
    "test_the_step_limit_warns[cox]",
    "test_tune_reaches_the_best_likelihood_on_nki70[optL2-penalty1]",
)
# These files start first, so that no worker is left alone with one at the end.
_LONGEST = ("solve_path", "awkward", "derivatives", "accelerator_plan", "transformations", "l2e")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the costliest cases")


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in _LONGEST)
    for item in items:
        if item.name in _SLOW and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow: run make test ARGS=--slow"))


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
