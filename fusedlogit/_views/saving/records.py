"""The fields that a file holds for each kind of result, and what must be true of them.

These tables are the format. When a class changes, they stay, and a conversion goes here.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fusedlogit._data import Folds, Schema
from fusedlogit._errors import InputError
from fusedlogit._losses import Loss, Surv
from fusedlogit._penalties import Penalty
from fusedlogit._results.baseline import EMPTY, BaselineScore
from fusedlogit._results.comparison import Comparison
from fusedlogit._results.cross_validation import CrossValidation
from fusedlogit._results.gain import fold_gains
from fusedlogit._results.hazard import Hazard
from fusedlogit._results.inference import Inference
from fusedlogit._results.learning_curve import LearningCurve
from fusedlogit._results.model import Model
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._results.outliers import Outliers
from fusedlogit._results.path import Path
from fusedlogit._results.permutation import PermutationTest
from fusedlogit._results.selection import Selection
from fusedlogit._results.selection_frequency import SelectionFrequency
from fusedlogit._results.sparse import SparseRows
from fusedlogit._results.tuning import Tuning
from fusedlogit._solvers import Status

Array = np.ndarray
Number = int | float | np.number


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} do not fit together")


def _require_shapes(record: object, shape: tuple[int, ...], *names: str) -> None:
    for name in names:
        _require(np.shape(getattr(record, name)) == shape, f"{name} and the other fields")


def _check_model(model: Model) -> None:
    shape = (model._schema.n_features, *np.shape(model.intercept))
    _require(model.coef.shape == shape and model.coef.dtype.kind == "f", "coef and the features")
    _check_classes(model._schema, shape[1:])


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


def _check_sparse(rows: SparseRows) -> None:
    ordered = rows.starts[0] == 0 and (np.diff(rows.starts) >= 0).all()
    _require(ordered and rows.starts[-1] == len(rows.features) == len(rows.values), "the rows")


def _check_hazard(hazard: Hazard) -> None:
    shapes = {hazard.time.shape, hazard.stratum.shape, hazard.cumulative.shape[-1:]}
    _require(len(shapes) == 1, "the hazard and its times")


def _check_cross_validation(cv: CrossValidation) -> None:
    _require_shapes(cv, (len(cv._splits), *cv.path.shape), "fold_scores", "fold_status")
    _require(len(cv.fold_weights) == len(cv._splits), "the folds and their weights")
    _require(len(cv._response) == len(cv.weights) == cv._splits.n_rows, "the folds and the rows")
    _require(bool(cv._estimates) == cv.path.loss._is_profiled, "the loss and its estimates")
    for values in (cv._estimates or {}).values():
        _require(
            values.shape[: cv.fold_scores.ndim] == cv.fold_scores.shape, "the folds' estimates"
        )
    if cv.baseline is not None:
        _require_shapes(cv.baseline, cv.fold_weights.shape, "fold_scores")
    if cv._gains is not None:
        _require_shapes(cv, cv.fold_scores.shape, "_gains")
    for name in ("_balancing", "_dropped"):
        _require(getattr(cv, name) is None or getattr(cv, name).shape == cv.weights.shape, name)
    if cv._fitted is not None:
        shape = (len(cv._splits), np.size(cv._fitted_points), len(cv.weights))  # pyright: ignore
        _require(cv._fitted.shape == shape, "the folds and their fits")


def _upgrade_cross_validation(cv: CrossValidation) -> CrossValidation:
    """Formats 1 and 2 have no gains, and do not say which rows without weight were dropped."""
    gains = None
    with suppress(InputError):  # another metric was used, and the default needs a new run
        if (scored := cv.score(None)).baseline is not None:
            costs = scored.fold_scores.reshape(len(cv._splits), -1)
            gains = fold_gains(costs, scored.baseline.fold_scores).reshape(cv.fold_scores.shape)
    if not cv.path._schema.n_dropped:
        return replace(cv, _gains=gains)
    dropped, predictions = cv.weights == 0, cv.predictions
    if predictions is not None:
        is_blank = dropped.reshape(-1, *[1] * (len(cv._response.shape) - 1))
        predictions = np.where(is_blank, np.nan, predictions)
    return replace(cv, _gains=gains, _dropped=dropped, predictions=predictions)


def _check_comparison(comparison: Comparison) -> None:
    results = comparison.results.values()
    _require(all(isinstance(r, NestedCrossValidation) for r in results), "the compared results")
    _require(len({r.fold_scores.shape for r in results}) == 1, "the compared folds")
    _require(comparison.names[-1] == EMPTY, "the candidates and the empty model")


def _check_inference(result: Inference) -> None:
    p, shape = result._schema.n_features, result.estimate.shape
    _require(shape[:1] == (p,), "the estimates and the features")
    _require_shapes(result, shape, *_PER_FEATURE, *["se"] * (result.se is not None))
    _require(result.frequency is None or result.frequency.shape == (p,), "the frequencies")


def _check_nested(nested: NestedCrossValidation) -> None:
    folds = nested.cv.fold_weights.shape
    _require_shapes(nested, folds, "fold_scores", "n_selected")
    chosen = {key: np.shape(values) for key, values in nested.chosen.items()}
    _require(chosen == dict.fromkeys(nested.cv.path.grid, folds), "the choices and the grid")


def _check_learning_curve(curve: LearningCurve) -> None:
    _require_shapes(curve, curve.fold_scores.shape[1:], *_PER_SIZE)


def _check_frequency(result: SelectionFrequency) -> None:
    _require_shapes(result, (*result.path.shape, result.path._schema.n_features), "counts")
    if result._reached is not None:
        _require_shapes(result, (result.path.status.size,), "_reached")


def _check_outliers(outliers: Outliers) -> None:
    _require_shapes(outliers, outliers.rows.shape, *_PER_ROW)


class Record(NamedTuple):
    kind: type
    fields: dict[str, Any]  # the name, and the type that it must have
    check: Callable[[Any], None] = lambda _: None
    # Works out what it can of the fields that an older format lacks.
    upgrade: Callable[[Any], object] = lambda record: record

    def contents(self, record: object) -> dict[str, object]:
        return {name: getattr(record, self._attribute(name)) for name in self.fields}

    def _attribute(self, name: str) -> str:
        """A field that is private in the class has no underscore in the file."""
        return f"_{name}" if f"_{name}" in self.kind.__dataclass_fields__ else name

    def build(self, values: dict[str, object]) -> object:
        for name, expected in self.fields.items():
            # A field that an older format lacks has a default in the class.
            default = self.kind.__dataclass_fields__[self._attribute(name)].default
            if not isinstance(values.get(name, default), expected):
                raise ValueError(f"{self.kind.__name__} has no valid {name}")
        record = self.kind(**{self._attribute(name): value for name, value in values.items()})
        self.check(record)
        return record if values.keys() >= self.fields.keys() else self.upgrade(record)


_FITTED = {
    "loss": Loss,
    "penalty": Penalty | None,
    "schema": Schema,
    "unpenalized": Array,
    "n_rows": int,
    "relaxed": bool | float,
    "hazard": Hazard | None,
    "standardized": bool | None,
    "spread": Array | None,
    "feature_means": Array | None,
}
_STATISTICS = ("objective", "log_likelihood", "optimality")
_PER_SIZE = ("sizes", "n_rows", "mean", "se", "n_selected")
_PER_FEATURE = ("estimate", "low", "high", "p_value")
_PER_ROW = ("rows", "deviance", "residuals", "observed", "fitted")

RECORDS = {
    "model": Record(
        Model,
        {"coef": Array, "intercept": Number | Array, "status": Status}
        | dict.fromkeys(_STATISTICS, Number)
        | _FITTED,
        _check_model,
    ),
    "path": Record(
        Path,
        {"stored": SparseRows, "intercept": Array, "status": Array, "estimates": dict}
        | {"max_features": int | None}
        | dict.fromkeys(_STATISTICS, Array)
        | _FITTED,
        _check_path,
    ),
    "cross_validation": Record(
        CrossValidation,
        {
            "path": Path,
            "metric": str,
            "higher_is_better": bool,
            "summed": bool,
            "pooled": bool,
            "fold_scores": Array,
            "fold_weights": Array,
            "fold_status": Array,
            "predictions": Array | None,
            "centers": Array | None,
            "splits": Folds,
            "response": Array | Surv,
            "weights": Array,
            "baseline": BaselineScore | None,
            "fitted": Array | None,
            "fitted_points": Array | None,
            "estimates": dict | None,
            "gains": Array | None,
            "ranks": Array | None,
            "balancing": Array | None,
            "dropped": Array | None,
        },
        _check_cross_validation,
        _upgrade_cross_validation,
    ),
    "selection": Record(
        Selection,
        {"path": Path, "scores": Array, "df": Array, "criterion": str},
        lambda selection: _require_shapes(selection, selection.path.shape, "scores", "df"),
    ),
    "tuning": Record(
        Tuning,
        {"model": Model, "penalty": Penalty, "history": dict, "metric": str}
        | {"moved": dict | None},
    ),
    "nested_cross_validation": Record(
        NestedCrossValidation,
        {
            "mean": Number,
            "se": Number,
            "fold_scores": Array,
            "chosen": dict,
            "n_selected": Array,
            "cv": CrossValidation,
            "rule": str,
            "inner_folds": int,
        },
        _check_nested,
    ),
    "learning_curve": Record(
        LearningCurve,
        dict.fromkeys(_PER_SIZE, Array)
        | {"fold_scores": Array, "metric": str, "facts": dict, "notes": list},
        _check_learning_curve,
    ),
    "selection_frequency": Record(
        SelectionFrequency,
        {"counts": Array, "subsamples": int, "fraction": Number, "path": Path}
        | {"reached": Array | None, "selectable": Number | None},
        _check_frequency,
    ),
    "outliers": Record(
        Outliers, dict.fromkeys(_PER_ROW, Array) | {"model": Model}, _check_outliers
    ),
    "comparison": Record(Comparison, {"results": dict}, _check_comparison),
    "permutation_test": Record(
        PermutationTest,
        {"score": Number, "null_scores": Array, "cv": CrossValidation},
        lambda test: _require(test.null_scores.ndim == 1, "the shuffles and their scores"),
    ),
    "inference": Record(
        Inference,
        dict.fromkeys(_PER_FEATURE, Array)
        | {"se": Array | None, "frequency": Array | None, "level": Number, "loss": Loss}
        | {"schema": Schema, "facts": dict, "notes": list},
        _check_inference,
    ),
    "baseline": Record(
        BaselineScore,
        {"name": str, "mean": Number, "se": Number, "fold_scores": Array}
        | {"predictions": Array | None, "centers": Array | None, "estimates": dict | None}
        | {"ranks": Array | None},
    ),
    "sparse_rows": Record(
        SparseRows, dict.fromkeys(("starts", "features", "values"), Array), _check_sparse
    ),
    "hazard": Record(
        Hazard, dict.fromkeys(("time", "stratum", "cumulative", "center"), Array), _check_hazard
    ),
    "surv": Record(
        Surv, {"time": Array, "event": Array, "start": Array | None, "strata": Array | None}
    ),
}
RECORD_NAMES = {record.kind: name for name, record in RECORDS.items()}
