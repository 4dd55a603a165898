"""The functions that a formula may call without importing anything."""

from collections.abc import Callable
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from fusedlogit._data.messages import shown

if TYPE_CHECKING:
    import pandas as pd


NUMPY_NAMES = ("np", "numpy")
ELEMENTWISE = ("abs", "exp", "exp2", "expm1", "log", "log10", "log1p", "log2", "sqrt")
STATEFUL = ("bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")

_MOST_BASIS_COLUMNS = 200

# The step of the finite differences that give a spline's slope, as a share of its range.
_STEP = 1e-6


def is_elementwise(name: str) -> bool:
    """Whether NumPy's function of this name computes each row from that row alone."""
    function = vars(np).get(name)
    is_ufunc = isinstance(function, np.ufunc) and function.signature is None and function.nout == 1
    return is_ufunc or name in ("clip", "round", "where")


def as_float(value: object) -> np.ndarray:
    """Arithmetic is done in float64, where small integers do not wrap and powers stay cheap."""
    array = np.asarray(value)
    if array.dtype.kind in "US" or (array.size and isinstance(array.flat[0], str)):
        raise TypeError(f"{shown(array.flat[0])} is not a number")
    return array.astype(np.float64)


def identity(value: object, /) -> object:
    return value


def side_by_side(*columns: object) -> np.ndarray:
    """`cbind(a, b)`: several responses."""
    return np.column_stack([*map(as_float, columns)])


def elementwise(name: str, /, *args: object, **keywords: object) -> np.ndarray:
    function = getattr(np, name)
    if name == "where":
        return function(*args, **keywords)
    if name == "round":
        return function(as_float(args[0]), *args[1:2], **keywords)
    if len(args) > getattr(function, "nin", 3):
        raise TypeError(f"{name} was given too many arguments")
    return function(*(None if arg is None else as_float(arg) for arg in args), **keywords)


def stateful(name: str, state: dict[str, Any], /, *args: Any, **keywords: object) -> np.ndarray:
    """One of formulaic's transforms. It fills an empty `state`, and obeys a filled one."""
    from formulaic.transforms import TRANSFORMS

    function: Callable[..., object] = TRANSFORMS[name]
    bound = signature(function).bind_partial(*args, **keywords).arguments
    if max(bound.get("degree") or 0, bound.get("df") or 0) > _MOST_BASIS_COLUMNS:
        raise ValueError(f"{name} is limited to {_MOST_BASIS_COLUMNS} columns")
    if name == "poly" and not state and bound.get("degree", 1) >= len(np.unique(args[0])):
        raise ValueError("the degree must be less than the number of distinct values")

    def basis(x: np.ndarray, **more: object) -> np.ndarray:
        result = function(x, *args[1:], **keywords, **more, _state=state)
        result = getattr(result, "__wrapped__", result)
        is_several = isinstance(result, dict)
        return np.column_stack(list(result.values())) if is_several else np.asarray(result)

    x = as_float(args[0])
    if name != "bs" or "extrapolation" in bound:
        return basis(x)
    if not state:
        basis(x, extrapolation="clip")
    return _continued_linearly(basis, x, state["lower_bound"], state["upper_bound"])


def categorical(values: Any, *, levels: Any = None, ordered: bool | None = None) -> "pd.Series":
    """`C(x)`: the values as a factor, with its levels in the order given."""
    import pandas as pd

    values = pd.Series(values)
    if levels is not None and not (known := values.isin(levels).to_numpy()).all():
        row = int(known.argmin())
        raise ValueError(f"the level {shown(values.iloc[row])} in row {row} is not among `levels`")
    return pd.Series(pd.Categorical(values, categories=levels, ordered=ordered))


PLAIN = {"C": categorical, "I": identity, "cbind": side_by_side}
FUNCTIONS = (*PLAIN, *ELEMENTWISE, *STATEFUL)


def _continued_linearly(
    basis: Callable[[np.ndarray], np.ndarray], x: Float[np.ndarray, " n"], low: float, high: float
) -> Float[np.ndarray, "n k"]:
    """The basis between `low` and `high`, and beyond them its tangent at the nearer one.

    Beyond the training range, the growth of a cubic would be an artefact.
    """
    values = basis(np.clip(x, low, high))
    for end, inward in ((low, 1), (high, -1)):
        if high > low and (is_beyond := inward * (x - end) < 0).any():
            # The slope comes from points inside alone, as tied knots make a jump at the very end.
            step = inward * _STEP * (high - low)
            first, second, third = basis(end + step * np.arange(1, 4))
            slope = (8 * (second - first) - 3 * (third - first)) / (2 * step)
            values[is_beyond] += np.outer(x[is_beyond] - end, slope)
    return values
