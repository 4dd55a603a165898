"""Some variants of a PLINK file, among covariates that are held in memory."""

import numpy as np
from jaxtyping import Float, Int

from .._parts import Numbers
from .matrix import Matrix
from .plink import GenotypeDesign, Genotypes


class Adjusted(Matrix):
    """`[genotypes, covariates][:, source]`."""

    genotypes: Genotypes
    covariates: Float[np.ndarray, "n k"]
    source: Int[np.ndarray, " p"]

    def __init__(self, genotypes: Genotypes, covariates: np.ndarray, source: np.ndarray):
        self.genotypes, self.covariates, self.source = genotypes, covariates, source

    def beside(self, more: Float[np.ndarray, "n m"], order: Int[np.ndarray, " p+m"]) -> "Adjusted":
        """`[self, more][:, order]`."""
        first = self.genotypes.shape[1] + self.covariates.shape[1]
        source = np.append(self.source, first + np.arange(more.shape[1]))[order]
        return Adjusted(self.genotypes, np.hstack([self.covariates, more]), source)

    @property
    def shape(self) -> tuple[int, int]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.genotypes.shape[0], len(self.source)

    def columns(self, index: Int[Numbers, " m"]) -> Float[np.ndarray, "n m"]:
        source, first = self.source[index], self.genotypes.shape[1]
        values = self.genotypes.columns(np.minimum(source, first - 1))
        values[:, source >= first] = self.covariates[:, source[source >= first] - first]
        return values

    def correlate(self, residuals: Float[Numbers, "n r"]) -> Float[np.ndarray, "p r"]:
        products = self.genotypes.correlate(residuals), self.covariates.T @ np.asarray(residuals)
        return np.vstack(products)[self.source]


class AdjustedDesign(GenotypeDesign):
    @property
    def _adjusted(self) -> Adjusted:
        assert isinstance(self.X.matrix, Adjusted)
        return self.X.matrix

    @property
    def _genotypes(self) -> Genotypes:
        return self._adjusted.genotypes

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        parts = super()._read_rows(rows), self._adjusted.covariates[self.X.rows[rows]]
        return np.hstack(parts)[:, self._adjusted.source]

    def _sums(self, weights: np.ndarray, out: tuple[np.ndarray, ...], threads: int) -> None:
        source, variants = self._adjusted.source, self._genotypes.shape[1]
        shift = np.zeros(variants + self._adjusted.covariates.shape[1])
        shift[source] = self.shift[: self.p]
        whole = tuple(np.zeros((len(weights), variants), sums.dtype) for sums in out)
        self._packed_sums(weights, shift[:variants], whole, threads)
        for sums, found in zip(out, whole, strict=True):
            np.take(found, source, axis=1, out=sums[:, : self.p], mode="clip")
        self._direct_sums(weights, np.flatnonzero(source >= variants), out)
