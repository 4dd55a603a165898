"""What the everyday layer returns, and the builders that collect fits into it."""

from .cross_validation import CrossValidation
from .fold_scorer import FoldScorer
from .model import Model
from .path import Path
from .path_builder import PathBuilder

__all__ = ["CrossValidation", "FoldScorer", "Model", "Path", "PathBuilder"]
