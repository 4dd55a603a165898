"""Penalties as users write them, and the array-only terms that solvers see."""

from .base import Penalty, Sum
from .bounds import Bounds
from .fused import Fused
from .group import Group, SparseGroup
from .separable import L1, L2, ElasticNet
from .smooth import Smooth

PENALTIES: dict[str, type[Penalty]] = {
    "l1": L1,
    "l2": L2,
    "elastic_net": ElasticNet,
    "group": Group,
    "sparse_group": SparseGroup,
    "smooth": Smooth,
    "fused": Fused,
    "bounds": Bounds,
}

__all__ = [
    "L1",
    "L2",
    "PENALTIES",
    "Bounds",
    "ElasticNet",
    "Fused",
    "Group",
    "Penalty",
    "Smooth",
    "SparseGroup",
    "Sum",
]
