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
    """A fitted model, from `fit` or from the `best()` of a search.

    A new table is matched to the training columns by name, and needs only the selected ones.
    Printing the model shows its largest coefficients, and `summary()` shows them all.

    Attributes:
        coef: The coefficients, on the data's scale. The shape is `(p,)`, or `(p, K)` for K classes
            or responses.
        intercept (float or array): The intercept, or one for each of K.
        loss: The loss as fitted, with any estimate such as `cuts` or `dispersion`.
        penalty: The penalty as fitted, with numbers in the place of grids.
        unpenalized: The indices of the features that no penalty touched.
        n_rows: The number of training rows.
        relaxed: The `relax` of the call.
        standardized: Whether the penalty saw standardized columns. None in a file of format 1.
        objective: The mean loss plus the penalty, which was minimised.
        log_likelihood: The weighted sum over the training rows.
        optimality: How far the fit is from stationary. It has converged if this is within `tol`.
        status: How the solver ended.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> model = fl.fit(table, "diagnosis", fl.L1(0.1))
        >>> model.classes.tolist()
        ['B', 'M']
        >>> model.predict_proba(table[18:20]).round(2)
        array([[0.04, 0.96],
               [0.66, 0.34]])
        >>> round(model.score(table, metric="auc"), 2)
        0.99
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
        """Predict each row's class, its expected value or, for Cox, its relative risk.

        Args:
            X (array or table): The new rows. Values that lie tens of standard deviations beyond the
                training rows, as in another unit, give a warning.
            offset (array or str): Needed if the fit had one. A column that the fit named is read
                again, and `offset=0` predicts without it.
            min_confidence: Rows whose best class is less probable than this get None.
            exclude (list or array): Classes to rule out: labels for all rows, a list of labels for
                each row, or a boolean `(n, K)` array.
            centered: For Cox, measure the risk against the weighted mean training row, and not
                against a row of zeros.

        Returns:
            One prediction for each row. With `min_confidence` it is an array of objects.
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
        """Predict each class's probability.

        Args:
            X (array or table): The new rows.
            offset (array or str): As for `predict`.
            exclude (list or array): As for `predict`. Their probability is spread over the other
                classes.

        Returns:
            An `(n, K)` array in the order of `classes`, also for two classes. A model of
            proportions gives the probabilities of a failure and of a success.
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
        """Predict each row's chance of surviving beyond each time, under a Cox model.

        Args:
            X (array or table): The new rows.
            times (float or list): The times. One beyond the last follow-up gives the curve's last
                value, and a warning.
            offset (array or str): As for `predict`.
            strata (array): Each row's stratum, unless `X` holds that column.

        Returns:
            An `(n, T)` array, or `(n,)` for one number.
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

        Args:
            file (str or Path): Receives a CSV table of the equation or, for genotypes, a PGS
                Catalog scoring file.
            times (list): The times at which a Cox model's baseline survival is listed. The default
                is every event time.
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
        """Score the model on these rows.

        Args:
            X (array or table): The rows.
            y (array, Surv or str): Their response. It may be left out if the table holds it.
            metric (str or callable): One of those of `cross_validate`. The default is the loss's
                own.
            weights (array or str): The rows' weights, which are equal unless given.
            offset (array or str): As for `predict`.

        Returns:
            The score.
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
        """List every selected feature, with what else is known of the model.

        Args:
            positions (array or dict): Each feature's place in its chain, in any unit, by order or
                by name.
            chains (array or dict): Each feature's chain, for a penalty that has none, such as the
                lasso.
            stability: An `assess.selection_frequency` that has this model's strengths.

        Returns:
            A result that prints as tables. It has the `regions` and `signed_regions` of selected
            neighbours, a Cox model's `hazard_ratios`, each class's `markers`, the selected `sets`
            of an `OverlappingGroup`, and a count for each of the `blocks`.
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
        """Draw the coefficients.

        Args:
            ax: Matplotlib's axes. By default a new figure is made.
            kind: "chains" draws them along the genome, "classes" as a map by class, "bars" as bars,
                and "forest" as a Cox model's hazard ratios. The default is the first of the first
                three that suits the model.
            top: How many of the largest features to show.
            standardized: Whether to draw them per standard deviation.
            positions (array or dict): As for `summary`.
            chains (array or dict): As for `summary`.
            stability: As for `summary`.

        Returns:
            The axes.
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
