"""Labels and transform states as plain values that can be saved without pickle."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fusedlogit._data.columns import label_array
from fusedlogit._data.messages import shown
from fusedlogit._errors import InputError


def labels_to_state(labels: np.ndarray | None) -> np.ndarray | list[object] | None:
    if labels is None or labels.dtype.kind != "O":
        return labels
    values = [v.item() if isinstance(v, np.generic) else v for v in labels.tolist()]
    for value in values:
        if type(value) not in (str, int, float, bool):
            raise InputError(
                f"The label {shown(value)} cannot be saved, because it is neither text nor a "
                "number. Convert the labels and fit again, or use pickle."
            )
    return values


def levels_to_state(levels: np.ndarray | None) -> np.ndarray | list[object] | None:
    """Levels are only matched, never returned, and an interval or a date matches its own text."""
    if levels is None or levels.dtype.kind != "O":
        return levels
    return [v if type(v) in (str, int, float, bool) else str(v) for v in levels.tolist()]


def labels_from_state(state: Iterable[object] | None) -> np.ndarray | None:
    return state if state is None or isinstance(state, np.ndarray) else label_array(list(state))


def to_plain(value: object) -> object:
    """Nested numbers as JSON values. Dicts keep keys that are not text, and arrays stay arrays."""
    if isinstance(value, dict):
        return {"items": [[to_plain(key), to_plain(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": to_plain(value.tolist())}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_plain(value: object) -> Any:
    if isinstance(value, list):
        return [from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"], dtype=float)
    return {key: from_plain(item) for key, item in value["items"]}
