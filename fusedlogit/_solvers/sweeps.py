"""Coordinate and block descent on a quadratic model of the loss, plus the penalty.

    θⱼ ← prox(θⱼ − gⱼ/cⱼ, 1/cⱼ),  for the model's gradient gⱼ and curvature cⱼ in slot j

Friedman, Hastie and Tibshirani (2010), "Regularization paths for generalized linear models via
coordinate descent". Between sweeps, a line search along the move of the last two makes this a
method of parallel tangents (Shah, Buehler and Kempthorne, 1964), which on a quadratic is akin to
conjugate gradients.

Each sweep takes the slots in another order. One fixed order is slower, by up to a factor of their
number squared, if the columns share a component such as a batch effect: Lee and Wright (2019),
"Random permutations fix a worst case for cyclic coordinate descent".
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from .._losses.base import Product, Scalar
from .._parts import either
from .._penalties.group import NormTerm
from .._penalties.summed import Terms
from .._penalties.terms import PerSlot, Theta
from .._runtime.indexing import get, over_blocks, put, take
from .._runtime.selecting import listed

_MOST_SWEEPS = 150
_SEARCH_STEPS = 3
_LONGEST_SEARCH = 30.0
# A sweep strides round the list of slots. A prime stride, longer than the list, visits each once.
_PRIMES = (
    200149903, 709360019, 962585179, 687583849, 577803329, 336717701, 166778641, 334906321,
    780973951, 684368327, 849146527, 606403933, 184904833, 903680593, 862732477, 911195599,
)  # fmt: skip


class QuadraticModel(eqx.Module):
    """The Hessian of a model. Its `image` is the product with the move so far, in whatever space
    is the cheapest to update, and `move` is that move in the same space."""

    curvature: PerSlot
    # From a move to its true image, if `push` only uses a bound on the Hessian.
    hessian: Product | None = eqx.field(static=True)

    @abc.abstractmethod
    def zero(self) -> Array:
        """The image of no move."""

    @abc.abstractmethod
    def pull(self, slot: Array, image: Array) -> Float[Array, "K 1"]:
        """What the move so far adds to a slot's gradient."""

    @abc.abstractmethod
    def push(self, slot: Array, change: Float[Array, "K 1"], image: Array) -> Array:
        """The image after a slot's coefficients have changed."""

    @abc.abstractmethod
    def move(self, change: Theta, image: Array) -> Array:
        """The move that made this change in the coefficients and in the image."""

    def opened(self, image: Array) -> PyTree:
        """The form in which `pull` and `push` take the image during a sweep."""
        return image

    def closed(self, image: PyTree) -> Array:
        """The inverse of `opened`."""
        return image


class Active(NamedTuple):
    """The slots to visit: the first `size` of `slots`, with the members of a block together."""

    slots: Int[Array, " m"]
    size: Int[Array, ""]

    @classmethod
    def of(cls, terms: Terms, theta: Theta, move: Theta, size: Array) -> "Active":
        """Among the first `size` slots, those that are or would be in use; and the intercept's."""
        used = jnp.max(jnp.abs(theta) + jnp.abs(move), axis=0)
        slots, count = listed(terms.block_max(used) > 0, len(used), len(used) - 1, size)
        return cls(jnp.asarray(slots), jnp.asarray(count) + 1)


class _Iterate(NamedTuple):
    theta: Theta
    image: Array
    move: Array | None  # only if it cannot be read off the other two


class _Sweep(NamedTuple):
    """What a sweep reads. It writes to other arrays, or XLA would copy these at every visit."""

    model: QuadraticModel
    terms: Terms
    active: Active
    stride: Int[Array, ""]
    gradient: Theta
    theta: Theta
    metric: PerSlot

    def after(self, place: Array) -> Array:
        place, size = place + self.stride, self.active.size
        return jnp.where(place < size, place, place - size)


class _Pass(NamedTuple):
    theta: Theta
    image: PyTree  # as the model has opened it
    step: PerSlot
    residual: Scalar  # squared


# The starts of the last two sweeps, the point, the step lengths, the residual and the count.
_Loop = tuple[tuple[_Iterate, _Iterate], _Iterate, PerSlot, Scalar, Array]


def descend(
    model: QuadraticModel,
    terms: Terms,
    metric: PerSlot,
    active: Active,
    start: Theta,
    gradient: Theta,
    goal: Scalar,
) -> Theta:
    """Sweep until the residual is within `goal`. `gradient` is that of the loss at `start`."""
    visit = _by_slots if terms.blocks is None else _by_blocks

    def iterate(loop: _Loop) -> _Loop:
        before, now, step, _, sweeps = loop
        along = jax.tree.map(jnp.subtract, now, before[0])
        length = _search(model, terms, gradient, now, along)
        begin = jax.tree.map(lambda x, d: x + length.astype(x.dtype) * d, now, along)
        stride = lax.rem(get(jnp.array(_PRIMES, jnp.int32), sweeps & 15), active.size)
        sweep = _Sweep(model, terms, active, stride, gradient, begin.theta, metric)
        opened = model.opened(begin.image)
        end = visit(sweep, _Pass(begin.theta, opened, step, jnp.zeros_like(goal)))
        reached = _Iterate(end.theta, model.closed(end.image), None)
        if model.hessian is not None:
            move = begin.move + model.move(end.theta - begin.theta, reached.image - begin.image)
            reached = _Iterate(end.theta, model.hessian(move), move)
        return (before[1], begin), reached, end.step, end.residual, sweeps + 1

    def unfinished(loop: _Loop) -> Array:
        return (loop[3] > goal**2) & (loop[4] < _MOST_SWEEPS)

    first = _Iterate(start, model.zero(), None if model.hessian is None else model.zero())
    curvature = terms.block_max(model.curvature + terms.diagonal(metric))
    step = 1 / jnp.where(curvature > 0, curvature, metric)
    loop = ((first, first), first, step, jnp.full_like(goal, jnp.inf), jnp.int32(0))
    return lax.while_loop(unfinished, iterate, loop)[1].theta


def _search(
    model: QuadraticModel, terms: Terms, gradient: Theta, at: _Iterate, along: _Iterate
) -> Scalar:
    """The length that about minimises the model along a direction, by secants on its slope."""
    move = model.move(along.theta, along.image) if along.move is None else along.move
    slope = jnp.sum(gradient * along.theta).astype(move.dtype) + _inner(move, at.image)
    curvature = _inner(move, along.image)

    def refine(loop: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
        count, trial, first, _ = loop
        theta = at.theta + trial.astype(at.theta.dtype) * along.theta
        value, rise = jax.jvp(terms.value, (theta,), (along.theta,))
        here = jnp.where(value < jnp.inf, slope + trial * curvature + rise, jnp.inf)
        here, is_first = here.astype(trial.dtype), count == 0
        secant = jnp.maximum(trial * first / (first - here), trial / 4)
        following = jnp.minimum(jnp.where(is_first, -here / curvature, secant), _LONGEST_SEARCH)
        best = jnp.where((here < -0.3 * first) & ~is_first, trial, 0)
        return count + 1, following, jnp.where(is_first, here, first), best

    def unfinished(loop: tuple[Scalar, ...]) -> Array:
        return (loop[0] < _SEARCH_STEPS) & (loop[1] > 0) & (loop[3] == 0) & (curvature > 0)

    zero = jnp.zeros_like(slope)
    # The first trial is just past the point, where a kink that it sits on has its slope.
    return lax.while_loop(unfinished, refine, (jnp.int32(0), zero + 1e-4, zero, zero))[3]


def _inner(left: Array, right: Array) -> Scalar:
    return jnp.sum((left * right).ravel())


def _target(
    sweep: _Sweep, terms: Terms, slot: Array, image: Array, step: Array
) -> Float[Array, "K 1"]:
    """One slot's prox-gradient step."""
    terms, old = terms.at(slot), get(sweep.theta, slot, 1, keep=True)
    own = get(sweep.gradient, slot, 1, keep=True) + sweep.model.pull(slot, image).astype(old.dtype)
    return terms.prox(old - step * terms.add_gradient(own, old), step[None])


def _moved(sweep: _Sweep, slot: Array, new: Array, now: _Pass, step: Array) -> _Pass:
    def move(theta: Theta, image: Array, residual: Scalar) -> tuple[Theta, Array, Scalar]:
        residual += jnp.sum(change**2) / (step**2 * get(sweep.metric, slot))
        image = sweep.model.push(slot, change.astype(jax.tree.leaves(image)[0].dtype), image)
        return put(theta, slot, new, 1), image, residual

    change = new - get(sweep.theta, slot, 1, keep=True)
    theta, image, residual = lax.cond(
        jnp.any(change != 0), move, lambda *same: same, now.theta, now.image, now.residual
    )
    return _Pass(theta, image, now.step, residual)


def _by_slots(sweep: _Sweep, first: _Pass) -> _Pass:
    def visit(_: Array, loop: tuple[Array, _Pass]) -> tuple[Array, _Pass]:
        place, now = loop
        slot = get(sweep.active.slots, place)
        step = get(first.step, slot)
        new = _target(sweep, sweep.terms, slot, now.image, step)
        return sweep.after(place), _moved(sweep, slot, new, now, step)

    return lax.fori_loop(0, sweep.active.size, visit, (jnp.zeros_like(sweep.stride), first))[1]


def _by_blocks(sweep: _Sweep, first: _Pass) -> _Pass:
    """A prox-gradient step on each block. Its length starts at the shortest of its slots', and is
    cut to suit the curvature along any step which proves too long."""
    terms, (slots, count) = sweep.terms, sweep.active
    (joint,) = (term for term in terms.of_kind(NormTerm) if term.blocks is not None)
    separate = Terms(term for term in terms.terms if term is not joint)
    leaders = jnp.asarray(terms.blocks)
    sizes = take(over_blocks(jnp.ones_like(leaders), leaders), leaders)

    def is_inside_block(place: Array) -> Array:
        return (place > 0) & (get(leaders, get(slots, place)) != get(slots, place))

    def visit(loop: tuple[Array, Array, Theta, _Pass]) -> tuple[Array, Array, Theta, _Pass]:
        _, begin, targets, now = loop
        leader = get(slots, begin)
        end, step = jnp.minimum(begin + get(sizes, leader), count), get(first.step, leader)

        def aim(i: Array, aimed: tuple[Theta, Scalar]) -> tuple[Theta, Scalar]:
            new = _target(sweep, separate, get(slots, i), now.image, step)
            return put(aimed[0], get(slots, i), new, 1), aimed[1] + jnp.sum(new**2)

        targets, squares = lax.fori_loop(begin, end, aim, (targets, 0 * step))
        factor = joint.at(leader).shrinkage(squares, step)[None]

        def move(i: Array, now: _Pass) -> _Pass:
            slot = get(slots, i)
            return _moved(sweep, slot, factor * get(targets, slot, 1, keep=True), now, step)

        def undo(i: Array, theta: Theta) -> Theta:
            return put(theta, get(slots, i), get(sweep.theta, get(slots, i), 1), 1)

        moved = lax.fori_loop(begin, end, move, now._replace(residual=0 * step))
        change = jnp.where((leaders == leader)[None], moved.theta - sweep.theta, 0)
        image = sweep.model.closed(moved.image) - sweep.model.closed(now.image)
        length = moved.residual * step**2 * get(sweep.metric, leader)
        seen = _inner(sweep.model.move(change, image), image).astype(step.dtype) / length
        is_too_long = seen * step > 1.8
        return (
            jnp.int32(1),
            lax.while_loop(is_inside_block, sweep.after, sweep.after(begin)),
            targets,
            _Pass(
                lax.fori_loop(begin, jnp.where(is_too_long, end, begin), undo, moved.theta),
                either(is_too_long, now.image, moved.image),
                put(now.step, leader, jnp.where(seen * step > 1, 1 / seen, step)),
                now.residual + moved.residual,
            ),
        )

    loop = (jnp.int32(0), jnp.int32(0), jnp.zeros_like(first.theta), first)
    return lax.while_loop(lambda loop: (loop[0] == 0) | (loop[1] > 0), visit, loop)[3]
