"""Scores of predictions.

Each takes the response, the predictions and optional row weights. Labels may be of any type;
the positive class is the last in sorted order, or in a categorical's own, unless `positive`
names it. The functions named like a metric of `cross_validate` may be passed as its `metric`.

In place of two classes, `y` may hold proportions, with the trials as weights. A row then counts as
its successes (1) and its failures (0). Without trials, two distinct values are labels.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fusedlogit._data.columns import Column, as_column
from fusedlogit._data.labels import as_loss, learn_labels
from fusedlogit._data.survival import is_structured
from fusedlogit._data.types import Values
from fusedlogit._errors import InputError
from fusedlogit._families import family_of
from fusedlogit._families.base import Score
from fusedlogit._losses import L2E, Cox, Logistic, Loss, Surv
from fusedlogit._scoring import at_time, inputs, metric
from fusedlogit._scoring.abstention import AbstentionCurve, abstention_curve
from fusedlogit._scoring.at_time import ScoresAtTime, SurvivalCalibration
from fusedlogit._scoring.confusion import ConfusionTable, tabulate
from fusedlogit._scoring.explained import explained
from fusedlogit._scoring.inputs import skipping_dropped_rows
from fusedlogit._scoring.ranking import log_shares, one_against_rest
from fusedlogit._scoring.roc import Calibration, RocCurve, calibration_curve, roc_curve
from fusedlogit._scoring.survival_curves import SurvivalCurves, by_group

__all__ = [
    "AbstentionCurve",
    "Calibration",
    "ConfusionTable",
    "RocCurve",
    "ScoresAtTime",
    "SurvivalCalibration",
    "SurvivalCurves",
    "abstention",
    "auc",
    "auc_at",
    "balanced_error",
    "brier",
    "brier_at",
    "c_index",
    "calibration",
    "calibration_at",
    "confusion_table",
    "cvl",
    "deviance",
    "error",
    "kaplan_meier",
    "l2e",
    "mse",
    "r2",
    "roc",
    "sensitivity",
    "specificity",
]


def auc(
    y: Values,
    score: Values,
    weights: Values | None = None,
    *,
    positive: object = None,
    classes: Values | None = None,
) -> float:
    """The area under the ROC curve: the chance that a positive row outscores a negative one.

    Ties count half. With more than two classes, it is the mean of each one's AUC against the rest.

    Args:
        y (array): The true labels.
        score (array): η, the positive class's probability, or all the columns of `predict_proba`.
        weights (array): A weight for each row. By default they are equal.
        positive: The label that counts as the event. The default is the last in sorted order.
        classes (list): The label of each column of the predictions, if those are not the sorted
            labels of `y`.

    Returns:
        The AUC. Chance gives 0.5.

    Examples:
        >>> fl.metrics.auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8])
        0.75
    """
    if len(shape := np.shape(score)) == 2 and shape[1] > 2:  # pyright: ignore
        return _auc_of_classes(y, score, weights, classes)
    if positive is None and classes is not None:
        positive = np.asarray(classes).tolist()[-1]
    return roc(y, score, weights, positive=positive).auc


@skipping_dropped_rows
def _auc_of_classes(
    y: Values, score: Values, weights: Values | None, classes: Values | None
) -> float:
    score = inputs.numbers(score, "score", len(inputs.labels(y, "y")), ndim=2)
    # A row of η may have any level, which probabilities are free of.
    score = score if np.allclose(score.sum(axis=1), 1) and score.min() >= 0 else log_shares(score)
    y, weights = inputs.coded_like(score, y, classes, None), inputs.row_weights(weights, len(score))
    metric.require_defined(metric.AUC_OF_CLASSES, y, weights)
    return float(one_against_rest(score, y, weights).share())


@skipping_dropped_rows
def r2(y: Values, predicted: Values, weights: Values | None = None) -> float:
    """The share of the variance of `y` that is explained: 1 − mse/variance.

    Several responses are summed.

    Args:
        y (array): The observed values.
        predicted (array): The predicted ones.
        weights (array): A weight for each row. By default they are equal.

    Returns:
        R². It is negative if these rows' own mean would predict better.

    Examples:
        >>> fl.metrics.r2([1.0, 3.0], [2.0, 3.0])
        0.5
    """
    y, predicted = _paired_numbers(y, predicted)
    return float(explained(predicted, y, inputs.row_weights(weights, len(y))).share())


@skipping_dropped_rows
def roc(
    y: Values, score: Values, weights: Values | None = None, *, positive: object = None
) -> RocCurve:
    """The ROC curve: sensitivity against specificity, at every threshold of a score.

    Args:
        y (array): The true labels.
        score (array): η, the positive class's probability, or both columns of `predict_proba`.
        weights (array): A weight for each row. By default they are equal.
        positive: The label that counts as the event. The default is the last in sorted order.

    Returns:
        The curve, with its `auc`.

    Examples:
        >>> fl.metrics.roc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]).sensitivity
        array([0. , 0.5, 0.5, 1. , 1. ])
    """
    y, positive = inputs.successes(y, weights, positive)
    score = inputs.positive_column(inputs.numbers(score, "score", len(y), ndim=2), "score")
    weights = inputs.row_weights(weights, len(y))
    metric.require_defined(metric.AUC, y, weights)
    return roc_curve(y, score, weights, positive)


@skipping_dropped_rows
def calibration(
    y: Values,
    probability: Values,
    weights: Values | None = None,
    *,
    positive: object = None,
    bins: int = 10,
) -> Calibration:
    """Set predicted probabilities against the shares that were observed, for two classes.

    Args:
        y (array): The true labels.
        probability (array): That of the positive class, or both columns of `predict_proba`.
        weights (array): A weight for each row. By default they are equal.
        positive: The label that counts as the event. The default is the last in sorted order.
        bins: The number of bins of equal width.

    Returns:
        The two shares in each bin that has rows.

    Examples:
        >>> fl.metrics.calibration([0, 1, 1, 1], [0.2, 0.4, 0.7, 0.9], bins=2).observed
        array([0.5, 1. ])
    """
    bins = inputs.bins(bins)
    y, positive = inputs.successes(y, weights, positive)
    probability = inputs.positive_column(inputs.probabilities(probability, len(y)), "probability")
    return calibration_curve(y, probability, inputs.row_weights(weights, len(y)), positive, bins)


@skipping_dropped_rows
def brier(
    y: Values,
    probability: Values,
    weights: Values | None = None,
    *,
    positive: object = None,
    classes: Values | None = None,
) -> float:
    """The Brier score: the mean squared error of predicted probabilities.

    With two classes it is the mean of (y − probability)² for the positive one. With more, it is
    summed over the classes.

    Args:
        y (array): The true labels.
        probability (array): That of the positive class, or all the columns of `predict_proba`.
        weights (array): A weight for each row. By default they are equal.
        positive: The label that counts as the event. The default is the last in sorted order.
        classes (list): The label of each column of the predictions, if those are not the sorted
            labels of `y`.

    Returns:
        The score. Lower is better.

    Examples:
        >>> fl.metrics.brier([0, 1], [0.5, 1.0])
        0.125
    """
    y, probability = _coded_with_probability(y, probability, weights, positive, classes)
    return _mean(metric.brier_scores(probability, y), weights)


@skipping_dropped_rows
def mse(y: Values, predicted: Values, weights: Values | None = None) -> float:
    """The mean of (y − predicted)². Of several responses, it is the sum of their means.

    Args:
        y (array): The observed values.
        predicted (array): The predicted ones.
        weights (array): A weight for each row. By default they are equal.

    Returns:
        The mean squared error.

    Examples:
        >>> fl.metrics.mse([1.0, 3.0], [2.0, 3.0])
        0.5
    """
    y, predicted = _paired_numbers(y, predicted)
    return _mean(((predicted - y) ** 2).reshape(len(y), -1).sum(axis=1), weights)


@skipping_dropped_rows
def confusion_table(
    y: Values,
    predicted: Values,
    weights: Values | None = None,
    *,
    classes: Values | None = None,
    positive: object = None,
) -> ConfusionTable:
    """Count true against predicted labels.

    Args:
        y (array): The true labels.
        predicted (array): The predicted labels. None marks a row without an answer.
        weights (array): A weight for each row. By default they are equal.
        classes (list): The order of the table. It may add classes that neither holds.
        positive: The label that counts as the event. The default is the last in sorted order.

    Returns:
        The counts, with the error rates and a χ² test.

    Examples:
        >>> fl.metrics.confusion_table(["a", "a", "b"], ["a", "b", "b"]).counts
        array([[1., 1.],
               [0., 1.]])
    """
    truth = inputs.labels(y, "y")
    predicted, abstained = inputs.predicted_labels(predicted, len(truth))
    named = None if positive in (0, 1) else positive  # 0 and 1 also name failures and successes
    shares, weights = inputs.proportions(y, weights, named), inputs.row_weights(weights, len(truth))
    if shares is not None and np.isin(predicted, (0, 1)).all():
        y = truth = np.repeat([0, 1], len(shares))
        predicted, abstained = np.tile(predicted, 2), np.tile(abstained, 2)
        weights = np.concatenate([weights * (1 - shares), weights * shares])
    known = inputs.classes_of(y, predicted) if classes is None else np.asarray(classes).tolist()
    known = inputs.with_positive_last(known, positive)
    columns = np.full(len(truth), len(known))
    columns[~abstained] = inputs.codes(predicted, known, "predicted")
    return tabulate(inputs.codes(truth, known, "y"), columns, weights, known)


def error(y: Values, predicted: Values, weights: Values | None = None) -> float:
    """The share of predicted labels that are wrong, among the rows that have one.

    Args:
        y (array): The true labels.
        predicted (array): The predicted labels. None marks a row without an answer.
        weights (array): A weight for each row. By default they are equal.

    Returns:
        That share.

    Examples:
        >>> fl.metrics.error(["a", "a", "a", "b"], ["a", "a", "a", "a"])
        0.25
    """
    return confusion_table(y, predicted, weights).error


def balanced_error(y: Values, predicted: Values, weights: Values | None = None) -> float:
    """The mean over the true classes of their shares of wrong predictions.

    Each class counts the same, however rare it is.

    Args:
        y (array): The true labels.
        predicted (array): The predicted labels. None marks a row without an answer.
        weights (array): A weight for each row. By default they are equal.

    Returns:
        That mean.

    Examples:
        >>> fl.metrics.balanced_error(["a", "a", "a", "b"], ["a", "a", "a", "a"])
        0.5
    """
    return confusion_table(y, predicted, weights).balanced_error


@skipping_dropped_rows
def abstention(
    y: Values,
    probability: Values,
    weights: Values | None = None,
    *,
    positive: object = None,
    classes: Values | None = None,
) -> AbstentionCurve:
    """The error against the share of rows answered, at every `min_confidence` (Chow, 1970).

    Args:
        y (array): The true labels.
        probability (array): That of the positive class, or all the columns of `predict_proba`.
        weights (array): A weight for each row. By default they are equal.
        positive: The label that counts as the event. The default is the last in sorted order.
        classes (list): The label of each column of the predictions, if those are not the sorted
            labels of `y`.

    Returns:
        The curve, from which to choose a threshold for `Model.predict`.

    Examples:
        >>> fl.metrics.abstention([0, 1, 1, 1], [0.1, 0.4, 0.8, 0.9]).error
        array([0.25, 0.  , 0.  ])
    """
    y, probability = _coded_with_probability(y, probability, weights, positive, classes)
    if y.ndim == 1:
        y, probability = (np.column_stack([1 - v, v]) for v in (y, probability))
    return abstention_curve(y, probability, inputs.row_weights(weights, len(y)))


def sensitivity(
    y: Values, predicted: Values, weights: Values | None = None, *, positive: object = None
) -> Any:
    """The share of the positive rows that are predicted positive.

    Args:
        y (array): The true labels.
        predicted (array): The predicted labels. None marks a row without an answer.
        weights (array): A weight for each row. By default they are equal.
        positive: The label that counts as the event. The default is the last in sorted order.

    Returns:
        That share. With more than two classes and no `positive`, an array with each class against
        the rest.

    Examples:
        >>> fl.metrics.sensitivity([0, 1, 1], [0, 1, 0])
        0.5
    """
    shares = confusion_table(y, predicted, weights, positive=positive).sensitivity
    return shares if positive is None else float(np.ravel(shares)[-1])


def specificity(
    y: Values, predicted: Values, weights: Values | None = None, *, positive: object = None
) -> Any:
    """The share of the negative rows that are not predicted positive.

    Args:
        y (array): The true labels.
        predicted (array): The predicted labels. None marks a row without an answer.
        weights (array): A weight for each row. By default they are equal.
        positive: The label that counts as the event. The default is the last in sorted order.

    Returns:
        That share. With more than two classes and no `positive`, an array with each class against
        the rest.

    Examples:
        >>> fl.metrics.specificity([0, 0, 1], [0, 1, 1])
        0.5
    """
    shares = confusion_table(y, predicted, weights, positive=positive).specificity
    return shares if positive is None else float(np.ravel(shares)[-1])


@skipping_dropped_rows
def c_index(y: Surv, risk: Values, weights: Values | None = None) -> float:
    """Harrell's C: the chance that, of two comparable rows, the riskier has its event first.

    An event is comparable with each row of its stratum that is at risk then and outlives it, so
    tied events are not compared. With competing risks, a row that ends by another cause outlives
    them all (Wolbers et al., 2009).

    Args:
        y (Surv): The observed times and events.
        risk (array): A score that is higher for an earlier event, such as η.
        weights (array): A weight for each row. By default they are equal.

    Returns:
        C. Chance gives 0.5.

    Examples:
        >>> fl.metrics.c_index(fl.Surv([1, 2, 3], [1, 1, 0]), [0.9, 0.5, 0.1])
        1.0
    """
    y = inputs.survival(y)
    risk, weights = inputs.numbers(risk, "risk", len(y)), inputs.row_weights(weights, len(y))
    metric.require_defined(metric.C_INDEX, y, weights)
    return float(metric.C_INDEX.pairs(risk, y, weights).share())


@skipping_dropped_rows
def auc_at(y: Surv, survival: Values, time: float, weights: Values | None = None) -> float:
    """The chance that a row with its event by `time` has a lower `survival` than one without.

    This is the cumulative/dynamic AUC of Uno et al. (2007). Rows that are censored by `time` are
    left out. An event at Tᵢ weighs 1/G(Tᵢ−), where G is the Kaplan-Meier curve of censoring in
    these rows.

    Args:
        y (Surv): The observed times and events.
        survival (array): Each row's predicted chance of outliving `time`.
        time: The time at which to judge. Some row must be followed beyond it.
        weights (array): A weight for each row. By default they are equal.

    Returns:
        The AUC. Chance gives 0.5.

    Examples:
        >>> y = fl.Surv([1, 2, 3, 4, 5, 6], [1, 1, 0, 1, 0, 1])
        >>> round(fl.metrics.auc_at(y, [0.2, 0.7, 0.5, 0.6, 0.8, 0.9], time=2.5), 2)
        0.75
    """
    return at_time.auc(*_at_time(y, survival, time, weights))


@skipping_dropped_rows
def brier_at(y: Surv, survival: Values, time: float, weights: Values | None = None) -> float:
    """The Brier score at one time: the weighted mean of (1[Tᵢ > time] − survivalᵢ)².

    With G as in `auc_at`, an event by `time` weighs 1/G(Tᵢ−), a row that outlives it 1/G(time), and
    a row censored by then nothing (Graf et al., 1999).

    Args:
        y (Surv): The observed times and events.
        survival (array): Each row's predicted chance of outliving `time`.
        time: The time at which to judge. Some row must be followed beyond it.
        weights (array): A weight for each row. By default they are equal.

    Returns:
        The score. Lower is better.

    Examples:
        >>> y = fl.Surv([1, 2, 3, 4, 5, 6], [1, 1, 0, 1, 0, 1])
        >>> round(fl.metrics.brier_at(y, [0.2, 0.7, 0.5, 0.6, 0.8, 0.9], time=2.5), 2)
        0.17
    """
    return at_time.brier(*_at_time(y, survival, time, weights))


@skipping_dropped_rows
def calibration_at(
    y: Surv, survival: Values, time: float, weights: Values | None = None, *, bins: int = 5
) -> SurvivalCalibration:
    """Set predicted survival against the Kaplan-Meier estimate, at one time.

    Args:
        y (Surv): The observed times and events.
        survival (array): Each row's predicted chance of outliving `time`.
        time: The time at which to judge.
        weights (array): A weight for each row. By default they are equal.
        bins: The number of equally large groups of rows, by their prediction.

    Returns:
        The two chances in each group, with the interval of the observed one.

    Examples:
        >>> y = fl.Surv([1, 2, 3, 4, 5, 6], [1, 1, 0, 1, 0, 1])
        >>> survival = [0.2, 0.3, 0.5, 0.6, 0.8, 0.9]
        >>> fl.metrics.calibration_at(y, survival, time=2.5, bins=2).observed.round(2)
        array([0.33, 1.  ])
    """
    y, chances, time, weights = _at_time(y, survival, time, weights)
    return at_time.calibration(y, chances, time, weights, inputs.bins(bins), order=chances)


@skipping_dropped_rows
def kaplan_meier(
    y: Surv, groups: Values | None = None, weights: Values | None = None
) -> SurvivalCurves:
    """The Kaplan-Meier survival curve of all rows, or of each group.

        S(t) = Π (1 − events/rows at risk), over the event times up to t

    Args:
        y (Surv): The observed times and events.
        groups (array): A label for each row. Each label gets a curve.
        weights (array): A weight for each row. The bands and the test take it as that many rows, so
            they need whole numbers.

    Returns:
        The curves, with 95% bands, the numbers at risk and the log-rank test.

    Examples:
        >>> fl.metrics.kaplan_meier(fl.Surv([1, 2, 3, 4], [1, 0, 1, 0])).survival
        array([[0.75 , 0.375]])
    """
    y = inputs.survival(y)
    groups = np.full(len(y), "all rows") if groups is None else groups
    values, labels = inputs.labels(groups, "groups", len(y)), inputs.classes_of(groups)
    codes = inputs.codes(values, labels, "groups")
    return by_group(y, codes, labels, inputs.row_weights(weights, len(y)))


@skipping_dropped_rows
def deviance(
    y: Values | Surv,
    eta: Values,
    weights: Values | None = None,
    *,
    loss: Loss | str | None = None,
    positive: object = None,
    classes: Values | None = None,
) -> float:
    """The mean deviance: −2 times the mean log-likelihood, less that of a perfect fit.

    Unlike glmnet's, it does not clip probabilities.

    Args:
        y (array or Surv): The response.
        eta (array): The linear predictor, as from `Model.decision_function`.
        weights (array): A weight for each row. By default they are equal.
        loss: A `Loss` or its name. The default is Cox for a `Surv`, multinomial for an `eta` of
            shape `(n, K)`, and otherwise logistic. Cut-points or a dispersion are the best for
            these rows, unless they are given, as by `loss=model.loss`.
        positive: The label that counts as the event. The default is the last in sorted order.
        classes (list): The label of each column of the predictions, if those are not the sorted
            labels of `y`.

    Returns:
        The deviance. Lower is better.

    Examples:
        >>> round(fl.metrics.deviance([0, 1], [0.0, 0.0]), 3)
        1.386
    """
    return _by_loss("deviance", y, eta, weights, loss, positive, classes)


@skipping_dropped_rows
def cvl(
    y: Values | Surv,
    eta: Values,
    weights: Values | None = None,
    *,
    loss: Loss | str | None = None,
    positive: object = None,
    classes: Values | None = None,
) -> float:
    """The summed log-likelihood. Of held-out predictions, it is the CVL of R's `penalized`.

    Args:
        y (array or Surv): The response.
        eta (array): The linear predictor, as from `Model.decision_function`.
        weights (array): A weight for each row. By default they are equal.
        loss: A `Loss` or its name, as for `deviance`.
        positive: The label that counts as the event. The default is the last in sorted order.
        classes (list): The label of each column of the predictions, if those are not the sorted
            labels of `y`.

    Returns:
        The sum. Higher is better.

    Examples:
        >>> round(fl.metrics.cvl([0, 1], [0.0, 0.0]), 3)
        -1.386
    """
    return _by_loss("cvl", y, eta, weights, loss, positive, classes)


@skipping_dropped_rows
def l2e(
    y: Values,
    eta: Values,
    weights: Values | None = None,
    *,
    w: float = 1.0,
    positive: object = None,
) -> float:
    """The mean L2E loss, w²·Σₖπₖ² − 2w·π_y, on which outliers have a bounded effect.

    Args:
        y (array): The true labels.
        eta (array): The linear predictor, as from `Model.decision_function`.
        weights (array): A weight for each row. By default they are equal.
        w: The share of rows that follow the model.
        positive: The label that counts as the event. The default is the last in sorted order.

    Returns:
        The loss. Lower is better, and a perfect fit with w = 1 gives −1.

    Examples:
        >>> fl.metrics.l2e([0, 1], [0.0, 0.0])
        -0.5
    """
    return _by_loss("loss", y, eta, weights, L2E(w), positive, None)


def _paired_numbers(y: Values, predicted: Values) -> tuple[np.ndarray, np.ndarray]:
    y = inputs.numbers(y, "y", ndim=2)
    predicted = inputs.numbers(predicted, "predicted", len(y), ndim=y.ndim)
    if predicted.shape != y.shape:
        raise InputError(f"y has shape {y.shape} but predicted {predicted.shape}. They must match.")
    return y, predicted


def _coded_with_probability(
    y: Values, probability: Values, weights: Values | None, positive: object, classes: Values | None
) -> tuple[np.ndarray, np.ndarray]:
    probability = inputs.probabilities(probability, len(inputs.labels(y, "y")))
    if classes is None and (shares := inputs.proportions(y, weights, positive)) is not None:
        return shares, inputs.positive_column(probability, "probability")
    return inputs.coded_like(probability, y, classes, positive), probability


def _at_time(
    y: Surv, survival: Values, time: float, weights: Values | None
) -> tuple[Surv, np.ndarray, float, np.ndarray]:
    y = inputs.survival(y)
    array = inputs.probabilities(survival, len(y), "survival")
    if array.ndim > 1:
        raise InputError(f"survival has {array.shape[1]} columns. Pass that of the one time only.")
    weights = inputs.row_weights(weights, len(y))
    return y, array, at_time.checked_time(y, inputs.one_time(time), weights), weights


def _mean(values: np.ndarray, weights: Values | None) -> float:
    return float(np.average(values, weights=inputs.row_weights(weights, len(values))))


def _by_loss(
    kind: Score,
    y: Any,
    eta: Values,
    weights: Values | None,
    loss: Loss | str | None,
    positive: object,
    classes: Values | None,
) -> float:
    """A score that the loss defines, after coding and checking `y` as that loss needs it."""
    eta = inputs.numbers(eta, "eta", ndim=2)
    if loss is None and (isinstance(y, Surv) or is_structured(y)):
        loss = "cox"
    elif loss is None:
        loss = "multinomial" if eta.ndim == 2 else "logistic"
    loss = as_loss(loss)
    loss = loss._for_response(eta) if eta.ndim == 2 and isinstance(loss, L2E) else loss
    if loss._response not in ("any", "real") and (eta.ndim == 2) != (loss._response == "classes"):
        raise InputError(f"eta has shape {eta.shape}, which does not suit the {loss._name} loss.")
    may_be_shares = type(loss) is Logistic and classes is None
    if may_be_shares and (shares := inputs.proportions(y, weights, positive)) is not None:
        y = shares
    elif loss._response in ("binary", "classes"):
        y = inputs.coded_like(eta, y, classes, positive)
    elif loss._response == "ordered":
        loss, y = _ranked(loss, as_column(y, "y"), classes)
    elif loss._response == "survival":
        y = inputs.survival(y)
        y = loss._coded(y) if isinstance(loss, Cox) else y
    else:
        y = inputs.numbers(y, "y", ndim=2 if loss._response in ("any", "real") else 1)
    if len(y) != len(eta):
        raise InputError(f"y has {len(y)} rows but eta has {len(eta)}. They must match.")
    if loss._response == "real" and y.shape != eta.shape:
        raise InputError(f"eta has shape {eta.shape}, which does not suit y of shape {y.shape}.")
    if loss._response == "count" and (y < 0).any():
        raise InputError(f"y is negative in row {np.argmax(y < 0)}, but counts cannot be.")
    if loss._response == "positive" and (y <= 0).any():
        raise InputError(f"y is not positive in row {np.argmax(y <= 0)}, as this loss needs.")
    weights = inputs.row_weights(weights, len(eta))
    rows = np.flatnonzero(weights)
    eta, y, weights = eta[rows], y[rows], weights[rows]
    loss = family_of(loss).fitted_to(eta, y, weights) if family_of(loss).is_unfitted else loss
    return float(family_of(loss).held_out(kind, eta, y, None, weights))


def _ranked(loss: Loss, column: Column, classes: Values | None) -> tuple[Loss, np.ndarray]:
    """Labels as ranks, in the order of `classes` or else in their own."""
    if classes is None:
        ranks = learn_labels(column, loss, None, np.ones(len(column)), None)[2]
    else:
        ranks = column.codes(np.asarray(classes), "label").astype(float)
    loss = loss._for_response(ranks)
    return loss, loss._prepare(ranks)
