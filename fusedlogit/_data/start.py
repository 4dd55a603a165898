"""Checks on arrays that may be traced, and on the start of a fit."""

import jax.numpy as jnp

from fusedlogit._data.types import EarlierFit, Init
from fusedlogit._errors import InputError
from fusedlogit._parts import Numbers, namespace


def numeric(values: object, what: str) -> Numbers:
    array = namespace(values).asarray(values)
    if array.dtype.kind not in "fiub" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise InputError(f"{what} must be a dense array of numbers; fit takes tables and sparse X.")
    return array


def checked_start(init: Init, coef_shape: tuple[int, ...]) -> tuple[Numbers, Numbers] | None:
    """`(coef, intercept)` from an earlier result or a pair."""
    if init is None:
        return None
    pair = (init.coef, init.intercept) if isinstance(init, EarlierFit) else init
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError("init must be an earlier result, or a pair (coef, intercept).")
    coef, intercept = numeric(pair[0], "init"), numeric(pair[1], "init")
    if coef.shape != coef_shape or intercept.shape not in ((), coef_shape[1:]):
        raise InputError(
            f"init has coefficients of shape {coef.shape} and an intercept of shape "
            f"{intercept.shape}, but this fit needs {coef_shape} and {coef_shape[1:]}."
        )
    return coef, intercept
