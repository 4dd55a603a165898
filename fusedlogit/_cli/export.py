"""A fitted model for other programs: the folder of results, and JSON."""

import io
import json
import math

import numpy as np

from fusedlogit._cli.outputs import csv_text, encoded
from fusedlogit._results import CrossValidation, Model
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.saving import write

FILES = ("model.npz", "coefficients.csv", "report.html")


def result_files(model: Model, page: str) -> dict[str, bytes]:
    """The content of each of `FILES`."""
    saved = io.BytesIO()
    write(model, saved)
    texts = {"coefficients.csv": _coefficients(model), "report.html": page}
    return {"model.npz": saved.getvalue()} | {name: encoded(name, t) for name, t in texts.items()}


def as_json(model: Model, cv: CrossValidation | None, rule: Rule, warnings: list[str]) -> str:
    """One object. With several classes, a coefficient is a list in their order."""
    names, classes = model.feature_names, model.classes
    result = {
        "intercept": np.asarray(model.intercept).tolist(),
        "coef": {names[j]: model.coef[j].tolist() for j in model._support().tolist()},
        "loss": model.loss._name,
        "classes": None if classes is None else classes.tolist(),
        "positive": classes.tolist()[-1] if classes is not None and len(classes) == 2 else None,
        "n_rows": model.n_rows,
        "n_features": len(names),
        "objective": float(model.objective),
        "converged": bool(model.converged),
    }
    if cv is not None:
        index = cv.index(rule)
        result |= {
            "lambda": float(cv.path.lambdas[index]),
            "score": float(cv.mean[index]),
            "se": float(cv.se[index]),
            "metric": cv.metric,
            "rule": rule,
            "grid": {key: float(values[index]) for key, values in cv.path.grid.items()},
        }
    return json.dumps(_finite(result | {"warnings": warnings}))


def _finite(value: object) -> object:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _coefficients(model: Model) -> str:
    coef = np.asarray(model.coef)
    columns = ["coefficient"]
    if coef.ndim == 2 and model.classes is not None:
        columns = [f"coefficient_{label}" for label in model.classes]
    values = ((coef if coef.ndim == 2 else coef[:, None]) + 0.0).tolist()
    rows = [[name, *row] for name, row in zip(model.feature_names, values, strict=True)]
    if model.loss._has_intercept:
        rows.insert(0, ["(intercept)", *np.ravel(model.intercept).tolist()])
    return csv_text(["feature", *columns], rows)
