"""If JAX drops an interface that it never promised, fits are slower and still right."""

import subprocess
import sys
from collections import OrderedDict

import jax
import numpy as np
import pytest
from problems import WIDE, Y
from sklearn.linear_model import Lasso

import fusedlogit as fl
from fusedlogit._engine.lanes import compiled_round
from fusedlogit._pure.solve import _solve
from fusedlogit._runtime import cache
from fusedlogit._xla import kernel, options, reductions, staging

PROBES = (kernel.kernels_work, options._accepts, staging.staging_works)
X, y, STRENGTHS = WIDE, Y["gaussian"], [0.6, 0.4]
EXPECTED = [Lasso(alpha, tol=1e-12).fit(X, y).coef_ for alpha in STRENGTHS]


def without_modules(*names):
    return lambda patch: [patch.setitem(sys.modules, name, None) for name in names]


def failing_call(function, **_):
    raise NotImplementedError("This attribute is not known.")


def with_a_failing_attribute(patch):
    module = next(sys.modules[name] for name in kernel._HOMES if kernel.imported("__name__", name))
    patch.setattr(module, "xla_metadata_call", failing_call, raising=False)


def with_a_renamed_option(patch):
    patch.delitem(options.PLAIN_SUMS, "xla_disable_hlo_passes")
    patch.setitem(options.PLAIN_SUMS, "xla_renamed", "tree_reduction_rewriter")


@pytest.fixture
def patch(monkeypatch, tmp_path):
    """As in a new process, with an empty cache."""
    monkeypatch.setattr(cache, "_enabled", [tmp_path])
    monkeypatch.setattr(compiled_round, "_compiled", OrderedDict())
    monkeypatch.setattr(_solve, "_jitted", jax.jit(lambda *parts: _solve.function(*parts)))
    for probe in PROBES:
        probe.cache_clear()
    yield monkeypatch
    for probe in PROBES:
        probe.cache_clear()


def test_this_release_has_every_interface():
    assert kernel.kernels_work(True) and kernel.kernels_work(False) and staging.staging_works()
    assert options.PLAIN_SUMS.items() <= options.compiler_options(True).items()


@pytest.mark.parametrize(
    ("breaks", "has_kernels"),
    [
        (without_modules(*kernel._HOMES), False),
        pytest.param(with_a_failing_attribute, False, marks=pytest.mark.slow),
        (with_a_renamed_option, True),
        pytest.param(
            without_modules("jax.experimental.serialize_executable", "jax.extend.source_info_util"),
            True,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["import", "attribute", "option", "serializing"],
)
def test_an_everyday_call(breaks, has_kernels, patch):
    breaks(patch)
    path = fl.path(X, y, fl.L1(fl.Grid(STRENGTHS)), loss="gaussian", standardize=False)
    assert compiled_round._compiled and kernel.kernels_work(True) == has_kernels
    np.testing.assert_allclose(path.coef, EXPECTED, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("breaks", "works"),
    [
        (lambda patch: patch.setattr(reductions, "jaxpr_as_fun", None), kernel.kernels_work),
        (without_modules("jax.interpreters.mlir"), lambda _: staging.staging_works()),
    ],
    ids=["rewriting", "staging"],
)
def test_a_gradient_under_the_users_jit(breaks, works, patch):
    def objective(strengths):
        path = fl.solve_path(X, y, fl.L1(fl.Grid(strengths)), loss=fl.Gaussian())
        return path.objective.sum()

    breaks(patch)
    slopes = jax.jit(jax.grad(objective))(np.array(STRENGTHS))
    assert not works(False)
    np.testing.assert_allclose(slopes, np.abs(EXPECTED).sum(axis=1), rtol=1e-3)


@pytest.mark.slow
def test_the_package_imports_and_fits_without_any_of_them():
    script = """
import sys, equinox, numpy as np
for name in ("core", "extend", "extend.core", "extend.source_info_util", "interpreters.mlir",
             "interpreters.batching", "experimental.xla_metadata", "experimental.scheduling_groups",
             "experimental.serialize_executable"):
    sys.modules["jax." + name] = None
import fusedlogit as fl
X, y = np.random.default_rng(0).normal(size=(40, 5)), np.arange(40) % 2
model = fl.path(X, y, fl.L1(fl.Grid([0.1, 0.02])), standardize=False)[1]
np.testing.assert_allclose(model.coef, fl.solve(X, y, fl.L1(0.02)).coef, atol=1e-3)
assert model.n_selected
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
