"""Solvers: pure JAX, with no I/O, no warnings and no branches on values."""

from .driver import Solver
from .mm import MM
from .newton import Newton
from .proximal_gradient import ProximalGradient
from .proximal_newton import ProximalNewton
from .status import Status

__all__ = ["MM", "Newton", "ProximalGradient", "ProximalNewton", "Solver", "Status"]
