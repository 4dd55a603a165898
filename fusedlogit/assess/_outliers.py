"""Rows ranked by how badly a model fits them."""

from __future__ import annotations

import numpy as np

from fusedlogit._data.labels import decode_classes
from fusedlogit._data.types import Features, ResponseLike, RowValues
from fusedlogit._families import family_of
from fusedlogit._results import Model, survival
from fusedlogit._results.outliers import Outliers
from fusedlogit.assess._cohort import require_model


def rank_outliers(
    model: Model, X: Features, y: ResponseLike | None = None, *, offset: RowValues | None = None
) -> Outliers:
    """Rank rows by how badly a model fits them, to find those that may be mislabelled.

    The measure is each row's deviance. Outliers pull a likelihood fit toward themselves and so
    hide; rank them under a model with `loss="l2e"`.

    Args:
        model: A fitted model, of any loss.
        X (array or table): The rows.
        y (array, Surv or str): Their response. It may be left out if the table holds it.
        offset (array or str): Their offsets, if the model had any.

    Returns:
        The rows in order, the worst first, with their deviances.

    Examples:
        The last 3 of these 203 rows are outliers.

        >>> data = fl.datasets.simulate_outliers(n_outliers=3)
        >>> model = fl.fit(data.X, data.y, loss="l2e")
        >>> fl.assess.rank_outliers(model, data.X, data.y).rows[:3]
        array([200, 201, 202])
    """
    require_model(model)
    eta, response, weights = model._labelled_rows(X, y, None, offset)
    residuals = model._residuals(eta, response, weights)
    if model._hazard is not None:
        fitted = survival.relative_risk(model, eta, centered=False)
        observed, deviance = response.time, _survival_deviance(residuals, response.event)
    else:
        scores = family_of(model.loss).class_scores(eta)
        fitted = family_of(model.loss).mean(eta) if scores is eta else np.exp(scores)
        observed, deviance = response, family_of(model.loss).row_deviance(eta, response, weights)
    if model.classes is not None:
        codes = decode_classes(response)
        observed = model.classes[codes]
        if fitted.ndim == 2:
            fitted = fitted[np.arange(len(codes)), 1 if len(model.classes) == 2 else codes]
    elif residuals.ndim == 2:  # of several responses, each row shows its worst
        worst = np.arange(len(eta)), np.abs(residuals).argmax(axis=1)
        observed, fitted, residuals = observed[worst], fitted[worst], residuals[worst]
    return Outliers(
        rows=np.argsort(-deviance, kind="stable"),
        deviance=deviance,
        residuals=residuals,
        observed=np.array(observed),
        fitted=fitted,
        model=model,
    )


def _survival_deviance(martingale: np.ndarray, event: np.ndarray) -> np.ndarray:
    """Martingale residuals stop at 1, so they cannot show an event that came far too early."""
    expected = np.maximum(np.where(event > 0, 1 - martingale, 1), np.finfo(float).tiny)
    return np.maximum(-2 * (martingale + np.log(expected)), 0)
