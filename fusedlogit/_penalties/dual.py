"""The prox of `h(x) + Σ limitsᵣ·|Dx|ᵣ + Σ gᵢ(x)`, from the separate proxes of `h` and each `gᵢ`.

    x(u) = prox_h(v − step·(Dᵀu₀ + Σ uᵢ)),  u ← prox of the conjugates at u + rate·(Dx, x, x, …)

This is accelerated ascent on the dual: Beck and Teboulle (2014), "A fast dual proximal gradient
algorithm for convex minimization and applications". If `D·Dᵀ` is banded it alternates with Newton
steps inside the box, as in Moré and Toraldo (1991), "On the solution of large quadratic programming
problems with bound constraints"; long runs of higher differences need those.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from .._numerics.krylov import least_norm_solve
from .._parts import Numbers
from .._runtime.indexing import block_max, take
from .._xla.tracing import varying_like
from .differences import Differences, PerRow, each_class
from .summed import Terms
from .terms import PerSlot, ProxTerm, Theta

_MOST_STEPS = 200_000
_BURST, _NEWTON_STEPS, _HALVINGS = 8, 12, 12
# A rough prox may be off by this share of its distance from the point that it moves.
_ROUGH = 0.1


class Duals(NamedTuple):
    """The dual variables. As subgradients, they remain a good start when the step changes."""

    rows: PerRow
    others: tuple[Theta, ...]


class _Ascent(NamedTuple):
    duals: Duals
    ahead: Duals
    streak: Array


class Split(NamedTuple):
    """One prox to solve. `step` is constant within the blocks that `leaders` names."""

    outer: Terms
    matrix: Differences
    limits: PerRow
    others: tuple[ProxTerm, ...]
    leaders: Numbers
    v: Theta
    step: PerSlot

    def pull(self, duals: Duals) -> Theta:
        return sum(duals.others, self.matrix.adjoint(duals.rows))

    def image(self, theta: Theta) -> Duals:
        return Duals(self.matrix.apply(theta), (theta,) * len(self.others))

    def primal(self, duals: Duals, hint: PyTree) -> tuple[Theta, PyTree]:
        return self.outer.hinted_prox(self.v - self.step[None] * self.pull(duals), self.step, hint)

    def rates(self) -> Duals:
        """Gershgorin's bound on the dual's curvature, inverted."""
        sizes = self.matrix.mapped(jnp.abs)
        load = self.step * (sizes.adjoint(jnp.ones_like(self.limits)) + len(self.others))
        bounds = Duals(
            sizes.apply(load), (jnp.asarray(block_max(load, self.leaders)),) * len(self.others)
        )
        return jax.tree.map(lambda x: 1 / jnp.where(x > 0, x, 1)[None], bounds)

    def project(self, duals: Duals, rates: Duals) -> Duals:
        """The prox of the conjugates, by Moreau's identity."""
        others = (
            dual - rate * term.prox(dual / rate, 1 / rate[0], term.hint(jnp.zeros_like(dual)))
            for term, dual, rate in zip(self.others, duals.others, rates.others, strict=True)
        )
        return Duals(self._clip(duals.rows), tuple(others))

    def _clip(self, rows: PerRow) -> PerRow:
        limits = self.limits[None]
        return jnp.where(jnp.abs(rows) < limits, rows, jnp.sign(rows) * limits)

    def ascend(self, duals: Duals, rates: Duals, theta: Theta) -> Duals:
        moved = jax.tree.map(lambda u, rate, x: u + rate * x, duals, rates, self.image(theta))
        return self.project(moved, rates)

    def size(self, duals: Duals) -> PerSlot:
        """In each block, the size of the numbers that add up to the answer, and so of its error."""
        sizes = self._replace(matrix=self.matrix.mapped(jnp.abs))
        parts = jnp.abs(self.v) + self.step[None] * sizes.pull(jax.tree.map(jnp.abs, duals))
        return jnp.asarray(block_max(jnp.max(parts, axis=0), self.leaders))


def search(
    split: Split, duals: Duals, hint: PyTree, near: Theta | None = None
) -> tuple[Theta, Duals, PyTree]:
    """The prox, its duals, and the next hint. The prox is NaN if the search does not converge.

    It is exact to rounding, unless `near` is given. Then it only serves as a step from that point,
    and may be off by a small share of the step.
    """
    rates, eps = split.rates(), float(jnp.finfo(split.v.dtype).eps)
    reach = split._replace(matrix=split.matrix.mapped(jnp.abs)).image
    is_banded = split.matrix.bandwidth is not None

    def iterate(_: Array, state: tuple[_Ascent, PyTree]) -> tuple[_Ascent, PyTree]:
        (old, ahead, streak), hint = state
        theta, hint = split.primal(ahead, hint)
        new = split.ascend(ahead, rates, theta)
        turn = _total(lambda a, b, c, rate: (b - a) * (b - c) / rate, ahead, new, old, rates)
        streak = jnp.where(turn < 0, 0, streak + 1)
        ahead = jax.tree.map(lambda b, c: b + streak / (streak + 3) * (b - c), new, old)
        return _Ascent(new, ahead, streak), hint

    def cycle(loop: PyTree) -> PyTree:
        state, hint, _, count, _ = loop
        state, hint = lax.fori_loop(0, jnp.where(count > 0, _BURST, 0), iterate, (state, hint))
        if is_banded:
            rows, is_new = _newton(split, state.duals, hint)
            ahead = jnp.where(is_new, rows, state.ahead.rows)
            duals = state.duals._replace(rows=rows)
            state = _Ascent(duals, state.ahead._replace(rows=ahead), state.streak)
        theta, hint = split.primal(state.duals, hint)
        new = split.ascend(state.duals, rates, theta)
        gaps = jax.tree.map(lambda a, b, rate: jnp.abs(b - a) / rate, state.duals, new, rates)
        floor = reach(eps**0.9 * split.size(state.duals)[None])
        is_done = _total(lambda gap, floor: gap > floor, gaps, floor) == 0
        if near is not None:
            # A slow ascent is further from its end than its gaps suggest, hence the count.
            error = _total(lambda gap, rate: rate * gap**2, gaps, rates) * (1 + count) ** 2
            is_done |= (count > 0) & (error < _ROUGH**2 * jnp.sum((theta - near) ** 2 / step))
        return state, hint, theta, count + 1, is_done

    def unfinished(loop: PyTree) -> Array:
        return ~loop[-1] & (loop[-2] < _MOST_STEPS // _BURST)

    step, duals = split.step[None], split.project(duals, rates)
    first = _Ascent(duals, duals, jnp.zeros((), split.v.dtype))
    loop = varying_like((first, hint, split.v, jnp.int32(0), jnp.asarray(False)), split)
    state, hint, theta, _, is_done = lax.while_loop(unfinished, cycle, loop)
    return jnp.where(is_done, theta, jnp.nan), state.duals, hint


def _total(function: Callable[..., Array], *trees: Duals) -> Array:
    return sum(map(jnp.sum, jax.tree.leaves(jax.tree.map(function, *trees))), jnp.asarray(0))


def _newton(split: Split, duals: Duals, hint: PyTree) -> tuple[PerRow, Array]:
    """Newton steps on the rows inside their limits, until one meets no further limit."""
    matrix, owners = split.matrix, take(split.leaders, split.matrix.columns[0])

    def in_blocks(values: PerRow) -> PerRow:
        return take(jnp.zeros_like(split.v).at[:, owners].add(values), owners)

    def slope(rows: PerRow) -> PerRow:
        return matrix.apply(split.primal(duals._replace(rows=rows), hint)[0])

    def advance(loop: tuple[PerRow, Array, Array]) -> tuple[PerRow, Array, Array]:
        rows = loop[0]
        inner = split.v - split.step[None] * split.pull(duals._replace(rows=rows))
        theta, follows = jax.jvp(
            lambda v: split.outer.hinted_prox(v, split.step, hint)[0], (inner,), (1 + 0 * inner,)
        )
        gradient, weights = matrix.apply(theta), split.step[None] * jnp.clip(follows, 0, 1)
        inside = (jnp.abs(rows) < split.limits[None]) & (matrix.mapped(jnp.abs).apply(weights) > 0)
        direction = inside * each_class(
            lambda matrix, weights, inside, rhs: matrix.gram(weights, inside).solve(inside * rhs),
            matrix, weights, inside, gradient,
        )  # fmt: skip

        def halve(state: tuple[PerRow, PerRow, Array]) -> tuple[PerRow, PerRow, Array]:
            found, length, count = state
            trial = split._clip(rows + length * direction)
            first, last = (in_blocks(g * (trial - rows)) for g in (gradient, slope(trial)))
            is_good = (length > 0) & (first >= 0) & (last >= -0.9 * first)
            return jnp.where(is_good, trial, found), jnp.where(is_good, 0, length / 4), count + 1

        state = varying_like((rows, jnp.ones_like(rows), jnp.int32(0)), direction)
        found = lax.while_loop(lambda s: jnp.any(s[1] > 0) & (s[2] < _HALVINGS), halve, state)[0]
        return found, jnp.any(inside & (jnp.abs(found) >= split.limits[None])), loop[2] + 1

    loop = varying_like((duals.rows, jnp.asarray(True), jnp.int32(0)), split)
    rows = lax.while_loop(lambda s: s[1] & (s[2] < _NEWTON_STEPS), advance, loop)[0]
    return rows, in_blocks(jnp.abs(rows - duals.rows)) > 0


@jax.custom_jvp
def at_fixed_point(split: Split, duals: Duals, hint: PyTree) -> Duals:
    """The optimal duals, with the derivatives of the ascent's fixed point: as in `derivative.py`,
    with `P` the Jacobian of the projection and `H` the dual's curvature."""
    return duals


@at_fixed_point.defjvp
def _fixed_point_jvp(
    primals: tuple[Split, Duals, PyTree], tangents: tuple[Split, Duals, PyTree]
) -> tuple[Duals, Duals]:
    from jax.flatten_util import ravel_pytree

    split, duals, hint = primals[0], at_fixed_point(*primals), primals[2]
    rates = lax.stop_gradient(split.rates())
    point, unravel = ravel_pytree(duals)
    rate = ravel_pytree(jax.tree.map(lambda r, u: jnp.broadcast_to(r, u.shape), rates, duals))[0]
    root = jnp.sqrt(rate)

    def moved(split: Split, flat: Float[Array, " u"]) -> Float[Array, " u"]:
        return flat + rate * ravel_pytree(split.image(split.primal(unravel(flat), hint)[0]))[0]

    def projected(split: Split, flat: Float[Array, " u"]) -> Float[Array, " u"]:
        return ravel_pytree(split.project(unravel(flat), rates))[0]

    inner, step = jax.linearize(lambda u: moved(split, u), point)
    jacobian = jax.linearize(lambda u: projected(split, u), inner)[1]

    def system(z: Float[Array, " u"]) -> Float[Array, " u"]:
        active = jacobian(root * z)
        return (active - jacobian(step(active))) / root

    change = jax.jvp(lambda s: projected(s, moved(s, point)), (split,), (tangents[0],))[1]
    rhs = jacobian(step(change)) / root
    correction = lax.custom_linear_solve(system, rhs, least_norm_solve, symmetric=True)
    return duals, unravel(change + jacobian(root * correction))
