"""What the everyday layer returns, and the builders that collect fits into it."""

from fusedlogit._results.cross_validation import CrossValidation
from fusedlogit._results.fold_scorer import FoldScorer
from fusedlogit._results.model import Model
from fusedlogit._results.path import Path
from fusedlogit._results.path_builder import PathBuilder
from fusedlogit._results.selection import Selection
from fusedlogit._results.tuning import Tuning

__all__ = ["CrossValidation", "FoldScorer", "Model", "Path", "PathBuilder", "Selection", "Tuning"]
