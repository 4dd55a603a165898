"""Phrases shared by the messages about bad input."""

from collections.abc import Iterable
from typing import SupportsInt

import numpy as np


def shown(value: object) -> str:
    """A user's value as they would type it, cut short if it is long."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def listing(values: Iterable[object], limit: int = 6) -> str:
    """The first few values, and how many more there are."""
    values = list(values)
    text = ", ".join(shown(value) for value in values[:limit])
    return text if len(values) <= limit else f"{text} and {len(values) - limit:,} more"


def in_row(row: SupportsInt) -> str:
    return f"in row {int(row)} (counting from 0)"


def not_finite(value: float | np.ndarray) -> str:
    return "a missing value (NaN)" if np.isnan(value) else f"an infinite value ({float(value)})"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists some."""
    from difflib import get_close_matches

    names = list(known)
    folded = {other.strip().casefold(): other for other in names}
    close = get_close_matches(name[:200].strip().casefold(), folded, n=1, cutoff=0.75)
    return f"Did you mean {shown(folded[close[0]])}?" if close else f"It has {listing(names)}."
