"""Differentiable solvers for penalized regression, on JAX."""

from . import prox
from ._errors import ConvergenceWarning, InputError, SeparationWarning
from ._grid import Grid
from ._losses import L2E, Cox, Gaussian, Logistic, Loss, Multinomial, Poisson, Surv
from ._penalties import L1, L2, Bounds, ElasticNet, Fused, Group, Penalty, Smooth, SparseGroup
from ._solvers import Status
