"""The penalty's side of a Newton step on chains: a tridiagonal quadratic plus terms with a prox.

Think of slots as beads, each tied to its place by a spring and to the next bead by another.
Gaussian elimination passes a stiffness and a load from each bead to the next. A bead at a kink is
fixed, and fused beads are joined rigidly.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from .._losses.base import Predictor
from .._matrices.columns import DenseColumns
from .._penalties.summed import Terms
from .._penalties.terms import PerSlot, Theta
from .._runtime.indexing import get, put
from .._xla.kernel import one_kernel

_FREE_PASSES, _MOST_PASSES = 12, 500
_BLOCK = 8  # squares that are added in one pass over the matrix

Message = tuple[Array, Array]  # a stiffness and a load
Flags = tuple[Array, Array]  # some slot would change; the next pass is to let slots fall
Squares = Float[Array, "K n n"]


class Minimum(NamedTuple):
    theta: Theta
    hint: PyTree  # for the prox


class Chain(NamedTuple):
    """The Hessian of the quadratic terms, or a bound on it, plus a positive diagonal."""

    terms: Terms
    own: PerSlot
    links: PerSlot  # from each slot to the next

    @classmethod
    def of(cls, terms: Terms, extra: PerSlot) -> Self:
        links = -terms.superdiagonal(extra)
        own = jnp.maximum(terms.diagonal(extra) - links - jnp.roll(links, 1), 0) + extra
        return cls(terms, terms.block_max(own), links)

    def minimum(self, start: Theta, gradient: Theta, near: Minimum) -> Minimum:
        """Of the terms with a prox, plus the quadratic that has this gradient at `start`."""
        if self.terms.couples:
            return near._replace(theta=_by_messages(self, start, gradient, near.theta))
        step = 1 / self.own
        return Minimum(*self.terms.hinted_prox(start - step[None] * gradient, step, near.hint))

    def compliance(
        self, columns: DenseColumns, theta: Theta, force: Theta
    ) -> tuple[Squares, Predictor]:
        """`X·J·Xᵀ` and `X·J·force`. With the zeros and ties of `theta`, `−J` is the derivative of
        the minimum in the gradient."""
        classes = (self.terms.kinks(theta)[0], self.terms.ties(theta), force)
        return lax.map(lambda own: _compliance(self.own, self.links, columns, _Face(*own)), classes)


@one_kernel
def _by_messages(chain: Chain, start: Theta, gradient: Theta, guess: Theta) -> Theta:
    """Passes run along the chain and back, until one fixes and frees no slot.

    Each slot decides by the message just made on one side, and the last one from the other. So the
    edge of a run can move any distance in one pass. That can cycle, so later passes raise slots
    only once none would fall: nested policy iteration on an M-matrix, which is finite.
    """
    size, proximal = len(chain.own), Terms(chain.terms.kinked)

    def one_pass(loop: tuple[Array, Flags, Array]) -> tuple[Array, Flags, Array]:
        count, (_, has_fallen), last = loop
        is_forward, is_free = count % 2 == 0, (count > 0) & (count < _FREE_PASSES)
        may_rise, may_fall = is_free | ((count > 0) & ~has_fallen), is_free | has_fallen

        def visit(i: Array, state: tuple[Message, Flags, Array]) -> tuple[Message, Flags, Array]:
            near, (is_unsettled, has_fallen), found = state
            slot = jnp.where(is_forward, i, size - 1 - i)
            link = get(chain.links, jnp.where(is_forward, slot, jnp.maximum(slot - 1, 0)))
            terms, (old, *far) = proximal.at(slot), get(last, slot)[:, :, None]
            origin, pull = (get(x, slot, 1, keep=True) for x in (start, gradient))
            stiffness, load = near[0] + get(chain.own, slot), near[1] - pull
            step, was_fixed = 1 / (stiffness + far[0]), terms.kinks(old)[0]
            new = _prox_by_class(terms, origin + (load + far[1]) * step, step)
            new = jnp.where(was_fixed, new, terms.hold(old, new))
            changes = jnp.where(was_fixed, new != old, terms.kinks(new)[0])
            # A slot that stops at a kink would otherwise have gone past it.
            falls = changes & ((new < old) == was_fixed)
            new = jnp.where(changes & ~jnp.where(falls, may_fall, may_rise), old, new)
            is_fixed, share = terms.kinks(new)[0], link / (link + stiffness)
            load -= jax.grad(terms.value)(new)
            onward = (
                jnp.where(is_fixed, link, share * stiffness),
                jnp.where(is_fixed, link * (new - origin), share * load),
            )
            flags = (is_unsettled | jnp.any(changes), has_fallen | jnp.any(falls))
            return onward, flags, put(found, slot, jnp.stack([new, *near])[:, :, 0])

        none = jnp.zeros_like(start[:, :1])
        state = ((none, none), (count == 0, may_rise), jnp.zeros_like(last))
        return count + 1, *lax.fori_loop(0, size, visit, state)[1:]

    first = jnp.stack([guess.T, 0 * guess.T, 0 * guess.T], axis=1)
    loop = (jnp.int32(0), (jnp.asarray(True), jnp.asarray(False)), first)
    return lax.while_loop(lambda s: s[1][0] & (s[0] < _MOST_PASSES), one_pass, loop)[2][:, 0].T


def _prox_by_class(terms: Terms, v: Float[Array, "K 1"], step: Float[Array, "K 1"]) -> Array:
    """The prox with a step for each class. A prox takes only one, so they scale the strengths."""
    scaled = terms.with_strengths([term.strength * step for term in terms.weighted])
    return scaled.prox(v, jnp.ones(1, v.dtype))


class _Face(NamedTuple):
    is_fixed: Bool[Array, " m"]
    is_tied: Bool[Array, " m"]  # to the next
    force: PerSlot


class _Elimination(NamedTuple):
    slot: Array
    stiffness: Array
    share: Array  # of the loads, that reaches this slot
    loads: tuple[Float[Array, " n"], Float[Array, ""]]  # from the columns, and from the force


_Roots = tuple[Float[Array, "block n"], Float[Array, " block"]]


@one_kernel
def _compliance(
    own: PerSlot, links: PerSlot, columns: DenseColumns, face: _Face
) -> tuple[Array, Array]:
    """Elimination makes it a sum of squares: one for each free slot, or each run of fused ones."""

    def add(loop: tuple[_Elimination, Array, Array]) -> tuple[_Elimination, Array, Array]:
        at, (roots, forces) = _next_roots(own, links, columns, face, loop[0])
        square = sum((root[:, None] * root[None] for root in roots), loop[1])
        return at, square, loop[2] + jnp.sum(forces[:, None] * roots, 0)

    zeros = jnp.zeros((columns.store.rows,) * 2, own.dtype)
    first = _Elimination(jnp.int32(0), zeros[0, 0], zeros[0, 0], (zeros[0], zeros[0, 0]))
    loop = (first, zeros, zeros[0])
    return lax.while_loop(lambda loop: loop[0].slot < len(own), add, loop)[1:]


def _next_roots(
    own: PerSlot, links: PerSlot, columns: DenseColumns, face: _Face, at: _Elimination
) -> tuple[_Elimination, _Roots]:
    def is_skipped(slot: Array) -> Array:
        return (slot < len(own) - 1) & get(face.is_fixed, slot)

    def eliminate(loop: tuple[_Elimination, Array]) -> tuple[_Elimination, Array]:
        """The next free slot, and its square's weight, which is negative inside a fused run."""
        old = loop[0]
        slot = lax.while_loop(is_skipped, lambda slot: slot + 1, old.slot)
        follows, link = slot == old.slot, get(links, slot)
        is_fixed, is_tied, force = (get(x, slot) for x in face)
        stiffness = get(own, slot) + jnp.where(follows, old.stiffness, get(links, slot - 1))
        carried = jnp.where(follows, old.share, 0)
        loads = (carried * old.loads[0] + columns.column(slot), carried * old.loads[1] + force)
        share = jnp.where(is_tied, 1, link / (link + stiffness))
        weight = jnp.where(is_tied, -1, jnp.where(is_fixed, 0, 1 / (link + stiffness)))
        return _Elimination(slot + 1, share * stiffness, share, loads), weight

    def visit(loop: tuple[_Elimination, Array, _Roots]) -> tuple[_Elimination, Array, _Roots]:
        at, count, roots = loop
        at, weight = lax.while_loop(lambda s: s[1] < 0, eliminate, (at, -jnp.ones_like(at.share)))
        scaled = (jnp.sqrt(weight) * at.loads[0], jnp.sqrt(weight) * at.loads[1])
        return at, count + 1, (put(roots[0], count, scaled[0]), put(roots[1], count, scaled[1]))

    blank = jax.tree.map(lambda load: jnp.zeros((_BLOCK, *load.shape), load.dtype), at.loads)
    loop = (at, jnp.int32(0), blank)
    at, _, roots = lax.while_loop(lambda s: (s[0].slot < len(own)) & (s[1] < _BLOCK), visit, loop)
    return at, roots
