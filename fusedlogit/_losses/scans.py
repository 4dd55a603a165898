"""Running sums and maxima that can begin anew: a loop on a CPU, and a tree elsewhere."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from .._parts import Numbers, namespace

Pair = PyTree  # values and their links, in NumPy or in JAX
Combine = Callable[[Pair, Pair], Pair]


def running_sum(values: Numbers, decay: Numbers, reverse: bool = False) -> Numbers:
    """`sᵢ = decayᵢ·sᵢ₋₁ + valuesᵢ` along the last axis."""

    def combine(left: Pair, right: Pair) -> Pair:
        return left[0] * right[1] + right[0], left[1] * right[1]

    return _scan(combine, values, decay, reverse)


def running_max(values: Numbers, continues: Numbers) -> Numbers:
    xp = namespace(values)

    def combine(left: Pair, right: Pair) -> Pair:
        return xp.where(right[1], xp.maximum(left[0], right[0]), right[0]), left[1] & right[1]

    return _scan(combine, values, continues, False)


def _scan(combine: Combine, values: Numbers, links: Numbers, reverse: bool) -> Numbers:
    """The first part of each prefix, under an associative `combine` of (value, link) pairs."""
    if namespace(values, links) is np:
        flip = slice(None, None, -1 if reverse else 1)
        values, links = (np.moveaxis(x, -1, 0)[flip] for x in np.broadcast_arrays(values, links))
        return np.moveaxis(_numpy_scan(combine, values.copy(), links.copy())[flip], 0, -1)

    def in_turn(values: jax.Array, links: jax.Array) -> jax.Array:
        def step(total: jax.Array, entry: Pair) -> Pair:
            return (combine((total, entry[1]), entry)[0],) * 2

        return lax.scan(step, jnp.zeros_like(values[0]), (values, links), reverse=reverse)[1]

    def as_a_tree(values: jax.Array, links: jax.Array) -> jax.Array:
        return lax.associative_scan(combine, (values, links), reverse=reverse)[0]

    return lax.platform_dependent(values, links, cpu=in_turn, default=as_a_tree)


def _numpy_scan(combine: Combine, values: np.ndarray, links: np.ndarray) -> np.ndarray:
    """In place, along the first axis, by halving: linear work in log n steps."""
    if len(values) > 1:
        even, odd = slice(0, len(values) - 1, 2), slice(1, None, 2)
        pairs = combine((values[even], links[even]), (values[odd], links[odd]))
        values[odd] = _numpy_scan(combine, *pairs)
        before = values[1:-1:2], links[1:-1:2]
        values[2::2] = combine(before, (values[2::2], links[2::2]))[0]
    return values
