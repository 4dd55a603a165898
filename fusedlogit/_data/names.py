"""Finding features by name or position, for `unpenalized`, groups, chains and penalty weights."""

import fnmatch
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Int

from fusedlogit._data.columns import as_column, label_array, library
from fusedlogit._data.messages import listing, shown, suggestion
from fusedlogit._errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class NameIndex:
    """The positions of features, by name.

    Each layer has a name for every feature: that of its source column, of its term, or its own.
    The broadest layer comes first, and wins if a name is in several.
    """

    def __init__(self, layers: Sequence[Sequence[str]], integer_names: bool = False) -> None:
        self.layers = [layer for i, layer in enumerate(layers) if layer not in layers[:i]]
        self.size = len(layers[0])
        self.integer_names = integer_names

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for layer in reversed(self.layers):
            found: dict[str, list[int]] = {}
            for j, name in enumerate(layer):
                found.setdefault(name, []).append(j)
            positions |= found
        return positions

    def find(self, key: object, what: str) -> list[int]:
        """The positions that one name or index stands for."""
        if isinstance(key, Integral) and not isinstance(key, bool) and not self.integer_names:
            if not -self.size <= int(key) < self.size:
                raise InputError(
                    f"{what} has the index {key}, but there are {self.size:,} features. "
                    f"Use indices from 0 to {self.size - 1}."
                )
            return [int(key) % self.size]
        try:
            return self._positions[str(key)]
        except KeyError:
            raise InputError(
                f"{what} names {shown(key)}, which is not a column of the model. "
                + suggestion(str(key), dict.fromkeys(self.layers[0]))
            ) from None

    def indices(self, keys: Any, what: str) -> Int[np.ndarray, " m"]:
        """The positions of a name, an index, several of those, or a boolean mask."""
        if keys is None:
            keys = []
        elif hasattr(keys, "__array__"):
            keys = np.asarray(keys).ravel().tolist()
        elif isinstance(keys, str) or not hasattr(keys, "__iter__"):
            keys = [keys]
        keys = list(keys)
        if keys and all(isinstance(key, bool | np.bool_) for key in keys):
            if len(keys) != self.size:
                raise InputError(
                    f"{what} is a mask of {len(keys):,} values, but there are {self.size:,} "
                    "features. Give one value for each, or give names."
                )
            return np.flatnonzero(keys)
        is_binary = all(isinstance(key, Integral) and key in (0, 1) for key in keys)
        if is_binary and len(keys) == self.size > 2:
            raise InputError(
                f"{what} has a 0 or a 1 for each feature, which would be read as the indices 0 "
                "and 1. For a mask, give True and False."
            )
        return np.array([j for key in keys for j in self.find(key, what)], dtype=np.intp)

    def covered(self, on: str | tuple[str | int, ...]) -> Bool[np.ndarray, " size"]:
        """The positions that a term's `on` names. Text that is no name is a glob."""
        keys, flags = [on] if isinstance(on, str) else on, np.zeros(self.size, bool)
        globs = [key for key in keys if isinstance(key, str) and re.search(r"[*?[]", key)]
        globs = [glob for glob in globs if not any(glob in layer for layer in self.layers)]
        flags[self.indices([key for key in keys if key not in globs], "on")] = True
        for glob in globs:
            matches = re.compile(fnmatch.translate(glob)).match
            if not any(found := [bool(matches(name)) for name in self.layers[0]]):
                names = listing(dict.fromkeys(self.layers[0]))
                raise InputError(f"on={glob!r} matches no column of the model, which has {names}.")
            flags |= found
        return flags

    def spread(
        self, given: Any, what: str, default: object, optional: np.ndarray | None
    ) -> np.ndarray:
        """One entry per position, from a mapping by name or from a sequence."""
        if library(given) == "pandas" and not self._is_positional(given):
            if not given.index.is_unique:
                repeated = given.index[given.index.duplicated()].unique().tolist()
                raise InputError(f"{what} names {listing(repeated)} twice. Name each once.")
            given = dict(zip(given.index.tolist(), given.to_numpy().tolist(), strict=True))
        if isinstance(given, Mapping):
            return self._from_mapping(given, what, default, optional)
        values = as_column(given, what).values
        if values.dtype.kind == "O" and values.ndim == 1:
            values = label_array(values.tolist())
        if len(values) == self.size:
            return values
        columns = {name: i for i, name in enumerate(dict.fromkeys(self.layers[0]))}
        if len(values) == len(columns):
            return values[[columns[name] for name in self.layers[0]]]
        origin = f" from {len(columns):,} columns" if len(columns) != self.size else ""
        raise InputError(
            f"{what} has {len(values):,} entries, but there are {self.size:,} features{origin}. "
            "Give one entry for each, or a mapping from names."
        )

    def _is_positional(self, series: "pd.Series") -> bool:
        """A column of an annotation table has row numbers for an index, which name nothing."""
        return series.index.dtype.kind in "iu" and (
            not self.integer_names or str(series.index[0]) not in self._positions
        )

    def _from_mapping(
        self, given: Mapping[object, Any], what: str, default: object, optional: np.ndarray | None
    ) -> np.ndarray:
        values = list(given.values())
        found = [self.find(key, what) for key in given]
        source = np.full(self.size, -1)
        # One level's own entry overrides that of its whole factor.
        for i in sorted(range(len(found)), key=lambda i: -len(found[i])):
            for j in found[i]:
                source[j] = i
        unnamed = source < 0
        if default is None:
            needed = unnamed if optional is None else unnamed & ~np.asarray(optional)
            if needed.any() or not values:
                names = dict.fromkeys(compress(self.layers[0], needed))
                raise InputError(f"{what} has no entry for {listing(names)}. Name every feature.")
        elif unnamed.any():
            values.append(default)
        rows = (value for value in values if not isinstance(value, tuple))  # a tuple is a label
        if not any(isinstance(value, list) or np.ndim(value) for value in rows):
            return label_array(values)[source]
        try:
            return np.array(np.broadcast_arrays(*values))[source]
        except ValueError:
            raise InputError(f"{what} has entries of different lengths. Make them equal.") from None
