"""How the arguments of a penalty find their features in a table.

A penalty is *resolved* by replacing its column names with positions. A fitted one remembers the
names, and is *moved* when it is used on a table whose columns are others, or in another order.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Bool, Int

from .._errors import InputError, warn
from .arguments import Labels, PerFeature

# Turns an argument that may use column names into one value per feature.
Resolver = Callable[[PerFeature, str, float | None], PerFeature]


class NamedFeatures(Protocol):
    """What a penalty may ask about a table's features."""

    @property
    def feature_names(self) -> Sequence[str]: ...

    @property
    def sources(self) -> Sequence[str]: ...

    @property
    def n_outputs(self) -> int | None: ...

    @property
    def integer_names(self) -> bool: ...

    def factor_groups(self) -> np.ndarray: ...


def warn_of_positions(schema: NamedFeatures, what: str) -> None:
    """Elsewhere an integer is a column's label, if the table's labels are integers."""
    if schema.integer_names and any(n != str(j) for j, n in enumerate(schema.feature_names)):
        warn(
            f"The integers in {what} are read as positions, although the columns are labelled by "
            "integers. To mean the labels, give them as text."
        )


def positions_of(names: list[object], schema: NamedFeatures, what: str) -> np.ndarray:
    place: dict[object, int] = {name: j for j, name in enumerate(schema.feature_names)}
    if unknown := [name for name in names if name not in place]:
        raise InputError(f"{what} names {unknown[0]!r}, which is not a feature.")
    return np.array([place[name] for name in names], int)


class Move(NamedTuple):
    """Where the features that a fitted penalty was laid out for stand in another table."""

    old_names: Sequence[str]
    new_names: Sequence[str]
    source: Int[np.ndarray, " new"]  # each feature's old position, or -1
    target: Int[np.ndarray, " old"]  # each old feature's position, or -1
    unpenalized: Bool[np.ndarray, " new"]

    @classmethod
    def of(cls, old: Sequence[str], new: Sequence[str], unpenalized: np.ndarray) -> Self:
        def positions(names: Sequence[str], among: Sequence[str]) -> np.ndarray:
            place = {name: j for j, name in enumerate(among)}
            return np.array([place.get(name, -1) for name in names], int)

        return cls(old, new, positions(new, old), positions(old, new), unpenalized)

    def values(self, old: PerFeature, default: PerFeature) -> PerFeature:
        """Values by feature in their new order. A new feature gets the default."""
        if np.ndim(old) == 0:
            return old
        self._require_overlap()
        return np.where(self.source >= 0, np.asarray(old)[self.source].T, default).T

    def labels(self, old: Labels, what: str) -> Labels:
        """Labels in their new order. A new feature must be unpenalized, and so need none."""
        self._require_overlap()
        if (is_unknown := (self.source < 0) & ~self.unpenalized).any():
            raise InputError(
                f"The fitted penalty's {what} have no entry for "
                f"{self.new_names[int(is_unknown.argmax())]!r}. Give the {what} of this table."
            )
        return old[np.where(self.source >= 0, self.source, self.source.max())]

    def positions(self, old: Int[np.ndarray, "*shape"], what: str) -> Int[np.ndarray, "*shape"]:
        if len(absent := old[self.target[old] < 0]):
            raise InputError(
                f"The fitted penalty has {self.old_names[absent[0]]!r} in its {what}, but that is "
                f"not a feature of this table. Add the column, or give the {what} of this table."
            )
        return self.target[old]

    def _require_overlap(self) -> None:
        if (self.source < 0).all():
            raise InputError(
                f"The penalty was fitted to columns such as {self.old_names[0]!r}, and this table "
                "has none of them. Use the same names, or pass X as an array to match by position."
            )
