"""Proximal operators as plain functions.

The prox of `h` at `v` is the minimiser of `½‖x − v‖² + h(x)`. All of these work under `jit`,
`vmap` and `grad`, give exact zeros and exact ties, and have finite derivatives at their kinks.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ._errors import InputError
from ._numerics import shrinkage as _shrinkage
from ._numerics import total_variation as _total_variation
from ._parts import is_traced

__all__ = ["group", "kappa", "kappa_norm_sq", "soft_threshold", "sparse_group", "total_variation"]


def soft_threshold(z: ArrayLike, threshold: ArrayLike) -> Float[Array, "..."]:
    """The prox of `threshold·|x|`: `sign(z)·max(|z| − threshold, 0)`, entry by entry."""
    return _shrinkage.soft_threshold(_floats(z), jnp.asarray(threshold))


def kappa(v: ArrayLike, z: ArrayLike) -> Float[Array, "..."]:
    """`z` moved toward zero by `v`, entry by entry, stopping at zero."""
    return soft_threshold(z, v)


def kappa_norm_sq(v: ArrayLike, z: ArrayLike) -> Float[Array, ""]:
    """`K(v, z) = ‖kappa(v, z)‖²`.

    A block whose gradient at zero is `g` is optimal at zero exactly when
    `√K(l1_threshold, g) ≤ group_threshold`.
    """
    return jnp.sum(kappa(v, z) ** 2)


def group(
    z: ArrayLike, threshold: ArrayLike, groups: ArrayLike | None = None
) -> Float[Array, "..."]:
    """The prox of `Σ threshold_g·‖x_g‖₂`.

    By default all of `z` is one group. `groups` gives a label to each row of `z`, and `threshold`
    is then a number, or one number per group in the sorted order of the labels.
    """
    z, threshold = _floats(z), jnp.asarray(threshold)
    if groups is None:
        if threshold.ndim:
            raise InputError("threshold has several values, but without groups z is one group.")
        return z * _shrinkage.group_factor(jnp.sum(z**2), threshold)
    if is_traced(groups):
        codes = jnp.unique(jnp.asarray(groups), return_inverse=True, size=len(z))[1]
    else:
        labels, codes = np.unique(np.asarray(groups), return_inverse=True)
        if threshold.shape not in ((), labels.shape):
            raise InputError(
                f"threshold has shape {threshold.shape}; give a number or {len(labels)} values."
            )
    if codes.shape != z.shape[:1]:
        raise InputError(f"groups has shape {codes.shape}, but z has {len(z)} rows.")
    rows = z.reshape(len(z), -1)
    squares = jax.ops.segment_sum(jnp.sum(rows**2, axis=1), codes, len(z))[codes]
    factor = _shrinkage.group_factor(squares, threshold[codes] if threshold.ndim else threshold)
    return (rows * factor[:, None]).reshape(z.shape)


def sparse_group(
    z: ArrayLike,
    l1_threshold: ArrayLike,
    group_threshold: ArrayLike,
    groups: ArrayLike | None = None,
) -> Float[Array, "..."]:
    """The prox of the sparse group lasso: `soft_threshold`, then `group`."""
    return group(soft_threshold(z, l1_threshold), group_threshold, groups)


def total_variation(
    z: ArrayLike, threshold: ArrayLike, chains: ArrayLike | None = None
) -> Float[Array, "..."]:
    """The exact prox of `Σ threshold_j·|x[j+1] − x[j]|` along the first axis of `z`.

    `threshold` is a number, or one number per pair of consecutive entries. Pairs whose `chains`
    labels differ are not tied.
    """
    z, threshold = _floats(z), jnp.asarray(threshold)
    if threshold.shape not in ((), (len(z) - 1,)):
        raise InputError(
            f"threshold has shape {threshold.shape}; give a number or {len(z) - 1} values."
        )
    limits = jnp.broadcast_to(threshold.astype(z.dtype), len(z) - 1)
    if chains is not None:
        labels = chains if isinstance(chains, jax.Array) else np.asarray(chains)
        if labels.shape != z.shape[:1]:
            raise InputError(f"chains has shape {labels.shape}, but z has {len(z)} rows.")
        limits = jnp.where(labels[1:] == labels[:-1], limits, 0)
    rows = z.reshape(len(z), -1).T
    fused = _total_variation.denoise(rows, jnp.pad(limits, (0, 1)), jnp.zeros_like(rows))
    return fused.T.reshape(z.shape)


def _floats(z: ArrayLike) -> Float[Array, "..."]:
    z = jnp.asarray(z)
    return z if jnp.issubdtype(z.dtype, jnp.floating) else z.astype(float)
