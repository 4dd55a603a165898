"""The test of proportional hazards.

For a term with the columns `x`, it is the score test of adding `x·g(t)` to the model, where `g` is
one less the Kaplan-Meier curve. With `sᵢ` an event's Schoenfeld residual and `Vᵢ` the covariance of
the columns over its risk set, the score is `Σ gᵢsᵢ`, and the information has the blocks `Σ gᵢᵏ·Vᵢ`
for k = 0, 1 and 2. Grambsch and Therneau (1994), "Proportional hazards tests and diagnostics based
on weighted residuals"; this is the exact form, as in version 3 of R's `survival::cox.zph`.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from fusedlogit._data.aliases import find_aliased
from fusedlogit._data.design import ModelTerms
from fusedlogit._data.types import Features, ResponseLike
from fusedlogit._errors import InputError
from fusedlogit._families import family_of
from fusedlogit._losses import Cox, Surv
from fusedlogit._losses.risk_sets import RiskSets
from fusedlogit._results import Model
from fusedlogit._results.prediction import filled, offset_of, selected_columns
from fusedlogit._results.proportional_hazards import ProportionalHazards
from fusedlogit._scoring import kaplan_meier
from fusedlogit.assess._cohort import require_features, require_model, row_weights
from fusedlogit.assess._wald import newton

_REFITTED = (
    "The selected features were refitted without the penalty, as the test needs. It does not allow "
    "for their having been selected on these rows."
)


def proportional_hazards(
    model: Model, X: Features, y: ResponseLike | None = None
) -> ProportionalHazards:
    """Test whether each selected term of a Cox model has the same hazard ratio at all times.

    This is the score test of Grambsch and Therneau (1994), as in R's `cox.zph`, for an effect that
    changes with the Kaplan-Meier curve. The selected features are first refitted to these rows
    without a penalty, since shrinkage would pass for a trend.

    Args:
        model: A fitted Cox model.
        X (array or table): The rows, usually those that it was trained on.
        y (Surv or str): Their response. It may be left out if the table holds it.

    Returns:
        A p-value for each term, and one for all together. A small one means that a ratio changes.

    Examples:
        >>> study = fl.datasets.simulate_survival(n_genes=10)
        >>> model = fl.fit(study.X[["age", "gene1"]], study.y)
        >>> fl.assess.proportional_hazards(model, study.X, study.y).p_value.round(2)
        array([0.95, 0.12, 0.29])
    """
    from scipy.special import chdtrc

    require_model(model)
    if not isinstance(loss := model.loss, Cox):
        raise InputError(f"This test needs a Cox model, but the loss is {loss._name}.")
    require_features(model, X)
    used, response = model._support(), model._schema.response(X, y)
    Z = filled(model, used, selected_columns(model, used, X))
    rows = np.flatnonzero(weights := row_weights(model, X, len(Z)))
    offset = (offset_of(model._schema, X, None) + np.zeros(len(Z)))[rows]
    Z, response, weights = Z[rows], response[rows], weights[rows]
    strata = np.zeros(len(Z), int) if response.strata is None else response.strata
    every = np.arange(len(Z)), np.arange(len(used))
    is_kept = ~find_aliased(
        lambda r, c: Z[np.ix_(r, c)], *every, strata, float(np.finfo(float).eps)
    )
    if not is_kept.any():
        raise InputError(
            "The model selects no feature that varies here, so there is nothing to test."
        )
    used, Z = used[is_kept], Z[:, is_kept]
    scale = Z.std(axis=0)
    Z = (Z - Z.mean(axis=0)) / scale

    expand = family_of(loss).in_columns(Z, response, weights)
    with np.errstate(all="ignore"):
        found = newton(lambda theta: expand(offset + Z @ theta), np.zeros(len(used)), weights, 1e-9)
    progress = _progress(response)
    if found is None or not np.ptp(progress[response.event > 0]):
        raise InputError(
            f"The {len(used):,} selected features cannot be refitted and tested on these "
            f"{int(response.event.sum()):,} events. Use a model with fewer, as max_features gives."
        )
    trend = progress - progress[response.event > 0].mean()
    residuals, information = _expansion(loss, Z, offset + Z @ found[0], response, weights, trend)
    score, inverse = (weights * response.event * trend) @ residuals, np.linalg.inv(information[0])
    variance = information[2] - information[1] @ inverse @ information[1]

    design = model._schema.terms
    places, term_of = np.unique(model._schema.factor_groups()[used], return_inverse=True)
    sets = [*(np.flatnonzero(term_of == k) for k in range(len(places))), np.arange(len(used))]
    statistics = [score[k] @ np.linalg.lstsq(variance[np.ix_(k, k)], score[k])[0] for k in sets]
    events = np.flatnonzero(response.event)[
        np.argsort(response.time[response.event > 0], kind="stable")
    ]
    scaled = residuals[events] @ inverse * weights[events].sum() + found[0]
    return ProportionalHazards(
        terms=[*(_name(design, place) for place in places.tolist()), "all terms"],
        chi_squared=np.array(statistics),
        df=(df := np.array([len(k) for k in sets])),
        p_value=chdtrc(df, statistics),
        features=[design.plain_names[j] for j in used.tolist()],
        coef=found[0] / scale,
        time=response.time[events],
        residuals=scaled / scale,
        _progress=progress[events],
        _term_of=term_of,
        _notes=[_REFITTED] * (model.penalty is not None),
    )


def _name(design: ModelTerms, place: int) -> str:
    term = design.terms[place]
    return term if isinstance(term, str) else " × ".join(part.column for part in term.parts)


def _progress(y: Surv) -> Float[np.ndarray, " n"]:
    """One less the Kaplan-Meier curve of all the rows, just before each row's time."""
    times = kaplan_meier.event_times(y, ones := np.ones(len(y)))
    return 1 - np.r_[1, kaplan_meier.estimate(y, times, ones)[0]][np.searchsorted(times, y.time)]


def _expansion(
    loss: Cox, Z: np.ndarray, eta: np.ndarray, y: Surv, weights: np.ndarray, trend: np.ndarray
) -> tuple[Float[np.ndarray, "n m"], list[Float[np.ndarray, "m m"]]]:
    """Each row's Schoenfeld residual, were it an event, and the three blocks of the information."""
    sets = RiskSets.of(y)
    events = loss._events(eta, sets, weights)
    risk = events.risk()
    mean = np.asarray(events.at_risk(Z.T) / risk)
    tied = np.maximum(sets.ties.total(events.share), np.finfo(float).tiny)

    def information(factor: np.ndarray) -> np.ndarray:
        squares = weights * events.exposure(factor * events.share / risk)
        return np.asarray((Z.T * squares) @ Z - (mean * factor * events.share) @ mean.T)

    residuals = Z - np.asarray(sets.ties.total(events.share * mean) / tied).T
    return residuals, [information(trend**power) for power in range(3)]
