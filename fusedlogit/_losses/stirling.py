"""What remains of `log` and `log Γ` when their leading terms are taken off, without cancellation.

    R(u) = log Γ(z) − (z − ½)·log z + z − ½·log 2π = u/12 − u³/360 + …,  u = 1/z

The series serves from z = 8, and `Γ(z + 1) = z·Γ(z)` brings a smaller z there.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from .._parts import Numbers, namespace

_SERIES = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260, 7: -1 / 1680, 9: 1 / 1188, 11: -691 / 360360}
_SHIFT = 8
_NEAR = 0.1


def _polynomial(x: Numbers, coefficients: Sequence[float]) -> Numbers:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def _atanh_tail(x: Numbers) -> Numbers:
    """`T` in `log(1 + x) = 2t + t³·T`, where `t = x/(2 + x)`."""
    return _polynomial((x / (2 + x)) ** 2, [2 / power for power in range(3, 15, 2)])


def log_over(x: Numbers, ratio: Numbers) -> Numbers:
    """`log(1 + x)/x`. The `ratio` is `1 + x`, with its own digits where that is small."""
    xp = namespace(x)
    is_near = xp.abs(x) < _NEAR
    near = xp.where(is_near, x, 0)
    series = (2 + (near / (2 + near)) ** 2 * _atanh_tail(near)) / (2 + near)
    return xp.where(is_near, series, xp.log(ratio) / xp.where(is_near, 1, x))


def log_defect(x: Array, ratio: Array) -> Array:
    """`(x − log(1 + x))/x²`, for the same arguments."""
    is_near = jnp.abs(x) < _NEAR
    near, far = jnp.where(is_near, x, 0), jnp.where(is_near, 1, x)
    series = (1 - near / (2 + near) ** 2 * _atanh_tail(near)) / (2 + near)
    return jnp.where(is_near, series, (1 - jnp.log(ratio) / far) / far)


def remainder(u: Numbers) -> Numbers:
    xp = namespace(u)
    is_small = u * _SHIFT <= 1
    z = 1 / xp.where(is_small, 1, u)
    shifted = 1 / (z + _SHIFT)
    product = math.prod((z + j) * shifted for j in range(1, _SHIFT))
    shift = -(z + 0.5) * xp.log(z * shifted) - xp.log(product) - _SHIFT
    u = xp.where(is_small, u, shifted)
    return u * _polynomial(u**2, [*_SERIES.values()]) + xp.where(is_small, 0, shift)


def remainder_slopes(u: Array) -> tuple[Array, Array]:
    """`R′(u)` and `u·R″(u)`, for a vector."""
    is_small = u * _SHIFT <= 1
    z = 1 / jnp.where(is_small, 1, u)
    v = jnp.where(is_small, u, 1 / (z + _SHIFT))
    first = _polynomial(v**2, [k * c for k, c in _SERIES.items()])
    second = _polynomial(v**2, [k * (k - 1) * c for k, c in _SERIES.items()])
    # The derivatives in z, which the recurrence carries back.
    steps = 1 / (z[None] + jnp.arange(1, _SHIFT, dtype=u.dtype)[:, None])
    slope = -(v**2) * first - jnp.log(z * v) - (v + 1 / z) / 2 - jnp.sum(steps, axis=0)
    bend = v**3 * (2 * first + second) + v - 1 / z + (v**2 + 1 / z**2) / 2
    bend += jnp.sum(steps**2, axis=0)
    return (
        jnp.where(is_small, first, -(z**2) * slope),
        jnp.where(is_small, second, z**2 * (2 * slope + z * bend)),
    )
