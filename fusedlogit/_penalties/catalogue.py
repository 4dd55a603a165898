"""The built-in penalties, by the names that arguments and saved files use."""

from .base import Penalty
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
