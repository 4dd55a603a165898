"""Proximal operators as plain functions.

The prox of `h` at `v` is the minimiser of `½‖x − v‖² + h(x)`. All of these work under `jit`,
`vmap` and `grad`, give exact zeros and exact ties, and have finite derivatives at their kinks.
"""

from __future__ import annotations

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
    """The prox of the lasso, threshold·|x|, entry by entry.

        sign(z)·max(|z| − threshold, 0)

    Args:
        z: The values to shrink.
        threshold: One number, or one for each entry.

    Returns:
        An array of the shape of `z`.

    Examples:
        >>> print(fl.prox.soft_threshold([3.0, 0.5, -2.0], 1.0))
        [ 2.  0. -1.]
    """
    return _shrinkage.soft_threshold(_floats(z), jnp.asarray(threshold))


def kappa(v: ArrayLike, z: ArrayLike) -> Float[Array, "..."]:
    """κ(v, z) of Vincent and Hansen (2014): `z` moved toward zero by `v`, stopping at zero.

    Args:
        v: How far each entry moves.
        z: The values.

    Returns:
        An array of the shape of `z`.

    Examples:
        >>> print(fl.prox.kappa(1.0, [3.0, 0.5, -2.0]))
        [ 2.  0. -1.]
    """
    return soft_threshold(z, v)


def kappa_norm_sq(v: ArrayLike, z: ArrayLike) -> Float[Array, ""]:
    """K(v, z) = ‖κ(v, z)‖², which tells whether the sparse group lasso selects a group.

    A group whose gradient at zero is g is optimal at zero exactly when √K(l1_threshold, g) is at
    most the group's threshold.

    Args:
        v: How far each entry moves toward zero.
        z: The values.

    Returns:
        The squared length.

    Examples:
        >>> print(fl.prox.kappa_norm_sq(1.0, [3.0, 0.5, -2.0]))
        5.0
    """
    return jnp.sum(kappa(v, z) ** 2)


def group(
    z: ArrayLike, threshold: ArrayLike, groups: ArrayLike | None = None
) -> Float[Array, "..."]:
    """The prox of the group lasso, Σ threshold_g·‖x_g‖₂, which shortens each group.

        z_g·max(1 − threshold_g/‖z_g‖₂, 0)

    Args:
        z: The values to shrink.
        threshold: One number, or one for each group in the sorted order of the labels.
        groups (array): A label for each row of `z`. By default all of `z` is one group.

    Returns:
        An array of the shape of `z`.

    Examples:
        >>> print(fl.prox.group([3.0, 4.0, 1.0], 2.5, groups=["a", "a", "b"]))
        [1.5 2.  0. ]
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
    """The prox of the sparse group lasso: `soft_threshold`, and then `group`.

    Args:
        z: The values to shrink.
        l1_threshold: That of `soft_threshold`.
        group_threshold: That of `group`.
        groups (array): A label for each row of `z`. By default all of `z` is one group.

    Returns:
        An array of the shape of `z`.

    Examples:
        >>> print(fl.prox.sparse_group([4.0, 5.0, 0.5], 1.0, 2.5))
        [1.5 2.  0. ]
    """
    return group(soft_threshold(z, l1_threshold), group_threshold, groups)


def total_variation(
    z: ArrayLike, threshold: ArrayLike, chains: ArrayLike | None = None
) -> Float[Array, "..."]:
    """The exact prox of the fusion penalty, Σⱼ thresholdⱼ·|xⱼ₊₁ − xⱼ|.

    Args:
        z: The values to flatten, along their first axis.
        threshold: One number, or one for each pair of consecutive entries.
        chains (array): A label for each entry. Pairs whose labels differ are not tied.

    Returns:
        An array of the shape of `z`.

    Examples:
        >>> print(fl.prox.total_variation([1.0, 2.0, 8.0, 9.0], 2.0))
        [2.5 2.5 7.5 7.5]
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
