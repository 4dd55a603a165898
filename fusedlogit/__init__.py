"""Differentiable solvers for penalized regression, on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import assess, contamination, datasets, metrics, prox, sklearn
    from ._errors import ConvergenceWarning, InputError, SeparationWarning
    from ._grid import Grid
    from ._losses import (
        L2E,
        Cox,
        Gaussian,
        Logistic,
        Loss,
        Multinomial,
        NegativeBinomial,
        Ordinal,
        Poisson,
        ProfiledLoss,
        Surv,
    )
    from ._matrices.matrix import Matrix
    from ._penalties import L1, L2, Bounds, ElasticNet, Fused, Group, Penalty, Smooth, SparseGroup
    from ._pure import Solution, lambda_max, solve, solve_path
    from ._results import CrossValidation, Model, Path, Selection, Tuning
    from ._results.saving import load
    from ._runtime.cache import enable_cache
    from ._solvers import MM, Newton, ProximalGradient, ProximalNewton, Solver, Status
    from ._workflows import cross_validate, cross_validate_each, fit, path, select, tune

__version__ = "0.1.0"

__all__ = [
    "L1", "L2", "L2E", "MM", "Bounds", "ConvergenceWarning", "Cox", "CrossValidation",
    "ElasticNet", "Fused", "Gaussian", "Grid", "Group", "InputError", "Logistic", "Loss", "Matrix",
    "Model", "Multinomial", "NegativeBinomial", "Newton", "Ordinal", "Path", "Penalty", "Poisson",
    "ProfiledLoss", "ProximalGradient",
    "ProximalNewton", "Selection", "SeparationWarning", "Smooth", "Solution", "Solver",
    "SparseGroup", "Status", "Surv", "Tuning", "assess", "contamination", "cross_validate",
    "cross_validate_each", "datasets", "enable_cache", "fit", "lambda_max", "load", "metrics",
    "path", "prox", "select", "sklearn", "solve", "solve_path", "tune",
]  # fmt: skip

_SUBMODULES = ("assess", "contamination", "datasets", "metrics", "prox", "sklearn")
# Names are imported on first use, so that `fusedlogit --help` never imports JAX.
_EXPORTS = {
    "_runtime.cache": ("enable_cache",),
    "_errors": ("ConvergenceWarning", "InputError", "SeparationWarning"),
    "_grid": ("Grid",),
    "_losses": (
        "L2E", "Cox", "Gaussian", "Logistic", "Loss", "Multinomial", "NegativeBinomial", "Ordinal",
        "Poisson", "ProfiledLoss", "Surv",
    ),
    "_penalties": (
        "L1", "L2", "Bounds", "ElasticNet", "Fused", "Group", "Penalty", "Smooth", "SparseGroup",
    ),
    "_results": ("CrossValidation", "Model", "Path", "Selection", "Tuning"),
    "_results.saving": ("load",),
    "_pure": ("Solution", "lambda_max", "solve", "solve_path"),
    "_matrices.matrix": ("Matrix",),
    "_solvers": ("MM", "Newton", "ProximalGradient", "ProximalNewton", "Solver", "Status"),
    "_workflows": ("cross_validate", "cross_validate_each", "fit", "path", "select", "tune"),
}  # fmt: skip
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        module = importlib.import_module(f".{_HOMES[name]}", __name__)
        return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
