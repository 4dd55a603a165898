"""How far a model can be trusted: on new rows, beside others, and in what it selects."""

from fusedlogit._results.comparison import Comparison
from fusedlogit._results.inference import Inference
from fusedlogit._results.learning_curve import LearningCurve
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._results.outliers import Outliers
from fusedlogit._results.permutation import PermutationTest
from fusedlogit._results.proportional_hazards import ProportionalHazards
from fusedlogit._results.selection_frequency import SelectionFrequency
from fusedlogit._results.validation import Validation
from fusedlogit.assess._compare import compare
from fusedlogit.assess._frequency import selection_frequency
from fusedlogit.assess._infer import infer
from fusedlogit.assess._learning import learning_curve
from fusedlogit.assess._nested import nested_cross_validate
from fusedlogit.assess._outliers import rank_outliers
from fusedlogit.assess._permutation import permutation_test
from fusedlogit.assess._proportional import proportional_hazards
from fusedlogit.assess._validate import validate

__all__ = [
    "Comparison",
    "Inference",
    "LearningCurve",
    "NestedCrossValidation",
    "Outliers",
    "PermutationTest",
    "ProportionalHazards",
    "SelectionFrequency",
    "Validation",
    "compare",
    "infer",
    "learning_curve",
    "nested_cross_validate",
    "permutation_test",
    "proportional_hazards",
    "rank_outliers",
    "selection_frequency",
    "validate",
]
