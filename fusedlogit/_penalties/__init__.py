"""Penalties as users write them, and the array-only terms that solvers see."""

from .base import Penalty, Sum
from .separable import L1, L2, ElasticNet

__all__ = ["L1", "L2", "ElasticNet", "Penalty", "Sum"]
