"""What the folds' fits say of the rows that they left out, once each fold has its grid point."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from fusedlogit._errors import InputError, checked_count
from fusedlogit._families import baseline_of, family_of
from fusedlogit._losses import Loss, Surv
from fusedlogit._results.fold_fits import FoldFits
from fusedlogit._results.hazard import Hazard
from fusedlogit._results.held_out import Predictions, picked
from fusedlogit._results.prediction import class_scores, softmax
from fusedlogit._results.survival import checked_times, warn_beyond_follow_up
from fusedlogit._scoring.pooling import risk_of

if TYPE_CHECKING:
    # The methods import these when called, which spares every other run their start-up time.
    from fusedlogit import metrics

_CURE = "Run cross_validate again with the chosen strengths and a number of folds."


@dataclass(frozen=True)
class OutOfFold:
    """Fold k predicts with the flat grid point `points[k]`. Repeats are averaged, row by row.

    The point after the grid's last is the model without penalized features.
    """

    cv: FoldFits
    points: Int[np.ndarray, " folds"]

    def eta(self) -> Float[np.ndarray, "..."]:
        by_repeat = self._by_repeat()
        return by_repeat if self.cv.repeats > 1 else by_repeat[0]

    def probabilities(self) -> Float[np.ndarray, "n K"]:
        path = self.cv.path
        if not family_of(path.loss).has_probabilities:
            raise InputError(
                f"predict_proba needs a model of class probabilities, not the {path.loss._name} "
                "loss. Use predictions."
            )
        return self.cv._blanked(softmax(self._class_scores()))

    def survival(self, times: ArrayLike) -> Float[np.ndarray, "n *times"]:
        """`exp(−H₀(t)·exp η)`, with η and Breslow's H₀ both from the fold's training rows."""
        cv, asked = self.cv, checked_times(times)
        self._require_cox("predict_survival")
        y, splits, fitted = cv._response, cv._splits, self._fitted()
        strata = np.zeros(len(y), int) if y.strata is None else np.asarray(y.strata)
        warn_beyond_follow_up(cv.path[(0,) * len(cv.path.shape)], asked.ravel(), strata)
        total = np.zeros((len(y), asked.size))
        for k, eta in enumerate(fitted):
            weights, test = cv._fit_weights * splits.train(k), splits.test(k)
            rows = np.flatnonzero(weights)
            if not (len(test) and y.event[rows].any()):  # no event was seen, so none is expected
                total[test] += 1
                continue
            hazard = self._hazard(eta[rows], y[rows], weights[rows])
            total[test] += np.exp(-hazard.of_rows(eta[test], strata[test], asked.reshape(1, -1)))
        return cv._blanked(total / cv.repeats).reshape(len(y), *asked.shape)

    def at_time(self, time: float, bins: int) -> "metrics.ScoresAtTime":
        """A fold's own hazard is lower for each early event that it leaves out, so across folds it
        would rank the rows backward. They are ranked and grouped under one hazard for all folds.
        """
        from fusedlogit._scoring import at_time, inputs

        self._require_cox("at_time")
        y, weights, risks = self.cv._response, self.cv.weights, self.risks()
        time, rows = at_time.checked_time(y, inputs.one_time(time), weights), weights > 0
        hazard = self._hazard(risks[rows], y[rows], weights[rows])
        order = -hazard.of_rows(risks, y.strata, np.array([[time]]))[:, 0]
        survival = np.where(rows, self.survival(time), 0)
        calibration = at_time.calibration(y, survival, time, weights, inputs.bins(bins), order)
        if self.cv._splits.subjects() is not None:  # the intervals need independent rows
            unknown = np.full_like(calibration.low, np.nan)
            calibration = replace(calibration, low=unknown, high=unknown)
        auc, brier = at_time.auc(y, order, time, weights), at_time.brier(y, survival, time, weights)
        return at_time.ScoresAtTime(auc, brier, calibration)

    def _hazard(self, eta: np.ndarray, y: Surv, weights: np.ndarray) -> Hazard:
        found = baseline_of(self.cv.path.loss, eta, y, weights)
        assert found is not None
        return Hazard(found.time, found.stratum, found.cumulative_hazard, np.zeros(()))

    def confusion(self) -> "metrics.ConfusionTable":
        from fusedlogit.metrics import confusion_table

        classes, y, scores, weights = self._labelled("confusion", two=False)
        predicted = classes[scores.argmax(axis=1)]
        return confusion_table(y, predicted, weights, classes=classes)._of_held_out_rows()

    def roc(self) -> "metrics.RocCurve":
        from fusedlogit.metrics import roc

        classes, y, _, weights = self._labelled("roc", two=True)
        risks = np.resize(self.risks(), len(y))  # proportions have two entries for each row
        return roc(y, risks, weights, positive=classes[1])

    def calibration(self, bins: int) -> "metrics.Calibration":
        from fusedlogit.metrics import calibration

        classes, y, scores, weights = self._labelled("calibration", two=True)
        if not family_of(loss := self.cv.path.loss).has_probabilities:
            raise InputError(f"The {loss._name} loss gives no probabilities. Use roc.")
        return calibration(y, softmax(scores)[:, 1], weights, positive=classes[1], bins=bins)

    def survival_curves(self, groups: int) -> "metrics.SurvivalCurves":
        from fusedlogit._scoring.survival_curves import by_risk

        self._require_cox("survival_curves")
        checked_count(groups, "groups")
        curves = by_risk(self.cv._response, self.risks(), self.cv.weights, groups)
        if self.cv._splits.subjects() is None:
            return curves
        unknown = np.full_like(curves.survival, np.nan)  # bands need independent rows
        return replace(curves, low=unknown, high=unknown)

    def risks(self) -> Float[np.ndarray, " n"]:
        """Each row's η, without what its fit adds to all rows alike, so that folds compare."""
        cv, chosen = self.cv, self._chosen()
        fold_of_slot = cv._splits.testing_fold().ravel()
        risks, used = chosen.comparable(fold_of_slot)[0], np.tile(cv.weights > 0, cv.repeats)
        # Back on the scale of η, in the same order, so that a threshold means something.
        if chosen.ranks is not None:
            eta = risk_of(chosen.eta[0, used], chosen.eta.ndim - 1)
            risks = eta.mean() + (risks - 0.5) * np.sqrt(12) * (eta.std() or 1.0)
        elif chosen.centers is not None:
            risks = risks + chosen.centers.mean()
        return np.where(used, risks, 0).reshape(cv.repeats, -1).mean(axis=0)

    def _chosen(self) -> Predictions:
        cv, kept = self.cv, self.cv._kept(_CURE)
        if self.points.max() >= len(kept.eta):
            beyond = cv.baseline and cv.baseline._kept()
            assert beyond is not None
            kept = kept.followed_by(beyond)
        return kept.chosen(self.points, cv._splits.testing_fold().ravel())

    def _by_repeat(self) -> Float[np.ndarray, "repeats n ..."]:
        return self._chosen().eta.reshape(self.cv.repeats, *self.cv._response.shape)

    def _loss(self) -> Loss:
        """With any fields that the folds fitted, by repeat and row."""
        folds = np.atleast_2d(self.cv._splits.testing_fold())
        return self.cv.path.loss._replace(**picked(self._chosen().estimates, (folds, 0)))

    def _class_scores(self) -> Float[np.ndarray, "n K"]:
        classes = np.arange(2) if self.cv.path.classes is None else self.cv.path.classes
        eta = self._by_repeat()
        if self.cv._dropped is not None:  # they have no weight, but must hold numbers
            eta[:, self.cv._dropped] = 0
        by_repeat = family_of(self._loss()).class_scores(eta)
        scores = [class_scores(eta, classes, None) for eta in by_repeat]
        if len(scores) == 1 or not family_of(self.cv.path.loss).has_probabilities:
            return np.mean(scores, axis=0)
        return np.log(np.maximum(np.mean([*map(softmax, scores)], axis=0), np.finfo(float).tiny))

    def _labelled(self, what: str, two: bool) -> tuple[np.ndarray, ...]:
        """The classes, then by row the label, the classes' scores and the weight."""
        cv = self.cv
        if cv.path._schema.has_proportions:  # a row becomes its failures and its successes
            classes, shares = np.arange(2), cv._response
            scores = np.tile(self._class_scores(), (2, 1))
            weights = np.concatenate([cv.weights * (1 - shares), cv.weights * shares])
            return classes, classes.repeat(len(shares)), scores, weights
        classes = cv.path.classes
        if classes is None or (two and len(classes) != 2):
            has = "none" if classes is None else f"{len(classes)}. Use confusion"
            raise InputError(f"{what} needs {'two ' * two}classes, but the response has {has}.")
        return classes, np.asarray(cv._labels()), self._class_scores(), cv.weights

    def _require_cox(self, what: str) -> None:
        if self.cv.path._hazard is None:
            raise InputError(f"{what} needs the cox loss, not {self.cv.path.loss._name}.")

    def _fitted(self) -> Float[np.ndarray, "folds n"]:
        cv = self.cv
        cv._kept(_CURE)
        if cv._fitted is None or cv._fitted_points is None:
            raise InputError(
                "The folds' fits to their training rows were not kept, because they were too "
                f"large or the file is of format 1. {_CURE}"
            )
        matches = self.points[:, None] == cv._fitted_points
        if not matches.any(axis=1).all():
            raise InputError(
                "The folds' fits to their training rows were kept only where the first metric "
                f"chose. Run cross_validate again with metric={cv.metric!r}."
            )
        return cv._fitted[np.arange(len(self.points)), matches.argmax(axis=1)].astype(float)
