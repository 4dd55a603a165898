"""Ranks and lists of indices without a sort: in NumPy, in a program, or inside a kernel."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._parts import Numbers, namespace
from .._xla.kernel import inside_kernel
from .._xla.tracing import varying_like
from .indexing import get, put


def quantile(
    values: Float[Numbers, "*r n"], weights: Numbers, mass: Numbers, bits: int = 32
) -> Float[Array, "*r"]:
    """The least value with `mass` at or below it, to so many bits of float32.

    This bisects on the values' bits, which takes XLA a tenth of the time of a sort.
    """
    raw = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.uint32)
    keys = jnp.where(raw >> 31 == 1, ~raw, raw | np.uint32(2**31))

    def set_bit(place: Array, low: Array) -> Array:
        trial = low | (np.uint32(2**31) >> place.astype(jnp.uint32))
        below = jnp.sum(jnp.where(keys < trial[..., None], weights, 0), -1, weights.dtype)
        return jnp.where(below < mass, trial, low)

    low = varying_like(jnp.zeros(values.shape[:-1], jnp.uint32), values, weights)
    low = lax.fori_loop(0, bits, set_bit, low)
    return jnp.min(jnp.where((keys >= low[..., None]) & (weights > 0), values, jnp.inf), axis=-1)


def among_largest(keys: Float[Numbers, " p"], count: Numbers) -> Bool[Numbers, " p"]:
    """At most `count` of the largest keys, without breaking a tie; and all the infinite ones."""
    if isinstance(keys, np.ndarray):
        bar = np.partition(keys, -count - 1)[-count - 1] if count < len(keys) else np.inf
    else:
        bar = quantile(keys, jnp.ones(len(keys), jnp.int32), len(keys) - count)
    return (keys > bar) | (keys == np.inf) | (count >= len(keys))


def listed(
    flags: Bool[Numbers, " p"], size: int, fill: int, limit: ArrayLike | None = None
) -> tuple[Int[Numbers, " size"], Int[Numbers, ""]]:
    """The places that are flagged, among the first `limit`, then `fill`; and how many there are."""
    if isinstance(flags, np.ndarray):
        places, found = np.full(size, fill, np.int32), np.flatnonzero(flags)[:size]
        places[: len(found)] = found
        return places, np.asarray(len(found), np.int32)
    if not inside_kernel():
        flags &= limit is None or jnp.arange(len(flags)) < limit
        places = jnp.flatnonzero(flags, size=size, fill_value=fill).astype(jnp.int32)
        return places, jnp.minimum(jnp.sum(flags, dtype=jnp.int32), size)

    def note(place: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        places, count = found
        return put(places, count, place), jnp.minimum(count + get(flags, place), size)

    first = (jnp.zeros(size + 1, jnp.int32), jnp.int32(0))
    places, count = lax.fori_loop(0, len(flags) if limit is None else limit, note, first)
    return jnp.where(jnp.arange(size) < count, places[:size], fill), count


def positions(members: Int[Numbers, " m"], size: int) -> Int[Numbers, " size"]:
    """Where each of `range(size)` stands in `members`, or `m` if it is not there."""
    xp = namespace(members)
    found, places = xp.full(size, len(members), np.int32), xp.arange(len(members), dtype=np.int32)
    if xp is np:
        found[members] = places
        return found
    if not inside_kernel():
        return found.at[members].set(places)
    return lax.fori_loop(0, len(members), lambda i, found: put(found, get(members, i), i), found)
