"""The records that a file can hold, and what must be true of one that was read.

A record is saved as its dataclass fields, so those are the format: a new field needs a default,
and a place in docs/saved-format.md.
"""

import numpy as np

from fusedlogit._data import Schema
from fusedlogit._data.preprocessing import Filtered
from fusedlogit._losses import Surv
from fusedlogit._results.baseline import EMPTY, BaselineScore
from fusedlogit._results.comparison import Comparison
from fusedlogit._results.cross_validation import CrossValidation
from fusedlogit._results.hazard import Hazard
from fusedlogit._results.inference import Inference
from fusedlogit._results.learning_curve import LearningCurve
from fusedlogit._results.model import Model
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._results.outliers import Outliers
from fusedlogit._results.path import Path
from fusedlogit._results.permutation import PermutationTest
from fusedlogit._results.proportional_hazards import ProportionalHazards
from fusedlogit._results.selection import Selection
from fusedlogit._results.selection_frequency import SelectionFrequency
from fusedlogit._results.sparse import SparseRows
from fusedlogit._results.tuning import Tuning
from fusedlogit._results.validation import Validation

RECORDS: dict[str, type] = {
    "model": Model,
    "path": Path,
    "cross_validation": CrossValidation,
    "selection": Selection,
    "tuning": Tuning,
    "nested_cross_validation": NestedCrossValidation,
    "learning_curve": LearningCurve,
    "selection_frequency": SelectionFrequency,
    "outliers": Outliers,
    "comparison": Comparison,
    "permutation_test": PermutationTest,
    "inference": Inference,
    "validation": Validation,
    "proportional_hazards": ProportionalHazards,
    "baseline": BaselineScore,
    "sparse_rows": SparseRows,
    "hazard": Hazard,
    "surv": Surv,
    "filtered": Filtered,
}


def check(record: object) -> None:
    """Raise ValueError if the fields of a record contradict each other."""
    match record:
        case Model(coef=coef, intercept=intercept):
            _require(isinstance(intercept, int | float | np.ndarray), "intercept and coef")
            shape = (record._schema.n_features, *np.shape(intercept))
            _require(coef.shape == shape and coef.dtype.kind == "f", "coef and the features")
            _check_classes(record._schema, shape[1:])
        case Path():
            _check_path(record)
        case CrossValidation():
            _check_cross_validation(record)
        case Selection():
            _require_shapes(record, record.path.shape, "scores", "df")
        case NestedCrossValidation(cv=cv):
            _require_shapes(record, folds := cv.fold_weights.shape, "fold_scores", "n_selected")
            chosen = {key: np.shape(values) for key, values in record.chosen.items()}
            _require(chosen == dict.fromkeys(cv.path.grid, folds), "the choices and the grid")
        case LearningCurve(fold_scores=scores):
            _require_shapes(record, scores.shape[1:], "sizes", "n_rows", "mean", "se", "n_selected")
        case SelectionFrequency(path=path):
            _require_shapes(record, (*path.shape, path._schema.n_features), "counts")
            _require_shapes(record, (path.status.size,), "_reached")
        case Outliers(rows=rows):
            _require_shapes(record, rows.shape, "deviance", "residuals", "observed", "fitted")
        case Comparison():
            results = record.results.values()
            _require(all(isinstance(r, NestedCrossValidation) for r in results), "the results")
            _require(len({r.fold_scores.shape for r in results}) == 1, "the compared folds")
            _require(record.names[-1] == EMPTY, "the candidates and the empty model")
        case PermutationTest():
            _require(record.null_scores.ndim == 1, "the shuffles and their scores")
        case Inference(estimate=estimate, _schema=schema):
            _require(estimate.shape[:1] == (schema.n_features,), "the estimates and the features")
            _require_shapes(record, estimate.shape, "low", "high", "p_value", "se")
            _require_shapes(record, (schema.n_features,), "frequency")
        case Validation(predictions=predictions):
            _require(len(predictions) == len(record._response) == len(record._weights), "the rows")
            _require(len(record.shift) == record.model.n_selected, "the shifts and the features")
            _require((record.against is None) == (record._other_draws is None), "the two models")
        case ProportionalHazards():
            _require_shapes(record, (len(record.terms),), "chi_squared", "df", "p_value")
            _require_shapes(record, (len(record.time), len(record.features)), "residuals")
        case SparseRows(starts=starts):
            ordered = starts[0] == 0 and (np.diff(starts) >= 0).all()
            _require(ordered and starts[-1] == len(record.features) == len(record.values), "rows")
        case Hazard():
            _require_shapes(record, record.cumulative.shape[-1:], "time", "stratum")
        case Surv():
            parts = [record.event, *(x for x in (record.start, record.strata) if x is not None)]
            _require(all(isinstance(x, np.ndarray) for x in (record.time, *parts)), "the times")


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} do not fit together")


def _require_shapes(record: object, shape: tuple[int, ...], *names: str) -> None:
    """Each of these fields has this shape, or is None."""
    for name in names:
        value = getattr(record, name)
        _require(value is None or np.shape(value) == shape, f"{name} and the other fields")


def _check_path(path: Path) -> None:
    stored, shape = path._stored, path.shape
    _require_shapes(path, shape, "objective", "log_likelihood", "optimality", "status")
    _require_shapes(path, shape + stored.values.shape[1:], "intercept")
    _require(len(stored.starts) == path.objective.size + 1, "the grid and the coefficients")
    inside = (stored.features >= 0) & (stored.features < path._schema.n_features)
    _require(inside.all(), "the coefficients and the features")
    _check_classes(path._schema, stored.values.shape[1:])


def _check_classes(schema: Schema, outputs: tuple[int, ...]) -> None:
    if outputs and schema.classes is not None:
        _require(outputs == schema.classes.shape, "the coefficients and the classes")


def _check_cross_validation(cv: CrossValidation) -> None:
    shape = (len(cv._splits), *cv.path.shape)
    _require_shapes(cv, shape, "fold_scores", "fold_status", "fold_n_selected", "_gains")
    _require(isinstance(cv._response, np.ndarray | Surv), "the response and the rows")
    _require(len(cv.fold_weights) == len(cv._splits), "the folds and their weights")
    _require(len(cv._response) == len(cv.weights) == cv._splits.n_rows, "the folds and the rows")
    _require(bool(cv._estimates) == cv.path.loss._is_profiled, "the loss and its estimates")
    for values in (cv._estimates or {}).values():
        _require(values.shape[: len(shape)] == shape, "the folds' estimates")
    if cv.baseline is not None:
        _require_shapes(cv.baseline, cv.fold_weights.shape, "fold_scores")
    _require_shapes(cv, cv.weights.shape, "_balancing", "_dropped")
    kept = 1 if cv._fitted_points is None else cv._fitted_points.size
    _require_shapes(cv, (len(cv._splits), kept, len(cv.weights)), "_fitted")
