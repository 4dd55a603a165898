"""Penalties as users write them, and the array-only terms that solvers see."""

from .base import Penalty, Sum
from .bounds import Bounds
from .concave import MCP, SCAD
from .fused import Fused
from .generalized import GeneralizedLasso
from .group import Group, SparseGroup
from .overlapping import OverlappingGroup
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
    "generalized_lasso": GeneralizedLasso,
    "overlapping_group": OverlappingGroup,
    "mcp": MCP,
    "scad": SCAD,
}

__all__ = [
    "L1",
    "L2",
    "MCP",
    "PENALTIES",
    "SCAD",
    "Bounds",
    "ElasticNet",
    "Fused",
    "GeneralizedLasso",
    "Group",
    "OverlappingGroup",
    "Penalty",
    "Smooth",
    "SparseGroup",
    "Sum",
]
