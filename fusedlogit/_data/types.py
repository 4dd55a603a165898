"""The forms in which users give data. Protocols describe them, so that no library is imported."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from fusedlogit._losses import Surv
from fusedlogit._matrices.matrix import Matrix


class SupportsArray(Protocol):
    """A NumPy or JAX array, or any library's series or table."""

    def __array__(self) -> np.ndarray: ...


class SupportsSparse(Protocol):
    """A SciPy sparse array or matrix, in any format."""

    def tocsc(self) -> object: ...


class SupportsColumns(Protocol):
    """A table that the package itself has put together."""

    def column(self, name: str) -> object: ...


class Splitter(Protocol):
    """One of scikit-learn's, or the like."""

    def split(self, X: np.ndarray, y: np.ndarray, /) -> Iterable[tuple[object, object]]: ...


@runtime_checkable
class EarlierFit(Protocol):
    """An earlier result."""

    @property
    def coef(self) -> SupportsArray: ...

    @property
    def intercept(self) -> SupportsArray | float: ...


# A number, a label or a row of numbers for each row.
Values: TypeAlias = SupportsArray | Sequence[object]
# Values, one number for all rows, or a column's name.
RowValues: TypeAlias = Values | float | str
# A label for each row, such as its patient, or a column's name.
Groups: TypeAlias = Values | str | None
# A matrix, a table, or columns by name.
Features: TypeAlias = (
    Values | SupportsSparse | SupportsColumns | Matrix | Mapping[str, object] | Mapping[int, object]
)
# Values, survival times, a column's name or a formula.
ResponseLike: TypeAlias = Values | Surv | str | int
# A response as a loss takes it.
Encoded: TypeAlias = np.ndarray | Surv
# A name, an index, several of those, or a mask.
FeatureKeys: TypeAlias = str | int | Iterable[object] | SupportsArray | None
# A count, "loo" or "approx_loo", a label for each row, (train, test) pairs, or a splitter.
FoldsLike: TypeAlias = int | np.integer | str | SupportsArray | Iterable[object] | Splitter
# An earlier result, or `(coef, intercept)`.
Init: TypeAlias = EarlierFit | tuple[Values, Values | float] | None
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
