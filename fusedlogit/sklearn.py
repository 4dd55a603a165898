"""Estimators for scikit-learn's pipelines, searches and feature selectors.

They take numeric input and follow scikit-learn's conventions. The fitted
`fusedlogit.Model` is `model_`.
"""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float, Int, Shaped
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fusedlogit._data.columns import as_column, library
from fusedlogit._data.labels import as_loss
from fusedlogit._data.preprocessing import Transformer
from fusedlogit._data.survival import is_structured
from fusedlogit._data.tables import as_table, require_table
from fusedlogit._data.types import FeatureKeys, Features, FoldsLike, Groups, ResponseLike, Values
from fusedlogit._engine.axes import term_keys
from fusedlogit._errors import InputError
from fusedlogit._families import family_of
from fusedlogit._grid import Grid
from fusedlogit._losses import LOSSES, Loss, Ordinal, Surv
from fusedlogit._penalties import L1, Penalty, Sum
from fusedlogit._penalties.catalogue import PENALTIES
from fusedlogit._results.cross_validation import Rule, check_rule
from fusedlogit._results.model import Model
from fusedlogit._scoring.metric import MetricLike
from fusedlogit._workflows.cross_validation import cross_validate
from fusedlogit._workflows.fitting import fit

__all__ = [
    "FusedLogitClassifier",
    "FusedLogitClassifierCV",
    "FusedLogitRegressor",
    "FusedLogitRegressorCV",
]

_NUMERIC: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}
# scikit-learn expects equivalent fits to predict alike to seven digits, which asks for more than
# the accuracy in the objective that `fit` gives by default.
_DOUBLE_TOL = 1e-12


@dataclass(eq=False, repr=False)
class _Estimator(BaseEstimator, ABC):
    """One fit. Subclasses say what the response is, and may choose the strengths first."""

    penalty: Penalty | None = None
    _: KW_ONLY
    loss: Loss | str | None = None
    unpenalized: FeatureKeys = ()
    fit_intercept: bool = True
    standardize: bool | None = None
    relax: bool | float = False
    tol: float | None = None
    max_steps: int | None = None
    missing: str = "refuse"
    preprocess: Transformer | None = None

    _default_strength: ClassVar[float | None] = 0.01
    max_features = None  # a parameter only with cross-validation

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters; if `deep`, also those of the loss and of the penalty's terms."""
        params = super().get_params(deep=deep)
        for prefix, part in self._parts().items() if deep else ():
            params |= {f"{prefix}__{name}": value for name, value in part._arguments().items()}
        return params

    def set_params(self, **params: object) -> Self:
        """Set parameters, also nested ones such as `penalty__l1__strength` and `loss__w`."""
        nested = [name for name in params if name.startswith(("penalty__", "loss__"))]
        super().set_params(**{name: params[name] for name in params if name not in nested})
        changes: dict[str, dict[str, object]] = defaultdict(dict)
        known = [name for name in self.get_params() if "__" in name]
        for name in nested:
            if name not in known:
                raise InputError(f"There is no parameter {name!r}. Choose from {known}.")
            prefix, _, argument = name.rpartition("__")
            changes[prefix][argument] = params[name]

        # Losses and penalties are immutable, so they are replaced rather than changed.
        parts = self._parts()
        parts |= {prefix: _changed(parts[prefix], values) for prefix, values in changes.items()}
        if changes.pop("loss", None):
            self.loss = parts["loss"]
        if changes:
            terms = [part for prefix, part in parts.items() if prefix != "loss"]
            self.penalty = Sum(*terms) if len(terms) > 1 else terms[0]
        return self

    def fit(self, X: Features, y: ResponseLike, sample_weight: Values | None = None) -> Self:
        """Fit the model. The columns of a DataFrame can be named in the penalty."""
        return self._train(X, y, sample_weight)

    def _train(
        self, X: Features, y: ResponseLike, sample_weight: Values | None, **more: object
    ) -> Self:
        weights = None if sample_weight is None else np.asarray(sample_weight)
        matrix, y, default_loss = self._training_data(X, y, weights)
        self.model_ = self._fit(
            self._named(matrix),
            y,
            self._penalty(),
            loss=default_loss if self.loss is None else self.loss,
            weights=weights,
            unpenalized=self.unpenalized,
            intercept=self.fit_intercept,
            standardize=self.standardize,
            relax=self.relax,
            tol=_DOUBLE_TOL if self.tol is None and matrix.dtype == np.float64 else self.tol,
            max_steps=self.max_steps,
            progress=False,
            missing=self.missing,
            preprocess=self.preprocess,
            **more,
        )
        self._store_coefficients(self.model_)
        return self

    def predict(self, X: Features) -> Shaped[np.ndarray, " n"]:
        """Predict the class or the expected value."""
        X = self._new_data(X)
        return self.model_.predict(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    def _checks(self) -> dict[str, Any]:
        is_strict = self.missing == "refuse" and self.preprocess is None
        return _NUMERIC | {"ensure_all_finite": is_strict or "allow-nan"}

    @abstractmethod
    def _training_data(
        self, X: Any, y: Any, weights: np.ndarray | None
    ) -> tuple[Any, ResponseLike, str]:
        """The validated X and y, and the loss that suits them."""

    @abstractmethod
    def _store_coefficients(self, model: Model) -> None:
        """Set `coef_` and `intercept_` in scikit-learn's shapes."""

    def _fit(self, X: Features, y: ResponseLike, penalty: Penalty, **options: Any) -> Model:
        return fit(X, y, penalty, **options)

    def _penalty(self) -> Penalty:
        return L1(self._default_strength) if self.penalty is None else self.penalty

    def _parts(self) -> dict[str, Any]:
        """The loss and the penalty's terms by parameter prefix. Invalid ones are left to `fit`."""
        parts: dict[str, Any] = {}
        if isinstance(penalty := self._penalty(), Penalty):
            terms = zip(term_keys(penalty), penalty._terms, strict=True)
            parts = {f"penalty__{key}": term for key, term in terms}
        loss = self.loss
        if isinstance(loss, str) and loss in LOSSES:
            loss = LOSSES[loss]()
        return parts | ({"loss": loss} if isinstance(loss, Loss) else {})

    def _new_data(self, X: Any) -> Features:
        check_is_fitted(self, "model_")
        return self._named(validate_data(self, X, reset=False, **self._checks()))

    def _named(self, X: Features) -> Features:
        """Give back the column names that scikit-learn's validation takes off."""
        names = getattr(self, "feature_names_in_", None)
        if names is None or not isinstance(X, np.ndarray):
            return X
        import pandas as pd

        return pd.DataFrame(X, columns=names, copy=False)


@dataclass(eq=False, repr=False, kw_only=True)
class _CrossValidated(_Estimator):
    """A fit at the point of the penalty's grid that cross-validation chooses."""

    cv: FoldsLike = 5
    metric: MetricLike = None
    rule: Rule = "min"
    seed: int = 0
    max_features: int | None = None

    _default_strength = None
    # With metadata routing, a search or a pipeline passes groups on without being asked to.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    _groups_column: str | None = field(default=None, init=False)

    def fit(
        self,
        X: Features,
        y: ResponseLike,
        sample_weight: Values | None = None,
        groups: Groups = None,
    ) -> Self:
        """Choose the strengths, and fit the model.

        Rows with the same label in `groups`, such as a patient's, are held out together. It may
        be the name of a column of `X`, which is then no feature.
        """
        self._groups_column = groups if isinstance(groups, str) else None
        if isinstance(groups, str):
            groups = require_table(X, groups, "groups").column(groups, "groups").values
        return self._train(self._without_groups(X), y, sample_weight, groups=groups)

    def _new_data(self, X: Any) -> Features:
        return super()._new_data(self._without_groups(X))

    def _without_groups(self, X: Any) -> Features:
        name = self._groups_column
        if name is None or name not in (as_table(X) or ()):
            return X
        return X.drop(columns=name) if library(X) == "pandas" else X.drop(name)

    def _fit(self, X: Features, y: ResponseLike, penalty: Penalty, **options: Any) -> Model:
        check_rule(self.rule)
        groups = options.pop("groups")
        search = {"folds": self.cv, "metric": self.metric, "seed": self.seed, "tol": self.tol}
        self.cross_validation_ = cross_validate(
            X, y, penalty, groups=groups, max_features=self.max_features, **options | search
        )
        best = self.cross_validation_.best(self.rule)
        self.penalty_ = best.penalty
        # A grid is solved less tightly than a single fit, so the chosen one is finished here.
        loss = options["loss"] if self.cross_validation_.path.loss._is_profiled else best.loss
        return fit(X, y, best.penalty, **options | {"loss": loss, "init": best})


class FusedLogitClassifier(ClassifierMixin, _Estimator):
    """Penalized logistic, multinomial or ordinal regression, at fixed strengths.

    Args:
        penalty: Any penalty without a grid. None means `L1(0.01)`, and `L2(0.0)` is no penalty.
        loss: A `Loss` or its name. None means logistic for two classes, and multinomial for more.
        unpenalized (list): The names or indices of columns that no penalty touches.
        fit_intercept: Whether to fit an intercept.
        standardize: Whether the penalty sees standardized columns, as for `fusedlogit.fit`.
        relax: Whether to refit the selected features, as for `fusedlogit.fit`.
        tol: The solver's tolerance. On float64 data the final model's default is 1e-12, because
            scikit-learn expects equivalent fits to agree to seven digits.
        max_steps: The most steps that a method may take for one fit.
        missing: "refuse", "drop" or "impute", as for `fusedlogit.fit`.
        preprocess (transformer): A step that is fitted on each training set, as for
            `fusedlogit.fit`.

    Attributes:
        model_ (Model): The fitted model, with its summary, plots and `save`.
        classes_ (array): The sorted labels of the rows that have weight. The ordinal loss follows a
            categorical's own order, which is that of `model_.classes`.
        coef_ (array): `(1, p)` for two classes, toward the second; otherwise `(K, p)`.
        intercept_ (array): `(1,)` or `(K,)`. The ordinal loss has one row of `coef_`, and here its
            K − 1 cut-points with their signs changed.

    Examples:
        >>> X = fl.datasets.load_wdbc()
        >>> y = X.pop("diagnosis")
        >>> round(fl.sklearn.FusedLogitClassifier(fl.L1(0.1)).fit(X, y).score(X, y), 2)
        0.94
    """

    def predict_proba(self, X: Features) -> Float[np.ndarray, "n K"]:
        """Predict each class's probability, in the order of `classes_`."""
        X = self._new_data(X)
        return self.model_.predict_proba(X)[:, self._sorted_classes]

    def decision_function(self, X: Features) -> Float[np.ndarray, "n *K"]:
        """The log odds of the second of two classes, or a score for each of more."""
        X = self._new_data(X)
        scores = family_of(self.model_.loss).class_scores(self.model_.decision_function(X))
        return self._contrast(scores[:, self._sorted_classes] if scores.ndim == 2 else scores, 1)

    @property
    def _sorted_classes(self) -> Int[np.ndarray, " K"]:
        """scikit-learn's metrics assume sorted classes, but an ordinal model has its own order."""
        return np.argsort(np.asarray(self.model_.classes))

    def _training_data(self, X: Any, y: Any, weights: Any) -> tuple[Any, ResponseLike, str]:
        given = y
        X, y = validate_data(self, X, y, ensure_min_samples=2, **self._checks())
        check_classification_targets(y)
        # As in the model, a class whose rows have no weight is no class.
        self.classes_ = np.unique(y[weights != 0] if np.shape(weights) == y.shape else y)
        if len(self.classes_) == 1:
            raise InputError(
                f"y has only one class with any weight, {self.classes_[0]}. It needs two."
            )
        if self.loss is not None and isinstance(as_loss(self.loss), Ordinal):
            y = as_column(given, "y")  # validation has lost the order of a categorical's levels
        return X, y, "logistic" if len(self.classes_) == 2 else "multinomial"

    def _store_coefficients(self, model: Model) -> None:
        if model.classes is None:
            raise InputError(f"loss={self.loss!r} is not for classes. Use FusedLogitRegressor.")
        self.coef_ = np.atleast_2d(self._contrast(model.coef, 1).T)
        self.intercept_ = np.atleast_1d(self._contrast(np.asarray(model.intercept), 0))
        if isinstance(model.loss, Ordinal):
            self.intercept_ = -np.asarray(model.loss.cuts)

    @staticmethod
    def _contrast(values: np.ndarray, class_axis: int) -> np.ndarray:
        """scikit-learn wants one score for two classes, where the multinomial loss has two."""
        two_scores = values.shape[class_axis:] == (2,)
        return values[..., 1] - values[..., 0] if two_scores else values


class FusedLogitRegressor(RegressorMixin, _Estimator):
    """Penalized linear, count or Cox regression, at fixed strengths.

    Args:
        penalty: Any penalty without a grid. None means `L1(0.01)`, and `L2(0.0)` is no penalty.
        loss: A `Loss` or its name. None means Gaussian, or Cox if `y` is a `Surv` or a structured
            array of events and times. "logistic" fits proportions, with the trials as
            `sample_weight`.
        unpenalized (list): The names or indices of columns that no penalty touches.
        fit_intercept: Whether to fit an intercept.
        standardize: Whether the penalty sees standardized columns, as for `fusedlogit.fit`.
        relax: Whether to refit the selected features, as for `fusedlogit.fit`.
        tol: The solver's tolerance. On float64 data the final model's default is 1e-12, because
            scikit-learn expects equivalent fits to agree to seven digits.
        max_steps: The most steps that a method may take for one fit.
        missing: "refuse", "drop" or "impute", as for `fusedlogit.fit`.
        preprocess (transformer): A step that is fitted on each training set, as for
            `fusedlogit.fit`.

    Attributes:
        model_ (Model): The fitted model, with its summary, plots and `save`.
        coef_ (array): `(p,)`, or `(K, p)` for several responses.
        intercept_ (float or array): A number, or `(K,)`.

    Examples:
        >>> X = fl.datasets.load_wdbc().drop(columns="diagnosis")
        >>> y = X.pop("mean_texture")
        >>> round(fl.sklearn.FusedLogitRegressor(fl.L1(0.1)).fit(X, y).score(X, y), 2)
        0.89
    """

    def predict(self, X: Features, *, centered: bool = False) -> Float[np.ndarray, " n"]:
        """Predict the expected value; for survival, the relative risk.

        With `centered`, the risk is against the mean training row, not a row of zeros.
        """
        X = self._new_data(X)
        return self.model_.predict(X, centered=centered)

    def score(self, X: Features, y: ResponseLike, sample_weight: Values | None = None) -> float:
        """R², or the C-index for survival."""
        if not _is_survival(y):
            return float(super().score(X, y, sample_weight))
        X = self._new_data(X)
        return self.model_.score(X, y, "c_index", weights=sample_weight)

    def _training_data(
        self, X: Any, y: Any, weights: np.ndarray | None
    ) -> tuple[Any, ResponseLike, str]:
        if _is_survival(y):
            return validate_data(self, X, ensure_min_samples=2, **self._checks()), y, "cox"
        checks = self._checks() | {"multi_output": np.asarray(y).shape[1:] > (1,)}
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2, **checks)
        return X, y, "gaussian"

    def _store_coefficients(self, model: Model) -> None:
        if family_of(model.loss).has_probabilities and model.classes is not None:
            raise InputError(f"loss={self.loss!r} is for classes. Use FusedLogitClassifier.")
        self.coef_ = model.coef.T
        self.intercept_ = model.intercept if model.coef.ndim == 2 else float(model.intercept)


class FusedLogitClassifierCV(_CrossValidated, FusedLogitClassifier):
    """`FusedLogitClassifier`, with the strengths chosen by cross-validation.

    It also has that class's other arguments and attributes.

    Args:
        penalty: A penalty with grids. None means `L1()`, with its automatic grid.
        cv (int, str, array or splitter): The `folds` of `fusedlogit.cross_validate`.
        metric (str or callable): The score, as for `fusedlogit.cross_validate`.
        rule: "min" for the best score, or "1se" for the one-standard-error rule.
        seed: Decides which rows go in which fold.
        max_features: Only models with at most this many penalized features can be chosen.

    Attributes:
        cross_validation_ (CrossValidation): The scores over the grid.
        penalty_ (Penalty): The penalty at the chosen strengths.

    Examples:
        >>> X = fl.datasets.load_wdbc()
        >>> y = X.pop("diagnosis")
        >>> fl.sklearn.FusedLogitClassifierCV(fl.L1(fl.Grid([0.1, 0.01]))).fit(X, y).penalty_
        L1(strength=0.01)
    """


class FusedLogitRegressorCV(_CrossValidated, FusedLogitRegressor):
    """`FusedLogitRegressor`, with the strengths chosen by cross-validation.

    It also has that class's other arguments and attributes.

    Args:
        penalty: A penalty with grids. None means `L1()`, with its automatic grid.
        cv (int, str, array or splitter): The `folds` of `fusedlogit.cross_validate`.
        metric (str or callable): The score, as for `fusedlogit.cross_validate`.
        rule: "min" for the best score, or "1se" for the one-standard-error rule.
        seed: Decides which rows go in which fold.
        max_features: Only models with at most this many penalized features can be chosen.

    Attributes:
        cross_validation_ (CrossValidation): The scores over the grid.
        penalty_ (Penalty): The penalty at the chosen strengths.

    Examples:
        >>> X = fl.datasets.load_wdbc().drop(columns="diagnosis")
        >>> y = X.pop("mean_texture")
        >>> fl.sklearn.FusedLogitRegressorCV(fl.L1(fl.Grid([1, 0.01]))).fit(X, y).penalty_
        L1(strength=0.01)
    """


def _changed(part: Any, values: dict[str, object]) -> Any:
    """A loss or a penalty term with some arguments changed.

    A built-in one is constructed again, which checks the values. A user's is copied instead, since
    its constructor may take other arguments than its fields.
    """
    if type(part) in (*LOSSES.values(), *PENALTIES.values()):
        built = type(part)(**part._arguments() | values)
        # A fitted penalty keeps its columns' names while only its numbers change.
        names = getattr(part, "_column_names", None)
        is_same_layout = all(isinstance(value, Real | Grid) for value in values.values())
        return built._for_columns(names) if names and is_same_layout else built
    if values.keys() & getattr(part, "_labelled", ()):
        # Only the built-in parent's constructor knows every form of a matrix, a graph or sets.
        parent = next(kind for kind in type(part).__mro__ if kind in PENALTIES.values())
        taken = inspect.signature(parent).parameters
        built = parent(**{k: v for k, v in (part._arguments() | values).items() if k in taken})
        values = {k: v for k, v in values.items() if k not in taken} | vars(built)
    return part._replace(**values)


def _is_survival(y: object) -> bool:
    return isinstance(y, Surv) or is_structured(y)
