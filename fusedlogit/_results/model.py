"""One fitted model."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from fusedlogit._data.types import Features, ResponseLike, RowValues, Values
from fusedlogit._display.printout import Printout
from fusedlogit._errors import InputError
from fusedlogit._families import family_of
from fusedlogit._results import survival
from fusedlogit._results.base import Fitted, view
from fusedlogit._results.hazard import BaselineHazard
from fusedlogit._results.prediction import class_scores, linear_predictor, softmax
from fusedlogit._results.sparse import is_selected
from fusedlogit._results.summary import Labels, Stability, Summary
from fusedlogit._scoring import inputs
from fusedlogit._scoring.metric import MetricLike, require_defined, resolve_metric
from fusedlogit._solvers import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Fitted):
    """A fitted model. `coef` is on the data's scale, of shape `(p,)` or `(p, K)`.

    New rows are matched to the training columns by name when both are tables, and then need only
    the selected ones. `offset` and `weights` take values or a column name; an offset column named
    in the fit is used again.
    """

    coef: Float[np.ndarray, "p *classes"]
    intercept: Any
    objective: float
    log_likelihood: float
    optimality: float
    status: Status

    @property
    def selected(self) -> list[str]:
        """The names of the features with a non-zero coefficient, in any class."""
        return [self.feature_names[int(j)] for j in self._support()]

    @property
    def n_selected(self) -> int:
        """The number of selected features."""
        return len(self._support())

    @property
    def n_nonzero(self) -> int:
        """The number of non-zero coefficients."""
        return int(np.count_nonzero(self.coef))

    @property
    def standardized_coef(self) -> Float[np.ndarray, "p *classes"]:
        """`coef` times each feature's weighted standard deviation in the training rows."""
        if self._spread is None:
            raise InputError(
                "This model comes from a file of format 1, which holds no standard deviations. "
                "Fit it again, or multiply coef by those of the training columns."
            )
        return (self.coef.T * self._spread).T

    @property
    def converged(self) -> bool:
        """Whether the fit met its tolerance."""
        return self.status == Status.CONVERGED

    @property
    def baseline_hazard(self) -> BaselineHazard | None:
        """A Cox model's cumulative hazard at η = 0; None for other losses."""
        return survival.baseline_hazard(self)

    def decision_function(
        self, X: Features, *, offset: RowValues | None = None
    ) -> Float[np.ndarray, "n *classes"]:
        """The linear predictor `η = Xβ + intercept + offset`."""
        return linear_predictor(self, self.coef, self.intercept, X, offset)

    def predict(
        self,
        X: Features,
        *,
        offset: RowValues | None = None,
        min_confidence: float | None = None,
        exclude: object = None,
        centered: bool = False,
    ) -> np.ndarray:
        """Each row's most probable class, expected value or, for Cox, relative risk.

        `exclude` rules out one class or several; by row, it is a list of labels for each, or a
        boolean `(n, K)` array. With `min_confidence` the result is an object array, with None for
        rows whose best class is less probable than that. The relative risk is against a row of
        zeros or, if `centered`, against the weighted mean training row.
        """
        by_class = min_confidence is not None or exclude is not None
        if centered or (self._hazard is not None and not by_class):
            if by_class:
                raise InputError("centered=True is for Cox models, which have no classes.")
            return survival.relative_risk(self, self.decision_function(X, offset=offset), centered)
        if self.classes is None and not by_class:
            return family_of(self.loss).mean(self.decision_function(X, offset=offset))
        if min_confidence is None:
            classes = self._classes("exclude")
            scores = self._class_scores(X, offset, classes, exclude)
            return classes[scores.argmax(axis=1)]
        min_confidence = inputs.min_confidence(min_confidence)
        classes = self._classes("min_confidence", probabilities=True)
        probabilities = self.predict_proba(X, offset=offset, exclude=exclude)
        labels = classes[probabilities.argmax(axis=1)].astype(object)
        labels[probabilities.max(axis=1) < min_confidence] = None
        return labels

    def predict_proba(
        self, X: Features, *, offset: RowValues | None = None, exclude: object = None
    ) -> Float[np.ndarray, "n K"]:
        """A probability for each of `classes`, given that the row is in none of `exclude`.

        A model of proportions gives the probabilities of a failure and of a success.
        """
        of_trials = self._schema.has_proportions
        classes = np.arange(2) if of_trials else self._classes("predict_proba", probabilities=True)
        return softmax(self._class_scores(X, offset, classes, exclude))

    def top_classes(
        self, X: Features, k: int = 2, *, offset: RowValues | None = None, exclude: object = None
    ) -> tuple[np.ndarray, Float[np.ndarray, "n k"]]:
        """Each row's `k` most probable classes, best first, and their probabilities."""
        classes = self._classes("top_classes", probabilities=True)
        scores = self._class_scores(X, offset, classes, exclude)
        left = int((scores != -np.inf).sum(axis=1).min(initial=len(classes)))
        if not (isinstance(k, Integral) and 1 <= k <= left):
            raise InputError(f"k={k!r} must be a whole number from 1 to {left}, the classes left.")
        best = np.argsort(-scores, axis=1, kind="stable")[:, :k]
        return classes[best], np.take_along_axis(softmax(scores), best, axis=1)

    def predict_survival(
        self,
        X: Features,
        times: ArrayLike,
        *,
        offset: RowValues | None = None,
        strata: Values | None = None,
    ) -> Float[np.ndarray, "n *times"]:
        """Each row's chance of surviving beyond each time: `(n, T)`, or `(n,)` for one number.

        A stratified model reads the strata from their column of `X`, or from `strata`. A time
        beyond the last follow-up gives the curve's last value, and a warning.
        """
        return survival.predict(self, X, self.decision_function(X, offset=offset), times, strata)

    def predict_incidence(
        self,
        X: Features,
        times: ArrayLike,
        *,
        offset: RowValues | None = None,
        strata: Values | None = None,
    ) -> Float[np.ndarray, "n *times"]:
        """Each row's chance of having had the event by each time, allowing for competing causes.

        It is one less `predict_survival`, whose arguments these are. A cause-specific model
        has none.
        """
        survival.require_incidence(self)
        return 1 - self.predict_survival(X, times, offset=offset, strata=strata)

    def export(self, file: str | os.PathLike[str], times: ArrayLike | None = None) -> None:
        """Write all that someone needs to apply the model without this package.

        That is a CSV table of the equation or, for genotypes, a PGS Catalog scoring file. A Cox
        model gets its baseline survival at `times`, or by default at every event time.
        """
        view("exporting:export")(self, file, times)

    def score(
        self,
        X: Features,
        y: ResponseLike | None = None,
        metric: MetricLike = None,
        *,
        weights: RowValues | None = None,
        offset: RowValues | None = None,
    ) -> float:
        """Score these rows by a metric of `cross_validate`; the default is the loss's own.

        `y` may be left out when `X` is a table that holds the response.
        """
        scorer = resolve_metric(metric, self.loss, self._schema.n_classes)
        eta, response, weights = self._labelled_rows(X, y, weights, offset)
        rows = np.flatnonzero(weights)
        eta, response, weights = eta[rows], response[rows], weights[rows]
        require_defined(scorer, response, weights)
        return float(scorer(self.loss, eta[None], response, None, weights)[0])

    def residuals(
        self,
        X: Features,
        y: ResponseLike | None = None,
        *,
        weights: RowValues | None = None,
        offset: RowValues | None = None,
    ) -> Float[np.ndarray, "n *responses"]:
        """Deviance residuals or, for Cox, martingale residuals under the fitted baseline."""
        return self._residuals(*self._labelled_rows(X, y, weights, offset))

    def summary(
        self,
        *,
        positions: Labels = None,
        chains: Labels = None,
        stability: Stability | None = None,
    ) -> Summary:
        """Every selected feature, with regions, sets, hazard ratios or each class's markers.

        Args:
            positions: Each feature's place in its chain, in any unit, by order or by name.
            chains: Each feature's chain, for a penalty that has none, such as the lasso.
            stability: An `assess.selection_frequency` that has this model's strengths.
        """
        return view("summary:summarise")(self, chains, positions, stability)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["bars", "chains", "classes", "forest"] | None = None,
        top: int = 30,
        standardized: bool = False,
        positions: Labels = None,
        chains: Labels = None,
        stability: Stability | None = None,
    ) -> "Axes":
        """Draw the coefficients, per standard deviation if `standardized`; return the axes.

        The default is along the chains if there are any, else a map by class or bars, of the
        `top` largest features. "forest" draws a Cox model's hazard ratios. The last three
        arguments are those of `summary`.
        """
        location = chains, positions, stability
        return view("plots.coefficients:plot_model")(self, ax, kind, top, standardized, location)

    def plot_survival(
        self,
        X: Features,
        ax: "Axes | None" = None,
        *,
        labels: Sequence[object] | None = None,
        offset: RowValues | None = None,
        strata: Values | None = None,
    ) -> "Axes":
        """Draw the predicted survival curve of each row of `X`, and return the axes."""
        eta = self.decision_function(X, offset=offset)
        return survival.curves(self, X, eta, labels, strata).plot(ax)

    def _class_scores(
        self, X: Features, offset: RowValues | None, classes: np.ndarray, exclude: object
    ) -> Float[np.ndarray, "n K"]:
        eta = self.decision_function(X, offset=offset)
        return class_scores(family_of(self.loss).class_scores(eta), classes, exclude)

    def _support(self) -> Int[np.ndarray, " selected"]:
        return np.flatnonzero(is_selected(self.coef, per_class=self.coef.ndim == 2))

    def _output_names(self) -> list[Hashable]:
        """What the columns of a matrix of coefficients stand for."""
        if self.classes is not None:
            return self.classes.tolist()
        return list(self._schema.coding.outputs or range(self.coef.shape[1]))

    def _classes(self, what: str, probabilities: bool = False) -> np.ndarray:
        if self._schema.has_proportions:
            raise InputError(
                f"{what} needs classes, but this model was fitted to proportions. Use predict(X) "
                "or predict_proba(X)."
            )
        if self.classes is None or (probabilities and not family_of(self.loss).has_probabilities):
            raise InputError(
                f"{what} needs a model of class probabilities, but this one has the "
                f"{self.loss._name} loss. Use predict(X) or decision_function(X)."
            )
        return self.classes

    def _labelled_rows(
        self,
        X: Features,
        y: ResponseLike | None,
        weights: RowValues | None,
        offset: RowValues | None,
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        eta = self.decision_function(X, offset=offset)
        response = self._schema.response(X, y)
        weights = self._schema.vector(X, weights, "weights")
        return eta, response, np.ones(len(eta)) if weights is None else weights

    def _residuals(self, eta: np.ndarray, response: Any, weights: np.ndarray) -> np.ndarray:
        if self._hazard is not None:
            return survival.martingale_residuals(self.loss, self._hazard, eta, response, weights)
        return family_of(self.loss).residuals(eta, response, weights)

    def _printout(self) -> Printout:
        return view("printouts:of_model")(self)
