"""The metrics that `metric=` names, and which losses each of them suits."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any, Protocol

import numpy as np
from jaxtyping import Float

from fusedlogit._data.types import Encoded
from fusedlogit._errors import InputError
from fusedlogit._families import family_of
from fusedlogit._families.base import Score
from fusedlogit._losses import Loss, Surv
from fusedlogit._scoring.balanced import class_errors, has_every_class
from fusedlogit._scoring.explained import explained
from fusedlogit._scoring.ranking import (
    Pairs,
    Rows,
    class_pairs,
    log_shares,
    one_against_rest,
    survival_pairs,
)

Eta = Float[np.ndarray, "points n ..."]
Scores = Float[np.ndarray, " points"]
MetricLike = str | Callable[..., object] | None


class Shares(Protocol):
    def share(self) -> Scores: ...

    def influence(self) -> Float[np.ndarray, "points n"]: ...


@dataclass(frozen=True)
class Metric:
    """Scores many fits at once. `test` and `train` are weights over the rows of `eta` and `y`."""

    name: str
    higher_is_better: bool = False
    summed: bool = False

    def needs_training_rows(self, loss: Loss) -> bool:
        """Whether the score depends on the training rows too, as Cox's likelihood does."""
        return False

    def is_defined(self, y: Encoded, test: Rows) -> bool:
        """Whether these held-out rows are enough to give a score."""
        return bool(test.any())

    def adds_up_by_rows(self, loss: Loss) -> bool:
        """Whether the score is a weighted mean or sum of `each_row`, so folds can share a call."""
        return False

    def each_row(self, loss: Loss, eta: Eta, y: np.ndarray) -> Float[np.ndarray, "points n"]:
        raise NotImplementedError

    def __call__(self, loss: Loss, eta: Eta, y: Encoded, train: Rows | None, test: Rows) -> Scores:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class LossMetric(Metric):
    """A score that the loss itself defines."""

    kind: Score

    def needs_training_rows(self, loss: Loss) -> bool:
        return family_of(loss).needs_training_rows(self.kind)

    def adds_up_by_rows(self, loss: Loss) -> bool:
        if self.kind == "cvl":  # only for a single trial is the saturated likelihood 1
            return family_of(loss).has_probabilities
        # A user's loss is only known as a whole: it need not be a sum over rows.
        return self.kind == "deviance" and loss._by_rows and loss._response != "any"

    def each_row(self, loss: Loss, eta: Eta, y: np.ndarray) -> Float[np.ndarray, "points n"]:
        ones = np.ones(len(y))
        if self.kind == "cvl" and y.ndim == 1 and (y % 1).any():
            success, failure = (self.each_row(loss, eta, label * ones) for label in (1, 0))
            return y * success + (1 - y) * failure
        return family_of(loss).row_deviance(eta, y, ones) * (-0.5 if self.kind == "cvl" else 1)

    def __call__(self, loss: Loss, eta: Eta, y: Encoded, train: Rows | None, test: Rows) -> Scores:
        return family_of(loss).held_out(self.kind, eta, y, train, test)


@dataclass(frozen=True, kw_only=True)
class RowMetric(Metric):
    """The weighted mean of a score for each row."""

    by_row: Callable[[Loss, Eta, np.ndarray], np.ndarray]

    def adds_up_by_rows(self, loss: Loss) -> bool:
        return True

    def each_row(self, loss: Loss, eta: Eta, y: np.ndarray) -> Float[np.ndarray, "points n"]:
        return self.by_row(loss, eta, y)

    def __call__(self, loss: Loss, eta: Eta, y: Any, train: Rows | None, test: Rows) -> Scores:
        return self.by_row(loss, eta, y) @ test / test.sum()


@dataclass(frozen=True, kw_only=True)
class PairMetric(Metric):
    """A score that needs rows of several kinds, so that folds which lack one are pooled.

    AUC and the C-index are the share of comparable pairs of rows that are ranked correctly, and
    `requirement` says in words what a pair needs. The balanced error has none: where a class is
    absent it still gives a score, though of the other classes only.
    """

    pairs: Callable[[np.ndarray, Any, Rows], Shares]
    has_pairs: Callable[[Any, Rows], bool]
    requirement: str | None
    is_ranking: bool = False  # only the order of the rows' risks matters

    def is_defined(self, y: Encoded, test: Rows) -> bool:
        return int(np.count_nonzero(test)) > 1 and self.has_pairs(y, test)

    def __call__(self, loss: Loss, eta: Eta, y: Encoded, train: Rows | None, test: Rows) -> Scores:
        return self.compared(loss, eta, y, test).share()

    def compared(self, loss: Loss, eta: Eta, y: Encoded, test: Rows) -> Shares:
        return self.pairs(*_by_class(loss, eta, y), test)


@dataclass(frozen=True, kw_only=True)
class ExplainedMetric(PairMetric):
    """R². A fold's own variance is too noisy to divide by, so the folds are always pooled."""

    def compared(self, loss: Loss, eta: Eta, y: Encoded, test: Rows) -> Shares:
        return self.pairs(family_of(loss).mean(eta), y, test)


@dataclass(frozen=True, kw_only=True)
class CustomMetric(Metric):
    """A user's `f(y, eta, weights) -> float`."""

    function: Callable[..., object]

    def __call__(self, loss: Loss, eta: Eta, y: Encoded, train: Rows | None, test: Rows) -> Scores:
        return np.array([self._one(y, point, test) for point in eta])

    def _one(self, y: Encoded, eta: np.ndarray, weights: Rows) -> float:
        result = self.function(y, eta, weights)
        value = np.asarray(result)
        if value.shape or value.dtype.kind not in "biuf":
            got = f"an array of shape {value.shape}" if value.shape else repr(result)
            raise InputError(
                f"metric={self.name} returned {got}. It must return one number, lower for a "
                "better fit."
            )
        return float(value)


def squared_errors(predicted: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Summed over classes; two classes count once, so that both codings of them agree."""
    squares = (predicted - y) ** 2
    return squares if y.ndim == 1 else squares.sum(-1) / (2 if y.shape[1] == 2 else 1)


def brier_scores(probability: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The mean over a row's trials, which for a proportion includes their own variance."""
    return squared_errors(probability, y) + (y * (1 - y) if y.ndim == 1 else 0)


def _by_class(loss: Loss, eta: Eta, y: Any) -> tuple[np.ndarray, Any]:
    """Ordered classes as unordered ones: the logarithm of each one's probability, and one-hot."""
    if loss._response != "ordered":
        return eta, y
    scores = family_of(loss).class_scores(eta)
    return scores, np.eye(scores.shape[-1])[y.astype(int)]


def _brier_scores(loss: Loss, eta: Eta, y: np.ndarray) -> np.ndarray:
    scores, y = _by_class(loss, eta, y)
    return brier_scores(family_of(loss).mean(eta) if scores is eta else np.exp(scores), y)


def _squared_errors(loss: Loss, eta: Eta, y: np.ndarray) -> np.ndarray:
    if loss._response == "real":
        return ((eta - y) ** 2).reshape(*eta.shape[:2], -1).sum(axis=-1)
    return squared_errors(family_of(loss).mean(eta), y)


def _mistakes(loss: Loss, eta: Eta, y: np.ndarray) -> np.ndarray:
    eta, y = _by_class(loss, eta, y)
    if y.ndim == 1:
        return np.where(np.isnan(eta), np.nan, np.where(eta > 0, 1 - y, y))
    return np.where(np.isnan(eta).any(-1), np.nan, eta.argmax(-1) != y.argmax(-1))


def _two_class_pairs(eta: np.ndarray, y: np.ndarray, weights: Rows) -> Pairs:
    if y.ndim == 2:
        eta, y = eta[..., 1] - eta[..., 0], y[:, 1]
    return class_pairs(eta, y, weights)


def _has_both_classes(y: np.ndarray, weights: Rows) -> bool:
    shares = (y if y.ndim == 1 else y[:, 1])[weights > 0]
    return bool((shares > 0).any() and (shares < 1).any())


def _has_survival_pair(y: Surv, weights: Rows) -> bool:
    # Counted without the weights, so that the sum is exact.
    present = (weights > 0).astype(float)
    return bool(survival_pairs(np.zeros(len(present)), y, present).comparable.sum() > 0)


AUC = PairMetric(
    "auc",
    higher_is_better=True,
    pairs=_two_class_pairs,
    has_pairs=_has_both_classes,
    requirement="rows of both classes",
    is_ranking=True,
)
AUC_OF_CLASSES = PairMetric(
    "auc",
    higher_is_better=True,
    pairs=lambda eta, y, weights: one_against_rest(log_shares(eta), y, weights),
    has_pairs=has_every_class,
    requirement="rows of every class",
)
R2 = ExplainedMetric(
    "r2", higher_is_better=True, pairs=explained, has_pairs=lambda *_: False, requirement=None
)
C_INDEX = PairMetric(
    "c_index",
    higher_is_better=True,
    pairs=survival_pairs,
    has_pairs=_has_survival_pair,
    requirement="an event, and a row of the same stratum that outlives it",
    is_ranking=True,
)
BALANCED_ERROR = PairMetric(
    "balanced_error", pairs=class_errors, has_pairs=has_every_class, requirement=None
)

# Each metric, with whether it suits a loss and a number of classes (0 if there are none).
# A binary loss without classes has proportions, and a row counts as its successes and failures.
_METRICS: list[tuple[Metric, Callable[[Loss, int], bool]]] = [
    (LossMetric("deviance", kind="deviance"), lambda loss, k: True),
    (LossMetric("cvl", higher_is_better=True, summed=True, kind="cvl"), lambda loss, k: True),
    (LossMetric("l2e", kind="loss"), lambda loss, k: loss._name == "l2e"),
    (LossMetric("loss", kind="loss"), lambda loss, k: loss._response == "any"),
    (AUC, lambda loss, k: k == 2 or loss._response == "binary"),
    (AUC_OF_CLASSES, lambda loss, k: k > 2),
    (R2, lambda loss, k: k == 0 and loss._response in ("real", "count", "positive", "any")),
    (RowMetric("error", by_row=_mistakes), lambda loss, k: k > 0 or loss._response == "binary"),
    (BALANCED_ERROR, lambda loss, k: k > 0 or loss._response == "binary"),
    (RowMetric("brier", by_row=_brier_scores), lambda loss, k: family_of(loss).has_probabilities),
    (RowMetric("mse", by_row=_squared_errors), lambda loss, k: loss._response != "survival"),
    (C_INDEX, lambda loss, k: loss._response == "survival"),
]
_NAMES = {known.name for known, _ in _METRICS}


def resolve_metric(metric: MetricLike, loss: Loss, n_classes: int) -> Metric:
    """The metric that a name or a function stands for, refused if it does not suit the loss."""
    if callable(metric):
        name = getattr(metric, "__name__", "<lambda>")
        # A public function such as `metrics.auc` stands for the metric of its name.
        public = getattr(sys.modules.get("fusedlogit.metrics"), name, None)
        if name not in _NAMES or metric is not public:
            _check_signature(metric, name)
            return CustomMetric("custom" if name == "<lambda>" else name, function=metric)
        metric = name
    name = family_of(loss).default_metric if metric is None else metric
    suited = {known.name: known for known, suits in _METRICS if suits(loss, n_classes)}
    if isinstance(name, str) and name in suited:
        found = suited[name]
        if loss._response == "ordered" and found in (BALANCED_ERROR, AUC_OF_CLASSES):
            return replace(found, has_pairs=lambda y, w: len(set(y[w > 0])) == n_classes)
        return found
    problem = "is not a known metric"
    if isinstance(name, str) and name in _NAMES:
        problem = f"does not suit the {loss._name} loss"
        problem += f" with {n_classes} classes" if n_classes > 2 else ""
    raise InputError(
        f"metric={name!r} {problem}. Use one of {', '.join(map(repr, suited))}, or a function "
        "f(y, eta, weights) that is lower for a better fit."
    )


def ranking_metric(loss: Loss, n_classes: int) -> PairMetric | None:
    """AUC or the C-index, if the loss has one risk for each row by which they can be ranked."""
    suited = (known for known, suits in _METRICS if suits(loss, n_classes))
    return next((m for m in suited if isinstance(m, PairMetric) and m.is_ranking), None)


def discrimination_metric(loss: Loss, n_classes: int) -> str | None:
    """The name of the measure that readers know best: the C-index, the AUC or R²."""
    suited = {known.name for known, suits in _METRICS if suits(loss, n_classes)}
    return next((name for name in ("c_index", "auc", "r2") if name in suited), None)


def _check_signature(function: Callable[..., object], name: str) -> None:
    """scikit-learn's metrics would fail only after all the fits."""
    try:
        signature(function).bind("y", "eta", "weights")
    except ValueError:  # a compiled function may have no signature
        pass
    except TypeError:
        raise InputError(
            f"metric={name} cannot be called as f(y, eta, weights). Give a metric's name, such as "
            '"auc", or wrap it in such a function, which must be lower for a better fit.'
        ) from None


def require_defined(metric: Metric, y: Encoded, weights: Rows, rows: str = "these rows") -> None:
    """Refuse rows that cannot be scored, rather than return NaN."""
    needs = metric.requirement if isinstance(metric, PairMetric) else None
    if not (metric.is_defined(y, weights) if needs else weights.any()):
        raise InputError(
            f"{metric.name!r} cannot be computed on {rows}: it needs {needs or 'a row'}, with "
            "positive weight. Score more rows, or choose another metric."
        )
