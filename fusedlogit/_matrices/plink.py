"""Genotypes in PLINK's .bed, .bim and .fam files, as a `Matrix`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from .._errors import InputError
from .._parts import Numbers
from .._runtime.threads import usable_threads
from .._xla.tracing import is_tracer
from .matrix import Matrix, MatrixDesign
from .packed_calls import HEADER_BYTES, PackedCalls
from .variants import match_variants, variant_names

if TYPE_CHECKING:
    import pandas as pd
    from bed_reader import open_bed

_HEADER = b"\x6c\x1b\x01"
_FAM = ("family", "id", "father", "mother", "sex", "phenotype")
_BIM = ("chromosome", "id", "centimorgans", "position", "counted", "other")


@dataclass(frozen=True, eq=False)
class _Cohort:
    """Some samples and some variants of a file."""

    path: Path
    bed: "open_bed"
    fam: "pd.DataFrame"  # of every sample in the file, indexed by unique names
    bim: "pd.DataFrame"  # with a row for each of `variants`
    rows: Int[np.ndarray, " n"]
    variants: Int[np.ndarray, " p"]
    swapped: Bool[np.ndarray, " p"]  # `bim` has their alleles the other way round than the file
    joined: "pd.DataFrame | None" = None  # with a row for each of `rows`

    def read(self, rows: np.ndarray, variants: np.ndarray) -> Float[np.ndarray, "r m"]:
        """With NaN for a missing call."""
        cells = self.rows[rows], self.variants[variants]
        calls = self.bed.read(cells, "float64", num_threads=usable_threads())
        is_swapped = self.swapped[variants]
        calls[:, is_swapped] = 2 - calls[:, is_swapped]
        return calls

    def packed(self, rows: np.ndarray | slice = slice(None)) -> PackedCalls:
        assert not self.swapped.any(), "Variants that were matched to a model are only read."
        return PackedCalls(self.path, len(self.fam), self.rows[rows], self.variants)

    @cached_property
    def imputation(self) -> tuple[Float[np.ndarray, " p"], Int[np.ndarray, " p"]]:
        """Each variant's mean, or zero if it has no call; and its number of missing calls."""
        copies, missing = self.packed().tally()
        return copies / np.maximum(len(np.unique(self.rows)) - missing, 1), missing

    def imputed(self, rows: np.ndarray, variants: np.ndarray) -> Float[np.ndarray, "r m"]:
        values = self.read(rows, variants)
        np.copyto(values, self.imputation[0][variants], where=np.isnan(values))
        return values


class Genotypes(Matrix):
    """A PLINK .bed file as an `X`, with a row for each sample and a column for each variant.

    An entry counts the copies of the variant's first allele. A missing call becomes the variant's
    mean over these samples. The file is never unpacked whole. It needs the extra `plink`.

    Args:
        path (str or Path): The .bed file. Its .bim and .fam files must be beside it.

    Examples:
        >>> import bed_reader, numpy as np
        >>> calls = np.random.default_rng(0).binomial(2, 0.3, (100, 50)).astype("int8")
        >>> bed_reader.to_bed("study.bed", calls)
        >>> X = fl.Genotypes("study.bed").filter(min_maf=0.05)
        >>> fl.fit(X, calls[:, 7] > 0, fl.L1(0.1)).selected
        ['sid8_A1']
    """

    _cohort: _Cohort = eqx.field(static=True)

    def __init__(self, path: str | os.PathLike[str]):
        self._cohort = _open(Path(path).expanduser().absolute())

    def __repr__(self) -> str:
        n, p = self.shape
        return f"Genotypes({self._cohort.path.name!r}: {n:,} samples, {p:,} variants)"

    @property
    def shape(self) -> tuple[int, int]:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The numbers of samples and of variants."""
        return len(self._cohort.rows), len(self._cohort.bim)

    @property
    def samples(self) -> Shaped[np.ndarray, " n"]:
        """The individual IDs, or `FID_IID` if some are only unique within a family."""
        return self._cohort.fam.index.to_numpy()[self._cohort.rows]

    @property
    def variants(self) -> Shaped[np.ndarray, " p"]:
        """Unique names, which end in the counted allele: `rs123_A`.

        An ID that repeats, or is `.`, is replaced by `chromosome:position:other allele`.
        """
        return self._cohort.bim.index.to_numpy()

    @property
    def chromosomes(self) -> Shaped[np.ndarray, " p"]:
        """Each variant's chromosome, as the .bim file names it."""
        return self._cohort.bim["chromosome"].to_numpy(str)

    @property
    def positions(self) -> Int[np.ndarray, " p"]:
        """Each variant's position, in base pairs."""
        return self._cohort.bim["position"].to_numpy()

    @property
    def phenotypes(self) -> "pd.DataFrame":
        """`sex` (1 male, 2 female) and `phenotype` (1 control, 2 case, or a quantity).

        It is a table by sample, with NaN for PLINK's missing codes and for text.
        """
        import pandas as pd

        fam, rows = self._cohort.fam, self._cohort.rows
        sex, trait = (
            np.array(pd.to_numeric(fam[name], errors="coerce"), float) for name in _FAM[4:]
        )
        trait[trait == -9] = np.nan
        if np.isin(trait[~np.isnan(trait)], (0, 1, 2)).all():
            trait[trait == 0] = np.nan
        sex[~np.isin(sex, (1, 2))] = np.nan
        index = pd.Index(self.samples, name="sample")
        return pd.DataFrame({"sex": sex[rows], "phenotype": trait[rows]}, index)

    def rows(self, index: ArrayLike | slice) -> Self:
        """Some samples, given by positions, a mask or a slice. Nothing is read."""
        cohort, index = self._cohort, index if isinstance(index, slice) else np.asarray(index)
        try:
            kept = np.ravel(np.arange(self.shape[0])[index])
        except IndexError as error:
            raise InputError(
                f"rows needs positions or a mask for the {self.shape[0]:,} samples: {error}."
            ) from None
        joined = None if cohort.joined is None else cohort.joined.iloc[kept]
        return self._of(replace(cohort, rows=cohort.rows[kept], joined=joined))

    def take(self, index: ArrayLike | slice) -> Self:
        """Some variants, given by names, positions, a mask or a slice. Nothing is read."""
        cohort, index = self._cohort, index if isinstance(index, slice) else np.atleast_1d(index)
        if not isinstance(index, slice) and index.dtype.kind in "OU":
            places = cohort.bim.index.get_indexer(index.astype(object))
            if (places < 0).any():
                raise InputError(
                    f"{cohort.path.name} has no variant {str(index[places.argmin()])!r}. Names end "
                    f"in the counted allele, as in {self.variants[0]!r}."
                )
            index = places
        try:
            kept = np.ravel(np.arange(self.shape[1])[index])
        except IndexError as error:
            raise InputError(
                f"take needs names, positions or a mask for {self.shape[1]:,} variants: {error}."
            ) from None
        if not 0 < len(kept) == len(np.unique(kept)):
            raise InputError("take needs at least one variant, and each of them only once.")
        variants, swapped = cohort.variants[kept], cohort.swapped[kept]
        return self._of(
            replace(cohort, bim=cohort.bim.iloc[kept], variants=variants, swapped=swapped)
        )

    def filter(self, *, min_maf: float = 0.0, min_call_rate: float = 0.0) -> Self:
        """The variants that are common enough, and called often enough, in these samples.

        Args:
            min_maf: The least frequency of the rarer allele among the calls, from 0 to 0.5.
            min_call_rate: The least share of the samples that have a call, from 0 to 1.
        """
        for name, value, most in (("min_maf", min_maf, 0.5), ("min_call_rate", min_call_rate, 1)):
            if not (isinstance(value, Real) and 0 <= value <= most):
                raise InputError(f"{name}={value!r} must lie between 0 and {most}.")
        (means, missing), n = self._imputation, len(np.unique(self._cohort.rows))
        # A frequency that is exactly at its limit passes, however it was rounded.
        is_common = np.minimum(means, 2 - means) / 2 >= min_maf - 1e-12
        if not (passes := is_common & (1 - missing / n >= min_call_rate - 1e-12)).any():
            raise InputError(
                f"No variant of {self._cohort.path.name} passes min_maf={min_maf} and "
                f"min_call_rate={min_call_rate}. Lower them."
            )
        return self.take(passes)

    def join(self, table: "pd.DataFrame") -> Self:
        """These samples as a table: the columns of `table`, and then the variants.

        The index of `table` holds the samples' names, in any order. The response, covariates and
        formulas can then be given by name, as with any table. The variants stay on disk.
        """
        import pandas as pd

        if not isinstance(table, pd.DataFrame):
            raise InputError("join needs a pandas table whose index holds the samples' names.")
        names, samples = table.index.astype(str), pd.Index(self.samples, object)
        if len(repeated := names[names.duplicated() & names.isin(samples)]):
            raise InputError(f"The table has several rows for sample {repeated[0]!r}. Keep one.")
        if len(absent := samples[~samples.isin(names)]):
            raise InputError(
                f"The table's index lacks {len(absent):,} of the {len(samples):,} samples, such as "
                f"{absent[0]!r}. Make their names its index with set_index, or leave them out "
                "with X.rows(...)."
            )
        table = table.set_axis(names)[names.isin(samples)].loc[samples]
        known = self._cohort.joined
        joined = table if known is None else pd.concat([known, table], axis=1)
        return self._of(replace(self._cohort, joined=joined))

    def _of(self, cohort: _Cohort) -> Self:
        other = object.__new__(type(self))
        object.__setattr__(other, "_cohort", cohort)
        return other

    def columns(self, index: Int[Numbers, " m"]) -> Float[np.ndarray, "n m"]:
        return self._cohort.imputed(np.arange(self.shape[0]), _on_host(index))

    def correlate(self, residuals: Float[Numbers, "n r"]) -> Float[np.ndarray, "p r"]:
        weights, fills = _on_host(residuals).T.astype(float), self._cohort.imputation[0]
        products = np.zeros((len(weights), len(fills)))
        self._cohort.packed().sums(weights, fills, 0 * fills, (products,), usable_threads())
        return products.T

    @property
    def _imputation(self) -> tuple[Float[np.ndarray, " p"], Int[np.ndarray, " p"]]:
        return self._cohort.imputation

    def _described(self, names: Sequence[str]) -> tuple[dict[str, str], dict[str, list[str | int]]]:
        """For those of the names that are variants: the other allele, and the ID and the locus."""
        bim = self._cohort.bim
        bim = bim.loc[bim.index.isin(set(names))]
        loci = bim.loc[:, ["id", "chromosome", "position"]].to_numpy(object).tolist()
        return dict(bim["other"].items()), dict(zip(bim.index, loci, strict=True))  # pyright: ignore

    def _matched(self, other_alleles: Mapping[str, str]) -> Self:
        """Those of a model's variants that the file has, under the model's names and counts."""
        cohort = self._cohort
        matches = match_variants(cohort.bim, other_alleles, cohort.path.name)
        rows = np.array([match.row for match in matches.values()], int)
        is_swapped = np.array([match.is_swapped for match in matches.values()], bool)
        bim = cohort.bim.iloc[rows].set_axis(list(matches))
        alleles = bim[["counted", "other"]].to_numpy(object)
        counted, other = np.where(is_swapped[:, None], alleles[:, ::-1], alleles).T
        bim = bim.assign(counted=counted, other=other)
        swapped = cohort.swapped[rows] ^ is_swapped
        return self._of(replace(cohort, bim=bim, variants=cohort.variants[rows], swapped=swapped))

    def _named(self, names: Sequence[str]) -> Float[np.ndarray, "n m"]:
        """A model's variants, with NaN for a missing call."""
        return self._cohort.read(np.arange(self.shape[0]), self._places(names))

    def _places(self, names: Sequence[str]) -> Int[np.ndarray, " m"]:
        cohort, bim = self._cohort, self._cohort.bim
        places = bim.index.get_indexer(np.array(names, object))
        if absent := [names[j] for j in np.flatnonzero(places < 0).tolist()]:
            raise InputError(
                f"{cohort.path.name} lacks {len(absent):,} of the model's features, such as "
                f"{absent[0]!r}. Give a file with the variants and alleles used in training, "
                "and join any covariates to it."
            )
        return places


class GenotypeDesign(MatrixDesign):
    """Its passes stay in the precision of the residuals, and never unpack a whole column."""

    @property
    def _genotypes(self) -> Genotypes:
        assert isinstance(self.X.matrix, Genotypes)
        return self.X.matrix

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        variants = np.arange(self._genotypes.shape[1])
        return self._genotypes._cohort.imputed(self.X.rows[rows], variants)

    def _sums(self, weights: np.ndarray, out: tuple[np.ndarray, ...], threads: int) -> None:
        """Fill `out` with the weighted sums of the stored features, and then of their squares."""
        self._packed_sums(weights, self.shift[: self.p], out, threads)
        self._direct_sums(weights, np.zeros(0, int), out)

    def _packed_sums(
        self, weights: np.ndarray, shift: np.ndarray, out: tuple[np.ndarray, ...], threads: int
    ) -> None:
        cohort = self._genotypes._cohort
        packed = cohort.packed(self.X.rows)
        packed.sums(weights[:, : self.n], cohort.imputation[0], shift, out, threads)

    def _direct_sums(
        self, weights: np.ndarray, features: np.ndarray, out: tuple[np.ndarray, ...]
    ) -> None:
        """For these features and any that were replaced, none of which the file holds."""
        features = features if self._replaced is None else np.union1d(features, self._replaced[0])
        values = self.read(features)
        for power, sums in enumerate(out, 1):
            sums[:, features] = weights[:, : self.n] @ values**power

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, mean_square = np.zeros((2, len(shares), self.slots))
        self._sums(shares.astype(float), (mean, mean_square), usable_threads())
        return mean, mean_square

    def product(self, residuals: Numbers, threads: int = 1, size: int = 0) -> Numbers:
        residuals = np.asarray(residuals)
        padded, result = self._room_for(residuals, size)
        result[:, -1] = residuals.sum(axis=1)
        self._sums(residuals, (result,), threads)
        return padded


def _open(path: Path) -> _Cohort:
    try:
        from bed_reader import open_bed
    except ImportError:
        raise InputError(
            f"Reading {path.name} needs bed-reader. Run: pip install 'fusedlogit[plink]'"
        ) from None
    bim, fam = path.with_suffix(".bim"), path.with_suffix(".fam")
    try:
        with path.open("rb") as file:
            header = file.read(HEADER_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if header != _HEADER:
        raise InputError(
            f"{path.name} is not a variant-major PLINK .bed file. Write one with plink --make-bed."
        )
    samples, variants = _read_side_file(fam, _FAM), _read_side_file(bim, _BIM)
    n, p = len(samples), len(variants)
    if (size := path.stat().st_size) != (expected := HEADER_BYTES + p * -(-n // 4)):
        raise InputError(
            f"{path.name} has {size:,} bytes, but the {n:,} samples of {fam.name} and the {p:,} "
            f"variants of {bim.name} need {expected:,}. One of them is cut short, or belongs to "
            "other data."
        )
    if PackedCalls(path, n, np.arange(n), np.arange(p)).has_more_samples():
        raise InputError(
            f"{path.name} has calls for more than the {n:,} samples of {fam.name}, which is cut "
            "short, or belongs to other data."
        )
    # A negative position is PLINK's mark for a variant that is to be left out.
    if not len(kept := np.flatnonzero(variants["position"] >= 0)):
        raise InputError(f"Every variant of {bim.name} has a negative position, which excludes it.")
    variants = variants.iloc[kept]
    samples.index, variants.index = _sample_names(samples), variant_names(variants)
    bed, swapped = open_bed(path, n, p), np.zeros(len(kept), bool)
    return _Cohort(path, bed, samples, variants, np.arange(n), kept, swapped)


def _read_side_file(file: Path, names: Sequence[str]) -> "pd.DataFrame":
    """bed-reader's own reading refuses spaces in a .bim file, and cuts an ID at a #."""
    import pandas as pd

    if not file.is_file() or not file.stat().st_size:
        state = "empty" if file.is_file() else "missing"
        raise InputError(f"{file} is {state}. A .bed file needs its .bim and .fam beside it.")
    try:
        cells = pd.read_csv(file, sep=r"\s+", header=None, dtype=object, na_filter=False)
        if cells.shape[1] != len(names) or "" in cells[5].tolist():
            raise ValueError("some line has more or fewer")
        if cells[1][0] in ("IID", "SNP", "ID"):
            raise ValueError("its first line names the columns")
        cells.columns = list(names)
        if "position" in names:  # R writes 100000 as 1e+05
            cells["position"] = cells["position"].astype(float).astype(np.int64)
        return cells
    except (OSError, OverflowError, ValueError) as error:
        raise InputError(
            f"Cannot read {file.name}, which needs PLINK's six columns, separated by spaces or "
            f"tabs, and no header: {str(error).strip()}."
        ) from None


def _sample_names(fam: "pd.DataFrame") -> Shaped[np.ndarray, " n"]:
    return (fam["id"] if fam["id"].is_unique else fam["family"] + "_" + fam["id"]).to_numpy()


def _on_host(array: Numbers) -> np.ndarray:
    if is_tracer(array):
        raise InputError("A file cannot be read inside a JAX program. Use fit or path.")
    return np.asarray(array)
