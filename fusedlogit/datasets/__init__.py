"""One real table, and simulators for the studies that the methods come from.

Every simulator takes a ``seed`` and returns a :class:`Simulation`, which holds the truth beside
the data.
"""

from fusedlogit.datasets._classes import simulate_classes, simulate_from_template
from fusedlogit.datasets._copy_number import simulate_copy_number
from fusedlogit.datasets._outliers import (
    simulate_clustered_outliers,
    simulate_inliers,
    simulate_outliers,
    simulate_three_clusters,
)
from fusedlogit.datasets._simulation import Simulation
from fusedlogit.datasets._survival import simulate_survival
from fusedlogit.datasets._wdbc import load_wdbc

__all__ = [
    "Simulation",
    "load_wdbc",
    "simulate_classes",
    "simulate_clustered_outliers",
    "simulate_copy_number",
    "simulate_from_template",
    "simulate_inliers",
    "simulate_outliers",
    "simulate_survival",
    "simulate_three_clusters",
]
