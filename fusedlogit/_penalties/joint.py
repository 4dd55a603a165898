"""Sums whose prox is not the composition of their members', and every sum with a graph or matrix.

`dual.py` finds the prox to rounding. The answer is then put on its *face*: whatever is within
rounding of a kink is put exactly there, which gives exact zeros and exactly equal neighbours. The
penalty is smooth along that face, which gives the derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from .._numerics.krylov import least_norm_solve
from .._numerics.shrinkage import absolute
from .._parts import Numbers
from .._runtime.indexing import take
from .differences import Differences, Fixed, PerRow, Tied
from .dual import Duals, Split, at_fixed_point, search
from .summed import Terms
from .terms import BlockTerm, Fusing, KinkedTerm, PerSlot, ProxTerm, Theta, size_bound


class DifferenceTerm(KinkedTerm):
    """`Σ weightsᵣ·|Dθ|ᵣ`. It has no prox of its own, so it is always part of a joint sum."""

    rows: Differences
    weights: Float[Numbers, " rows"]

    stage = 0
    has_expensive_prox = True

    def image(self, theta: Theta) -> PerRow:
        """`Dθ`, with zero for what is only rounding error, which a huge strength would magnify."""
        image = self.rows.apply(theta)
        if self.rows.is_graph:
            return image
        size = jnp.max(jnp.abs(take(theta, self.rows.columns))) * jnp.abs(self.rows.entries).sum(0)
        return jnp.where(jnp.abs(image) > 16 * jnp.finfo(theta.dtype).eps * size[None], image, 0)

    def value(self, theta: Theta) -> Float[Array, ""]:
        return self.strength * jnp.sum(self.weights[None] * absolute(self.image(theta)))

    def on_support(self, support: Array) -> Self:
        is_cut = self.rows.mapped(jnp.abs).apply(jnp.where(support, 0, self.strength * 0 + 1)) > 0
        return self._replace(weights=jnp.where(is_cut, 0, self.weights))

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return self.rows.flatten(direction, self.strength * self.weights > 0)

    def composes_with(self, others: list[KinkedTerm]) -> bool:
        return False


class Hint(NamedTuple):
    duals: Duals
    outer: PyTree


class JointTerms(Terms):
    """A sum whose prox is found by iterating. All the slots that it ties form one block."""

    rows: Differences  # of all its `DifferenceTerm`s
    order: Int[Numbers, " rows"]  # where each of those rows is, in the order of the terms
    leaders: Int[Numbers, " m"]
    largest: int = eqx.field(static=True)
    dualised: tuple[int, ...] = eqx.field(static=True)  # the other terms that get a dual

    is_joint = True

    def __init__(self, terms: Terms, slots: int):
        self.terms = tuple(t.as_differences() if isinstance(t, Fusing) else t for t in terms.terms)
        parts = [term.rows for term in self._differences]
        self.rows, self.order = Differences.stacked(parts or [Differences.empty(slots)])
        if not parts:
            self.rows = self.rows._replace(bandwidth=None)
        pairs = [(self.rows.columns[0], other) for other in self.rows.columns]
        blocks = (term.blocks for term in self.of_kind(BlockTerm))
        pairs += [(np.arange(slots), leaders) for leaders in blocks if leaders is not None]
        self.leaders = leaders_of(pairs, slots)
        self.largest = size_bound(self.leaders)

        # The *outer* terms compose, and their prox gives the answer; the rest get duals. Only the
        # outer prox lands exactly on its kinks, so a term whose kinks are unknown goes there first.
        with_prox = {i: term for i, term in enumerate(self.terms) if isinstance(term, ProxTerm)}
        rest = [i for i, term in with_prox.items() if term.has_known_kinks]
        unknown = [i for i in with_prox if i not in rest]
        outer = unknown[:1]
        for i in sorted(rest, key=lambda i: with_prox[i].stage):
            if Terms(self.terms[j] for j in (*outer, i)).is_composed():
                outer.append(i)
        self.dualised = tuple(i for i in unknown + rest if i not in outer)

    @property
    def blocks(self) -> Numbers:
        return self.leaders

    @property
    def block_size(self) -> int:
        return self.largest

    @property
    def has_expensive_prox(self) -> bool:
        return True

    @property
    def _differences(self) -> list[DifferenceTerm]:
        return self.of_kind(DifferenceTerm)

    @property
    def _outer(self) -> Terms:
        kept = (term for i, term in enumerate(self.terms) if i not in self.dualised)
        return Terms(term for term in kept if not isinstance(term, DifferenceTerm))

    def _by_row(self, function: Callable[[DifferenceTerm], Array], like: Array) -> PerRow:
        parts = [function(term) for term in self._differences] or [jnp.zeros_like(like[..., :1])]
        return take(jnp.concatenate(parts, axis=-1), self.order).astype(like.dtype)

    def _limits(self, theta: Theta) -> PerRow:
        return self._by_row(lambda term: jnp.asarray(term.strength * term.weights), theta[0])

    def _signs(self, theta: Theta) -> PerRow:
        return jnp.sign(self._by_row(lambda term: term.image(theta), theta))

    def _split(self, v: Theta, step: PerSlot) -> Split:
        others = tuple(Terms(self.terms[i] for i in self.dualised).of_kind(ProxTerm))
        return Split(self._outer, self.rows, self._limits(v), others, self.leaders, v, step)

    def hint(self, theta: Theta) -> Hint:
        others = (jnp.zeros_like(theta),) * len(self.dualised)
        rows = self._limits(theta)[None] * self._signs(theta)
        return Hint(Duals(rows, others), self._outer.hint(theta))

    def hinted_prox(
        self, v: Theta, step: PerSlot, hint: Hint, near: Theta | None = None
    ) -> tuple[Theta, Hint]:
        split, hint = lax.stop_gradient((self._split(v, step), hint))
        theta, duals, outer = search(split, *hint, lax.stop_gradient(near))
        if near is not None:
            return theta, Hint(duals, outer)
        slack = float(jnp.finfo(v.dtype).eps) ** 0.75 * split.size(duals)[None]
        settled = lax.stop_gradient(self)._settled(theta, slack)
        if self.has_known_kinks:
            return _on_face(self, v, step, settled), Hint(duals, outer)
        split = self._split(v, step)
        moving = split.primal(at_fixed_point(split, duals, outer), outer)[0]
        return settled + (moving - lax.stop_gradient(moving)), Hint(duals, outer)

    def _settled(self, theta: Theta, slack: Theta) -> Theta:
        is_flat = jnp.abs(self.rows.apply(theta)) <= self.rows.mapped(jnp.abs).apply(slack)
        fixed, theta = self.kinks(theta, slack)
        return self._flattened(theta, is_flat, fixed)

    def _flattened(self, theta: Theta, is_flat: Tied, fixed: Fixed) -> Theta:
        return self.clip(self.rows.flatten(theta, is_flat & (self._limits(theta) > 0)[None], fixed))

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        is_flat = self._signs(theta) * self.rows.apply(trial) <= 0
        trial = super().hold(theta, trial)
        return self._flattened(trial, is_flat, self.kinks(trial)[0])


def leaders_of(pairs: list[tuple[Numbers, Numbers]], slots: int) -> np.ndarray:
    """For each slot, the first that these pairs tie it to, however indirectly."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    first, second = np.hstack(pairs)
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (slots, slots))
    _, leaders, labels = np.unique(connected_components(graph)[1], True, True)
    return leaders[labels]


@jax.custom_jvp
def _on_face(terms: JointTerms, v: Theta, step: PerSlot, theta: Theta) -> Theta:
    """`theta`, the prox, with the derivatives of `θ − v + step·∇penalty(θ) = 0` along its face."""
    return theta


@_on_face.defjvp
def _on_face_jvp(primals: PyTree, tangents: PyTree) -> tuple[Theta, Theta]:
    (terms, _, step, _), theta = primals, _on_face(*primals)
    tied = (terms._signs(theta) == 0) & (terms._limits(theta) > 0)[None]
    fixed = terms.kinks(theta)[0]

    def slope(terms: JointTerms, theta: Theta) -> Theta:
        return jax.grad(lambda x: sum(term.convex_value(x) for term in terms.kinked))(theta)

    def moved(terms: JointTerms, v: Theta, step: PerSlot) -> Theta:
        return jnp.where(fixed, terms.kinks(theta)[1], v - step[None] * slope(terms, theta))

    change = terms.rows.flatten(jax.jvp(moved, primals[:3], tangents[:3])[1], tied, fixed)
    if all(term.is_polyhedral for term in terms.kinked):
        return theta, change

    def project(direction: Theta) -> Theta:
        return terms.rows.flatten(jnp.where(fixed, 0, direction), tied, fixed)

    curve = jax.linearize(lambda x: step[None] * slope(terms, x), theta)[1]
    correction = lax.custom_linear_solve(
        lambda z: z + project(curve(project(z))),
        project(curve(change)),
        least_norm_solve,
        symmetric=True,
    )
    return theta, change - project(correction)
