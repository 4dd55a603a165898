"""What the folds' fits say of the rows that they left out, once each fold has its grid point."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from fusedlogit._errors import InputError
from fusedlogit._losses import Loss
from fusedlogit._results.fold_fits import FoldFits
from fusedlogit._results.hazard import Hazard
from fusedlogit._results.held_out import picked
from fusedlogit._results.prediction import class_scores, softmax
from fusedlogit._results.survival import checked_times, warn_beyond_follow_up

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
        cv = self.cv
        kept, folds = cv._predictions(_CURE), cv._splits.testing_fold()
        flat = kept.reshape(-1, folds.size, *kept.shape[len(cv.path.shape) + folds.ndim :])
        if self.points.max() >= len(flat):
            assert cv.baseline is not None and cv.baseline._predictions is not None
            flat = np.concatenate([flat, cv.baseline._predictions])
        return flat[self.points[folds], np.arange(folds.size).reshape(folds.shape)]

    def probabilities(self) -> Float[np.ndarray, "n K"]:
        path = self.cv.path
        if not path.loss._has_probabilities:
            raise InputError(
                f"predict_proba needs a model of class probabilities, not the {path.loss._name} "
                "loss. Use predictions."
            )
        return softmax(self._class_scores())

    def survival(self, times: ArrayLike) -> Float[np.ndarray, "n *times"]:
        """`exp(−H₀(t)·exp η)`, with η and Breslow's H₀ both from the fold's training rows."""
        cv, asked = self.cv, checked_times(times)
        self._require_cox("predict_survival")
        y, splits, fitted = cv._response, cv._splits, self._fitted()
        strata = np.zeros(len(y), int) if y.strata is None else np.asarray(y.strata)
        warn_beyond_follow_up(cv.path[(0,) * len(cv.path.shape)], asked.ravel(), strata)
        total = np.zeros((len(y), asked.size))
        for k, eta in enumerate(fitted):
            weights, test = cv.weights * splits.train(k), splits.test(k)
            rows = np.flatnonzero(weights)
            if not (len(test) and y.event[rows].any()):  # no event was seen, so none is expected
                total[test] += 1
                continue
            found = cv.path.loss._baseline(eta[rows], y[rows], weights[rows])
            assert found is not None
            hazard = Hazard(found.time, found.stratum, found.cumulative_hazard, np.zeros(()))
            total[test] += np.exp(-hazard.of_rows(eta[test], strata[test], asked.reshape(1, -1)))
        return (total / cv.repeats).reshape(len(y), *asked.shape)

    def confusion(self) -> "metrics.ConfusionTable":
        from fusedlogit.metrics import confusion_table

        classes, y, scores, weights = self._labelled("confusion", two=False)
        return confusion_table(y, classes[scores.argmax(axis=1)], weights, classes=classes)

    def roc(self) -> "metrics.RocCurve":
        from fusedlogit.metrics import roc

        classes, y, scores, weights = self._labelled("roc", two=True)
        return roc(y, scores[:, 1] - scores[:, 0], weights, positive=classes[1])

    def calibration(self, bins: int) -> "metrics.Calibration":
        from fusedlogit.metrics import calibration

        classes, y, scores, weights = self._labelled("calibration", two=True)
        if not (loss := self.cv.path.loss)._has_probabilities:
            raise InputError(f"The {loss._name} loss gives no probabilities. Use roc.")
        return calibration(y, softmax(scores)[:, 1], weights, positive=classes[1], bins=bins)

    def survival_curves(self, groups: int) -> "metrics.SurvivalCurves":
        from fusedlogit._scoring.survival_curves import by_risk

        self._require_cox("survival_curves")
        if not (isinstance(groups, Integral) and groups >= 1):
            raise InputError(f"groups={groups!r} must be a whole number, at least 1.")
        return by_risk(self.cv._response, self._by_repeat().mean(axis=0), self.cv.weights, groups)

    def _by_repeat(self) -> Float[np.ndarray, "repeats n ..."]:
        """η; if it has no fixed level, less each fit's mean."""
        cv, eta = self.cv, self.eta()
        if cv._centers is not None:
            folds, centers = cv._splits.testing_fold(), cv._centers.reshape(len(self.points), -1)
            if cv.baseline is not None and cv.baseline._centers is not None:
                centers = np.hstack([centers, cv.baseline._centers])
            eta = eta - centers[folds, self.points[folds]]
        return eta if cv.repeats > 1 else eta[None]

    def _loss(self) -> Loss:
        """With any fields that the folds fitted, by repeat and row."""
        cv, folds = self.cv, np.atleast_2d(self.cv._splits.testing_fold())
        estimates, beyond = cv._flat_estimates(), cv.baseline and cv.baseline._estimates
        for name, values in (beyond or {}).items():
            estimates[name] = np.concatenate([estimates[name], values], axis=1)
        return cv.path.loss._replace(**picked(estimates, (folds, self.points[folds])))

    def _class_scores(self) -> Float[np.ndarray, "n K"]:
        classes = np.arange(2) if self.cv.path.classes is None else self.cv.path.classes
        eta = self._by_repeat()
        by_repeat = self._loss()._class_scores(eta)
        scores = [class_scores(eta, classes, None) for eta in by_repeat]
        if len(scores) == 1 or not self.cv.path.loss._has_probabilities:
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
        return classes, cv.y, self._class_scores(), cv.weights

    def _require_cox(self, what: str) -> None:
        if self.cv.path._hazard is None:
            raise InputError(f"{what} needs the cox loss, not {self.cv.path.loss._name}.")

    def _fitted(self) -> Float[np.ndarray, "folds n"]:
        cv = self.cv
        cv._predictions(_CURE)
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
