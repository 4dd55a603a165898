from . import assess, contamination, datasets, metrics, prox, sklearn
from ._data.files.read import read
from ._errors import ConvergenceWarning, InputError, SeparationWarning
from ._grid import Grid
from ._losses import (
    L2E,
    Cox,
    Gamma,
    Gaussian,
    Huber,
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
from ._matrices.plink import Genotypes
from ._penalties import L1, L2, ElasticNet, Penalty
from ._penalties.bounds import Bounds
from ._penalties.concave import MCP, SCAD
from ._penalties.fused import Fused
from ._penalties.generalized import GeneralizedLasso
from ._penalties.group import Group, SparseGroup
from ._penalties.overlapping import OverlappingGroup
from ._penalties.smooth import Smooth
from ._pure import Solution, lambda_max, solve, solve_path
from ._results import CrossValidation, Model, Path
from ._results.selection import Selection
from ._results.tuning import Tuning
from ._runtime.cache import enable_cache
from ._solvers import MM, Newton, ProximalGradient, ProximalNewton, Solver, Status
from ._views.saving import load
from ._workflows.cross_validation import cross_validate
from ._workflows.each import cross_validate_each
from ._workflows.fitting import fit, path
from ._workflows.selection import select
from ._workflows.top_features import TopFeatures
from ._workflows.tuning import tune

__version__: str

__all__ = [
    "L1",
    "L2",
    "L2E",
    "MCP",
    "MM",
    "SCAD",
    "Bounds",
    "ConvergenceWarning",
    "Cox",
    "CrossValidation",
    "ElasticNet",
    "Fused",
    "Gamma",
    "Gaussian",
    "GeneralizedLasso",
    "Genotypes",
    "Grid",
    "Group",
    "Huber",
    "InputError",
    "Logistic",
    "Loss",
    "Matrix",
    "Model",
    "Multinomial",
    "NegativeBinomial",
    "Newton",
    "Ordinal",
    "OverlappingGroup",
    "Path",
    "Penalty",
    "Poisson",
    "ProfiledLoss",
    "ProximalGradient",
    "ProximalNewton",
    "Selection",
    "SeparationWarning",
    "Smooth",
    "Solution",
    "Solver",
    "SparseGroup",
    "Status",
    "Surv",
    "TopFeatures",
    "Tuning",
    "assess",
    "contamination",
    "cross_validate",
    "cross_validate_each",
    "datasets",
    "enable_cache",
    "fit",
    "lambda_max",
    "load",
    "metrics",
    "path",
    "prox",
    "read",
    "select",
    "sklearn",
    "solve",
    "solve_path",
    "tune",
]
