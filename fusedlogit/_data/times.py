"""Survival times that differ only by rounding, as 0.3 and 2015.4 - 2015.1 do."""

import numpy as np
from jaxtyping import Bool, Float

Times = Float[np.ndarray, "..."]

# A subtraction keeps the rounding error of its operands, which may be a million times the result.
_AFTER_SUBTRACTION = 1e-9
_LAST_DIGITS = 1e-14


def tie_close_times(time: Times, start: Times | None) -> tuple[Times, Times | None]:
    """Give each set of close times, stops and starts alike, the value of its earliest."""
    both = time if start is None else np.concatenate([time, start])
    values, position = np.unique(both, return_inverse=True)
    is_first = np.r_[True, ~_are_close(values[:-1], values[1:], values)]
    if is_first.all():
        return time, start
    tied = values[is_first][is_first.cumsum() - 1][position]
    if start is None:
        return tied, None
    stop, start = np.split(tied, 2)
    return np.where(stop > start, stop, time), start  # a very short interval must not vanish


def snap(times: Times, known: Times) -> Times:
    """Replace each time that is close to one of the sorted `known` times by that one."""
    if not len(known):
        return times
    after = np.searchsorted(known, times)
    below, above = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
    nearest = np.where(times - below < above - times, below, above)
    return np.where(_are_close(nearest, times, known), nearest, times)


def _are_close(a: Times, b: Times, known: Times) -> Bool[np.ndarray, "..."]:
    # The tolerance is relative to each time, since times may span many orders of magnitude. Clock
    # readings are large but precise, so for them it is relative to the range of the times. Two
    # whole numbers never differ by rounding alone.
    size, span = np.abs(a), np.ptp(known) if len(known) > 1 else np.inf
    limit = np.maximum(_AFTER_SUBTRACTION * np.minimum(size, span), _LAST_DIGITS * size)
    return (np.abs(b - a) <= limit) & ((a != np.floor(a)) | (b != np.floor(b)))
