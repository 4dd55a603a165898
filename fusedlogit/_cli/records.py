"""Results as JSON, for other programs."""

import json
import math

import numpy as np

from fusedlogit._cli.export import region_records
from fusedlogit._cli.study import MAX_FALSE, Study
from fusedlogit._results import CrossValidation, Model
from fusedlogit._results.comparison import Comparison
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.inference import Inference
from fusedlogit._results.validation import Validation
from fusedlogit._views.assessments import validation
from fusedlogit._views.assessments.comparison import conclusions

JsonObject = dict[str, object]


def as_json(record: JsonObject, warnings: list[str]) -> str:
    return json.dumps(_plain(record | {"warnings": warnings}))


def of_study(study: Study) -> JsonObject:
    """With several classes, a coefficient is a list in their order."""
    record, summary = _of_model(study.model), study.summary
    if study.cv is not None:
        record |= _of_choice(study.cv, study.rule) | {"conclusion": study.conclusion()}
        record["gain"] = (study.nested or study.cv).gain._asdict()
    if (found := study.discrimination) is not None:
        record["discrimination"] = {"metric": found.metric, **found.model._asdict()}
        record["discrimination"]["baseline"] = found.baseline and found.baseline._asdict()
    if summary.blocks:
        record["blocks"] = summary.blocks
    if (test := study.proportional_hazards) is not None:
        record["proportional_hazards"] = dict(zip(test.terms, test.p_value, strict=True))
    if study.model._hazard is not None:
        record["hazard_ratios"] = summary.hazard_ratios
    if summary.markers:
        record["markers"] = {str(label): own for label, own in summary.markers.items()}
    if summary.sets:
        record["sets"] = {str(label): size for label, size in summary.sets.items()}
    if study.has_regions:
        record["regions"] = region_records(study)
    if (nested := study.nested) is not None:
        record["nested"] = {"score": nested.mean} | _fields(
            nested, "se", "fold_scores", "n_selected"
        )
    if (stability := study.stability) is not None:
        ever = np.flatnonzero(stability.counts)
        record["stability"] = {
            "subsamples": stability.subsamples,
            "frequency": _by_name(study.model, stability.frequency, ever),
            "selected": study.stable or [],
            "max_false": MAX_FALSE,
        }
    if study.inference is not None:
        record["intervals"] = _of_inference(study.inference)
    if (at := study.at_time) is not None:
        record["at"] = _fields(at, "time", "auc", "brier", "reference_auc", "reference_brier")
        record["at"] |= _fields(at.calibration, "predicted", "observed")
    if study.answers is not None:
        record["abstention"] = _fields(study.answers, "min_confidence", "answered", "error")
    return record


def of_comparison(comparison: Comparison, studies: dict[str, Study]) -> JsonObject:
    has_errors = np.count_nonzero(comparison._cv.fold_weights) > 1
    return {
        "conclusion": " ".join(conclusions(comparison)) or None,
        **_fields(comparison, "metric", "higher_is_better", "mean", "se"),
        "differences": [
            {"model": a, "against": b, **comparison.difference(a, b)._asdict()}
            for a, b in comparison._pairs() * bool(has_errors)
        ],
        "models": {name: of_study(study) for name, study in studies.items()},
    }


def of_validation(result: Validation) -> JsonObject:
    others = result.against_scores
    record: JsonObject = {
        "conclusion": " ".join(validation.conclusions(result)),
        "n_rows": len(result.predictions),
        "scores": {name: score._asdict() for name, score in result.scores.items()},
        "against": {name: score._asdict() for name, score in others.items()},
        "differences": {n: result.difference(n)._asdict() for n in result.scores if n in others},
        **_fields(result, "at", "rescaled", "shift"),
    }
    if result._has_risks:
        record["net_benefit"] = _fields(
            result.net_benefit, "thresholds", "model", "against", "everyone"
        )
    return record


def _of_model(model: Model) -> JsonObject:
    classes = model.classes
    return {
        "intercept": model.intercept,
        "coef": _by_name(model, model.coef, model._support()),
        "loss": model.loss._name,
        "loss_fields": {k: np.asarray(v) for k, v in model.loss._arguments().items()},
        "classes": classes,
        "positive": classes.tolist()[-1] if classes is not None and len(classes) == 2 else None,
        "n_rows": model.n_rows,
        "n_features": len(model.feature_names),
        "objective": float(model.objective),
        "converged": bool(model.converged),
        "standardized": model.standardized,
        "standardized_coef": _by_name(model, model.standardized_coef, model._support()),
        "filled_cells": model._schema.n_filled,
        "dropped_rows": model._schema.n_dropped,
    }


def _of_choice(cv: CrossValidation, rule: Rule) -> JsonObject:
    index, baseline = cv.index(rule), cv.baseline
    return {
        "lambda": float(cv.path.lambdas[index]),
        "score": float(cv.mean[index]),
        "se": float(cv.se[index]),
        "metric": cv.metric,
        "rule": rule,
        "grid": {key: float(values[index]) for key, values in cv.path.grid.items()},
        "repeats": cv.repeats,
        "baseline": baseline and {"name": baseline.name, "score": baseline.mean, "se": baseline.se},
    }


def _of_inference(inference: Inference) -> JsonObject:
    """Only the features that have an interval."""
    low, names = inference.low, inference.feature_names
    bounded = np.flatnonzero(np.isfinite(low).any(axis=tuple(range(1, low.ndim)))).tolist()
    record: JsonObject = {"level": inference.level}
    for key in ("estimate", "low", "high", "p_value"):
        record[key] = {names[j]: getattr(inference, key)[j] for j in bounded}
    return record


def _by_name(model: Model, values: np.ndarray, features: np.ndarray) -> JsonObject:
    return {model.feature_names[int(j)]: values[j] for j in features}


def _fields(result: object, *names: str) -> JsonObject:
    return {name: getattr(result, name) for name in names}


def _plain(value: object) -> object:
    """With lists for arrays, and null for NaN and infinity, which JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
