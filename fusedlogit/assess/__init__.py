"""How far a model can be trusted: on new rows, with more rows, and in what it selects."""

from fusedlogit._results.learning_curve import LearningCurve
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._results.outliers import Outliers
from fusedlogit._results.selection_frequency import SelectionFrequency
from fusedlogit.assess._frequency import selection_frequency
from fusedlogit.assess._learning import learning_curve
from fusedlogit.assess._nested import nested_cross_validate
from fusedlogit.assess._outliers import rank_outliers

__all__ = [
    "LearningCurve",
    "NestedCrossValidation",
    "Outliers",
    "SelectionFrequency",
    "learning_curve",
    "nested_cross_validate",
    "rank_outliers",
    "selection_frequency",
]
