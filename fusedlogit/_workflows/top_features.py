"""`TopFeatures`."""

from typing import TYPE_CHECKING, Self

import numpy as np
from jaxtyping import Bool

from .._data import prepare
from .._data.arrays import CheckedMatrix, checked_matrix
from .._data.schema import array_names
from .._data.types import Features, ResponseLike, Values
from .._engine.filtering import score_tests, variances
from .._engine.job import Job, Settings, running
from .._engine.steps import FoldWeights
from .._engine.strategy import FIT_TOL
from .._errors import InputError, checked_count
from .._matrices.plink import Genotypes
from .._penalties import L1

if TYPE_CHECKING:
    from sklearn.utils import Tags

_MEASURES = {"variance": variances, "score": score_tests}


class TopFeatures:
    """A filter for `preprocess=`, which keeps `k` of the penalized numeric columns.

    It is worked out on each training set, so the held-out rows have no say in it. It takes any loss
    and any kind of `X`. Factors, transforms and unpenalized columns always stay. It also works as a
    selector in scikit-learn's pipelines.

    Args:
        k: How many columns to keep. Of columns that tie, the first are kept.
        by: "variance" keeps those that vary most. "score" keeps those with the largest score test
            against the model of the unpenalized columns alone.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> top = fl.TopFeatures(2, by="score")
        >>> fl.fit(table, "diagnosis", fl.L1(0.01), preprocess=top).selected
        ['worst_perimeter', 'worst_concave_points']
    """

    # It has the methods of scikit-learn's selectors, whose import would cost a script a second.

    def __init__(self, k: int, by: str = "variance"):
        self.set_params(k=k, by=by)

    def __repr__(self) -> str:
        return f"TopFeatures({self.k}, by={self.by!r})"

    def get_params(self, deep: bool = True) -> dict[str, int | str]:
        """The arguments, by name."""
        return {"k": self.k, "by": self.by}

    def set_params(self, *, k: int | None = None, by: str | None = None) -> Self:
        """Change the arguments."""
        self.k, self.by = self.k if k is None else k, self.by if by is None else by
        checked_count(self.k, "k")
        if not (isinstance(self.by, str) and self.by in _MEASURES):
            raise InputError(f'by must be "variance" or "score", not {self.by!r}.')
        return self

    def fit(
        self, X: Features, y: ResponseLike | None = None, sample_weight: Values | None = None
    ) -> Self:
        """Rank the columns of a numeric `X`. The loss follows from `y`."""
        matrix = _numeric(X)
        y, loss = (np.arange(matrix.shape[0]), "gaussian") if self.by == "variance" else (y, None)
        dataset = prepare(matrix, y, loss=loss, weights=sample_weight)
        with running(dataset, np.float64):
            job = Job.of(dataset, Settings(L1(1.0), standardize=True, tol=FIT_TOL), np.float64, 1)
            offered = np.ones((1, matrix.shape[1]), bool)
            (self.support_,) = self._kept(job, dataset.weights[None], offered)
        return self

    def get_support(self) -> Bool[np.ndarray, " p"]:
        """Which columns `fit` has kept."""
        return self.support_

    def get_feature_names_out(self, input_features: Values | None = None) -> np.ndarray:
        """Their names."""
        names = array_names(len(self.support_)) if input_features is None else input_features
        return np.asarray(names, object)[self.support_]

    def transform(self, X: Features) -> CheckedMatrix:
        """Those columns of `X`."""
        matrix = _numeric(X)
        if (width := matrix.shape[1]) != len(self.support_):
            raise InputError(f"X has {width:,} columns, but had {len(self.support_):,} in fit.")
        kept = np.flatnonzero(self.support_)
        return matrix.take(kept) if isinstance(matrix, Genotypes) else matrix[:, kept]  # pyright: ignore

    def __sklearn_tags__(self) -> "Tags":
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        target, inputs = TargetTags(required=self.by == "score"), InputTags(sparse=True)
        return Tags(None, target, TransformerTags(), input_tags=inputs)

    def _kept(
        self, job: Job, weights: FoldWeights, offered: Bool[np.ndarray, "G p"]
    ) -> Bool[np.ndarray, "G p"]:
        """The best of the features that each fold is offered."""
        # Rounded, so that columns which tie do so however their sums were ordered.
        measures = np.where(offered, _MEASURES[self.by](job, weights), -1)
        fractions, exponents = np.frexp(measures)
        best = np.argsort(-np.ldexp(fractions.round(10), exponents), kind="stable")[:, : self.k]
        kept = np.zeros_like(offered)
        np.put_along_axis(kept, best, True, axis=1)
        return kept & offered


def _numeric(X: Features) -> CheckedMatrix:
    return checked_matrix(
        np.asarray(X) if hasattr(X, "columns") and not isinstance(X, Genotypes) else X
    )
