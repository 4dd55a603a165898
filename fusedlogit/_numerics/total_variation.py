"""The total-variation prox by an active-set method on the signs of the jumps.

Given the signs, each flat segment's value is a mean and the dual is a cumulative sum. A pass drops
the jumps that point the wrong way and adds those whose dual exceeds its limit. That usually settles
in a few passes but can cycle, so later passes change upward jumps only once the downward ones are
settled. This is nested policy iteration on an M-matrix, which is monotone and so finite.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._xla.tracing import varying_like

_FREE_PASSES = 40

Row = Float[Array, " m"]
Pair = tuple[Array, Array]


@jax.jit
def denoise(rows: Float[Array, "K m"], limits: Row, guess: Float[Array, "K m"]) -> Array:
    """The prox of each row. `limits[j]` ties entries j and j + 1, and the last limit is zero.

    The search starts from the jumps of `guess`, which affects only the time taken.
    """
    if len(rows) == 1:
        return _denoise_row(rows[0], limits, guess[0])[0][None]
    return jax.vmap(_denoise_row, in_axes=(0, None, 0))(rows, limits, guess)[0]


@jax.custom_jvp
def _denoise_row(values: Row, limits: Row, guess: Row) -> tuple[Row, Row]:
    return _search(values, limits, guess)


@_denoise_row.defjvp
def _with_fixed_signs(
    primals: tuple[Row, Row, Row], tangents: tuple[Row, Row, Row]
) -> tuple[Pair, Pair]:
    levels, signs = _denoise_row(*primals)
    _, (change, _) = jax.jvp(lambda v, limits: _levels(v, limits, signs), primals[:2], tangents[:2])
    return (levels, signs), (change, jnp.zeros_like(signs))


def segment_means(values: Row, ends: Bool[Array, " m"]) -> Row:
    """Replace each value by the mean of its run; `ends` marks the last entry of every run."""
    return _means_and_excess(values, ends)[0]


def _means_and_excess(values: Row, ends: Bool[Array, " m"]) -> tuple[Row, Row]:
    """The runs' means, and the running sums of the means less the values."""
    return lax.platform_dependent(values, ends, cpu=_by_scanning, default=_by_scattering)


def _by_scanning(values: Row, ends: Bool[Array, " m"]) -> tuple[Row, Row]:
    """Two scalar loops, which on a CPU are six times as fast as sums and scatters."""
    zero = varying_like(jnp.zeros((), values.dtype), values, ends)

    def add(total: tuple[Array, Array], entry: tuple[Array, Array]) -> tuple[Pair, Pair]:
        running = (total[0] + entry[0], total[1] + 1)
        return (jnp.where(entry[1], 0, running[0]), jnp.where(entry[1], 0, running[1])), running

    def carry_back(mean: Array, entry: tuple[Array, Array]) -> tuple[Array, Array]:
        mean = jnp.where(entry[1], entry[0], mean)
        return mean, mean

    sums, counts = lax.scan(add, (zero, zero), (values, ends))[1]
    means = lax.scan(carry_back, zero, (sums / counts, ends), reverse=True)[1]
    return means, counts * means - sums


def _by_scattering(values: Row, ends: Bool[Array, " m"]) -> tuple[Row, Row]:
    segment = jnp.cumsum(ends, dtype=jnp.int32) - ends
    pairs = jnp.stack([values, jnp.ones_like(values)], axis=1)
    totals = jax.ops.segment_sum(pairs, segment, len(values), indices_are_sorted=True)
    means = (totals[:, 0] / jnp.maximum(totals[:, 1], 1))[segment]
    return means, jnp.cumsum(means - values)


def _levels(values: Row, limits: Row, signs: Row) -> tuple[Row, Row]:
    """The solution if the jumps have these signs, and the dual between the jumps."""
    pull = jnp.where(signs == 0, 0, limits) * signs  # a limit may be infinite
    return _means_and_excess(values + pull - jnp.roll(pull, 1), (signs != 0) | (limits == 0))


def _search(
    values: Row, limits: Row, guess: Row, free_passes: int = _FREE_PASSES
) -> tuple[Row, Row]:
    """The solution, and the signs of its jumps."""
    size = len(values)
    rounding = 4 * jnp.finfo(values.dtype).eps * jnp.max(jnp.abs(values))
    # No dual exceeds this, so a larger limit can hold no jump; trying one would only lose digits.
    can_jump = (limits > 0) & (limits <= 2 * jnp.sum(jnp.abs(values)))

    def improve(state: tuple[Row, Array, Array, Row]) -> tuple[Row, Array, Array, Row]:
        signs, passes, _, _ = state
        levels, dual = _levels(values, limits, signs)
        # Without the allowance, rounding could add and drop a tied jump for ever.
        allowance = rounding * jnp.maximum(passes - free_passes + 1, 1)
        added = jnp.where(can_jump & (jnp.abs(dual) > limits + allowance), jnp.sign(dual), 0)
        kept = jnp.where(signs * (jnp.roll(levels, -1) - levels) > 0, signs, 0)
        wanted = jnp.where(signs == 0, added, kept)
        downward = (wanted != signs) & (jnp.minimum(wanted, signs) < 0)
        careful = (passes >= free_passes) & jnp.any(downward)
        updated = jnp.where(careful & ~downward, signs, wanted)
        return updated, passes + 1, jnp.any(updated != signs), levels

    most_passes = min(free_passes + (size + 2) ** 2, 2**31 - 1)
    start = jnp.where(can_jump, jnp.sign(jnp.roll(guess, -1) - guess), 0)
    state = varying_like((start, jnp.int32(0), jnp.array(True), values))
    signs, _, unsettled, levels = lax.while_loop(
        lambda s: s[2] & (s[1] < most_passes), improve, state
    )
    return jnp.where(unsettled, jnp.nan, levels), signs
