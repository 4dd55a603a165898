"""One view of pandas, Polars and Arrow tables.

Numeric columns are read in bulk by the table's own library: a Python call for each of 20,000
columns would take longer than the fit.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Int

from fusedlogit._data.arrays import CheckedMatrix, checked_matrix, require_finite
from fusedlogit._data.columns import NUMBER_KINDS, Column, as_column, library, stand_ins
from fusedlogit._data.messages import listing, shown, suggestion
from fusedlogit._data.types import Values
from fusedlogit._errors import InputError, warn
from fusedlogit._matrices.adjusted import Adjusted
from fusedlogit._matrices.plink import Genotypes

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa

# Sparse columns of up to so many cells are fitted faster as dense ones.
_FEW_CELLS = 2**22

Stored = tuple[list[str], CheckedMatrix]


class Table(ABC):
    """Named columns. Names are text, whatever the table uses."""

    def __init__(self, native: Any, labels: Sequence[object]) -> None:
        self.native = native
        self.n_rows: int = len(native)
        self.names: list[str] = list(map(str, labels))
        self.has_integer_names = int in set(map(type, labels))
        self._positions = dict(zip(self.names, range(len(labels)), strict=True))

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def positions(self, names: Sequence[str], what: str = "the model") -> Int[np.ndarray, " m"]:
        """Where the named columns are. Each must be there exactly once."""
        try:
            found = np.fromiter(map(self._positions.__getitem__, names), np.intp, len(names))
        except KeyError:
            absent = [name for name in dict.fromkeys(names) if name not in self]
            others = set(self.names).difference(names)
            hint = suggestion(absent[0], [name for name in self.names if name in others])
            raise InputError(
                f"X has no column {listing(absent)}, which {what} needs. "
                + (hint if others else "Add it to the table.")
            ) from None
        if self._repeated and (repeated := sorted(self._repeated.intersection(names))):
            raise InputError(
                f"X has more than one column named {listing(repeated)}. "
                "Rename or drop the duplicates."
            )
        return found

    def column(self, name: str, what: str = "the model") -> Column:
        return as_column(self._series(int(self.positions([name], what)[0])), f"Column {name!r}")

    def incomplete(self, names: Sequence[str]) -> Bool[np.ndarray, " n"]:
        """The rows in which any of these columns is missing."""
        positions, flags = self.positions(names), np.zeros(self.n_rows, bool)
        if (bulk := self.is_numeric[positions]).any():
            flags |= np.isnan(self._block(positions[bulk])).any(axis=1)
        for j in np.flatnonzero(~bulk).tolist():
            flags |= self.column(names[j]).incomplete()
        return flags

    def patched(self, holes: Bool[np.ndarray, " n"]) -> "Table":
        """With a complete row in the place of each of the `holes`."""
        return _Rearranged(self, stand_ins(holes)) if holes.any() else self

    def stored(self, names: Sequence[str], allow_nan: bool, is_training: bool) -> Stored | None:
        """Those of these columns that should not be made dense, and their finite matrix."""
        return None

    def numbers(self, names: Sequence[str], allow_nan: bool = False) -> np.ndarray:
        """The named columns as a finite matrix: of their type if they share one, else float64."""
        positions = self.positions(names)
        bulk = self.is_numeric[positions]
        if len(names) and bulk.all():
            matrix = self._block(positions)
        else:
            matrix = np.empty((self.n_rows, len(names)), order="F")
            if bulk.any():
                matrix[:, bulk] = self._block(positions[bulk])
            for j in np.flatnonzero(~bulk).tolist():
                column = self.column(names[j]).flat()
                holes = column.incomplete() if allow_nan else np.zeros(self.n_rows, bool)
                if not holes.all():
                    matrix[:, j] = column.patched(holes).numbers()
                matrix[holes, j] = np.nan
        if matrix.dtype.kind == "f" and matrix.dtype.itemsize not in (4, 8):
            matrix = matrix.astype(np.float64)
        require_finite(matrix, names, allow_nan)
        return matrix

    @cached_property
    def _repeated(self) -> set[str]:
        if len(self._positions) == len(self.names):
            return set()
        return {name for j, name in enumerate(self.names) if self._positions[name] != j}

    @cached_property
    @abstractmethod
    def is_numeric(self) -> Bool[np.ndarray, " columns"]:
        """Which columns can be read in bulk."""

    @abstractmethod
    def _series(self, position: int) -> Values: ...

    @abstractmethod
    def _block(self, positions: np.ndarray) -> np.ndarray:
        """Numeric columns as a matrix, with NaN for missing values."""


class _Rearranged(Table):
    """A table in which some rows are replaced by others."""

    def __init__(self, table: Table, rows: np.ndarray) -> None:
        vars(self).update(vars(table))
        self._table, self._rows = table, rows

    @cached_property
    def is_numeric(self) -> np.ndarray:
        return self._table.is_numeric

    def stored(self, names: Sequence[str], allow_nan: bool, is_training: bool) -> Stored | None:
        """Stored columns stay as they are: they have no holes, and replaced rows have no weight."""
        return self._table.stored(names, allow_nan, is_training)

    def _series(self, position: int) -> Values:
        series = self._table._series(position)
        if library(series) == "pandas":  # so that integers with holes become plain integers
            return series.iloc[self._rows]  # pyright: ignore
        return as_column(series, "").take(self._rows)  # pyright: ignore

    def _block(self, positions: np.ndarray) -> np.ndarray:
        return self._table._block(positions)[self._rows]


class _PandasTable(Table):
    @cached_property
    def _dtypes(self) -> np.ndarray:
        return self.native.dtypes.to_numpy()

    @cached_property
    def _is_plain(self) -> bool:
        return all(isinstance(t, np.dtype) and t.kind in NUMBER_KINDS for t in set(self._dtypes))

    @cached_property
    def is_numeric(self) -> np.ndarray:
        return np.array([dtype.kind in NUMBER_KINDS for dtype in self._dtypes], dtype=bool)

    def _series(self, position: int) -> Values:
        return self.native.iloc[:, position]

    def stored(self, names: Sequence[str], allow_nan: bool, is_training: bool) -> Stored | None:
        if allow_nan or self.n_rows * len(names) <= _FEW_CELLS:
            return None
        positions = self.positions(names)
        is_sparse = [getattr(t, "fill_value", None) == 0 for t in self._dtypes[positions]]
        if 2 * sum(is_sparse) < len(names):
            return None
        from scipy.sparse import csc_array

        matrix = csc_array(self.native.iloc[:, positions[is_sparse]].sparse.to_coo(), dtype=float)
        is_finite = np.isfinite(matrix.data).all()  # if not, the dense path names the bad cell
        return (list(compress(names, is_sparse)), matrix) if is_finite else None

    def _block(self, positions: np.ndarray) -> np.ndarray:
        frame = self.native
        dtypes = set(self._dtypes[positions].tolist())
        plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
        if dtypes == {np.dtype(float)} and 2 * len(positions) > len(self.names) and self._is_plain:
            # `read_csv` stores each column apart, which makes `iloc` ten times as slow as this.
            whole, is_run = frame.to_numpy(np.float64), (np.diff(positions) == 1).all()
            return whole[:, slice(positions[0], positions[-1] + 1) if is_run else positions]
        if (np.diff(positions) != 1).any():
            frame = frame.iloc[:, positions]
        elif len(positions) < len(self.names):
            frame = frame.iloc[:, positions[0] : positions[-1] + 1]
        if plain:
            return frame.to_numpy(dtype=None if len(dtypes) == 1 else np.float64)
        single = all(getattr(dtype, "numpy_dtype", dtype) == np.float32 for dtype in dtypes)
        return frame.to_numpy(dtype=np.float32 if single else np.float64, na_value=np.nan)


class GenotypeTable(_PandasTable):
    """What is known of some samples, and then some of their variants."""

    def __init__(self, samples: "pd.DataFrame", genotypes: Genotypes, variants: list[str]) -> None:
        self._genotypes, self._first = genotypes, samples.shape[1]
        super().__init__(samples, [*samples.columns, *variants])

    @cached_property
    def is_numeric(self) -> np.ndarray:
        return np.r_[super().is_numeric, np.ones(len(self.names) - self._first, bool)]

    def _series(self, position: int) -> Values:
        is_variant = position >= self._first
        return self._block(np.array([position]))[:, 0] if is_variant else super()._series(position)

    def _block(self, positions: np.ndarray) -> np.ndarray:
        block, is_variant = np.empty((self.n_rows, len(positions))), positions >= self._first
        block[:, is_variant] = self._genotypes._named(
            [self.names[j] for j in positions[is_variant]]
        )
        if not is_variant.all():
            block[:, ~is_variant] = super()._block(positions[~is_variant])
        return block

    def incomplete(self, names: Sequence[str]) -> Bool[np.ndarray, " n"]:
        """A missing call is filled in, so it makes no row incomplete."""
        return super().incomplete(list(compress(names, self.positions(names) < self._first)))

    def stored(self, names: Sequence[str], allow_nan: bool, is_training: bool) -> Stored | None:
        """New samples keep their missing calls, for the model's own fill values."""
        variants = list(compress(names, self.positions(names) >= self._first))
        if not (is_training and variants):
            return None
        places, none = self._genotypes._places(variants), np.empty((self.n_rows, 0))
        return variants, checked_matrix(Adjusted(self._genotypes, none, places))


class _PolarsTable(Table):
    @cached_property
    def _dtypes(self) -> list["type[pl.DataType]"]:
        return list(map(type, self.native.dtypes))

    @cached_property
    def is_numeric(self) -> np.ndarray:
        numeric = {t for t in set(self._dtypes) if t.is_float() or t.is_integer()}
        return np.array([t in numeric or t.__name__ == "Boolean" for t in self._dtypes], bool)

    def _series(self, position: int) -> Values:
        return self.native.to_series(position)

    def _block(self, positions: np.ndarray) -> np.ndarray:
        import polars as pl

        frame = self.native[[self.names[j] for j in positions.tolist()]]  # faster than by position
        dtypes = {self._dtypes[j] for j in positions.tolist()}
        alone = next(iter(dtypes)).__name__
        if pl.Float64 not in dtypes and (len(dtypes) > 1 or alone == "Boolean" or "128" in alone):
            frame = frame.cast(pl.Float64)
        return frame.to_numpy()


class _ArrowTable(Table):
    @cached_property
    def is_numeric(self) -> np.ndarray:
        import pyarrow as pa

        names = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
        numeric = [pa.type_for_alias(name).id for name in [*names, "float32", "float64"]]
        return np.isin([dtype.id for dtype in self.native.schema.types], numeric)

    def _series(self, position: int) -> Values:
        return self.native.column(position)

    def _block(self, positions: np.ndarray) -> np.ndarray:
        if not self.n_rows:
            return np.empty((0, len(positions)))
        table = self.native.select(positions.tolist())
        batches = table.to_batches() if hasattr(table, "to_batches") else [table]
        blocks = [b.to_tensor(null_to_nan=True, row_major=False).to_numpy() for b in batches]
        matrix = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        single = table.column(0).type == "float32" and len({t.id for t in table.schema.types}) == 1
        return matrix if single else matrix.astype(np.float64, copy=False)


def _as_pandas_wrote(table: "pa.Table") -> "pa.Table":
    """Parquet keeps only categoricals of text, but pandas has noted the others."""
    import pyarrow as pa

    noted = (table.schema.pandas_metadata or {}).get("columns", ())
    for column in (column for column in noted if column["pandas_type"] == "categorical"):
        j = table.schema.get_field_index(str(column.get("field_name")))
        if j >= 0 and not pa.types.is_dictionary(table.field(j).type):
            levels = table.column(j).to_pandas(integer_object_nulls=True).astype("category")
            levels = levels.cat.as_ordered() if column["metadata"]["ordered"] else levels
            table = table.set_column(j, table.field(j).name, pa.array(levels))
    return table


def as_table(given: object) -> Table | None:
    """The argument X as a Table, or None if it is some kind of array."""
    if isinstance(given, Table):
        return given
    if isinstance(given, Genotypes) and (joined := given._cohort.joined) is not None:
        return GenotypeTable(joined, given, given.variants.tolist())
    is_wrapped = type(given).__module__.startswith("narwhals.")
    X = _with_columns_as_table(given.to_native() if is_wrapped else given)  # pyright: ignore
    source = library(X)
    if source == "polars" and hasattr(X, "collect"):
        raise InputError("X is a lazy table. Call X.collect() first.")
    if source not in ("pandas", "polars", "pyarrow") or not hasattr(type(X), "columns"):
        return None
    if source == "pandas":
        return _PandasTable(X, X.columns.tolist())
    if source == "polars":
        return _PolarsTable(X, X.columns)
    if (written := X.schema.pandas_metadata) is not None:
        import pyarrow as pa

        index = [name for name in written.get("index_columns", ()) if name in X.schema.names]
        X = _as_pandas_wrote(pa.table(X)).drop_columns(index)
    return _ArrowTable(X, X.schema.names)


def require_table(X: object, name: object, what: str) -> Table:
    """X as a Table, because the argument `what` refers to its columns."""
    table = as_table(X)
    if table is None:
        raise InputError(
            f"{what} is {shown(name)}, which refers to columns, but X is not a table. "
            f"Pass a pandas, Polars or Arrow table, or give {what} as values."
        )
    return table


def pandas_index(value: object) -> "pd.Index | None":
    """The row labels of a pandas table or series; None for anything else."""
    value = value.native if isinstance(value, Table) else value
    return getattr(value, "index", None) if library(value) == "pandas" else None


def beside(X: object, values: object, n_rows: int | None, what: str) -> Column:
    """Values that were given apart from X, after checking that they match its rows."""
    warn_if_shuffled(pandas_index(X), values, what)
    return as_column(values, what).with_rows(n_rows)


def warn_if_shuffled(index: "pd.Index | None", value: object, what: str) -> None:
    """pandas users expect alignment with X's `index`, but rows are matched by position."""
    other = pandas_index(value)
    if index is None or other is None or len(other) != len(index):
        return
    if not index.equals(other) and set(index) == set(other):
        warn(
            f"{what} has the same index as X in another order, but rows are matched by position. "
            "Add .loc[X.index] to match by index, or .to_numpy()."
        )


def _with_columns_as_table(columns: object) -> Any:
    """A dict of columns or a structured array as a DataFrame; anything else as it is."""
    if isinstance(columns, Mapping) and library(columns) != "scipy":
        columns = dict(columns)
    elif not (isinstance(columns, np.ndarray) and columns.dtype.names):
        return columns
    import pandas as pd

    try:
        return pd.DataFrame(columns)
    except ValueError as error:
        raise InputError(
            f"X cannot be read as a table: {error}. Give columns of one length."
        ) from None
