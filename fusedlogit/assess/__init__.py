"""How far a model can be trusted: on new rows, with more rows, and in what it selects."""

from fusedlogit.assess._frequency import SelectionFrequency, selection_frequency
from fusedlogit.assess._learning import LearningCurve, learning_curve
from fusedlogit.assess._nested import NestedCrossValidation, nested_cross_validate
from fusedlogit.assess._outliers import Outliers, rank_outliers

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
