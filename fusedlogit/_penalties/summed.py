"""A sum of terms, as solvers and the engine see a whole penalty."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import ClassVar, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from .._errors import InputError
from .._parts import Either, InnerPart, Numbers, is_traced, namespace
from .._runtime.indexing import block_max
from .terms import (
    BlockTerm,
    Concave,
    Constraint,
    Fusing,
    KinkedTerm,
    PerSlot,
    ProxTerm,
    QuadraticTerm,
    Term,
    Theta,
    WorkingSet,
)

Kind = TypeVar("Kind", bound=Term)


class Terms(InnerPart):
    """A sum of terms, whose prox is their proxes in turn unless it is joint."""

    terms: tuple[Term, ...]

    is_joint: ClassVar[bool] = False

    def __init__(self, terms: Iterable[Term]):
        self.terms = tuple(terms)

    def _with(self, terms: Iterable[Term]) -> Self:
        return self._replace(terms=tuple(terms))

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

    def is_composed(self) -> bool:
        terms = self.kinked
        answers = [t.composes_with(terms[:i] + terms[i + 1 :]) for i, t in enumerate(terms)]
        return all(answers)  # a list, since any term may raise an error for a sum that is invalid

    @property
    def quadratic(self) -> list[QuadraticTerm]:
        return self.of_kind(QuadraticTerm)

    @property
    def kinked(self) -> list[KinkedTerm]:
        return sorted(self.of_kind(KinkedTerm), key=lambda term: term.stage)

    @property
    def with_prox(self) -> list[ProxTerm]:
        return [term for term in self.kinked if isinstance(term, ProxTerm)]

    @property
    def blocks(self) -> Numbers | None:
        """Of terms that compose, at most one has blocks."""
        return next((t.blocks for t in self.of_kind(BlockTerm) if t.blocks is not None), None)

    @property
    def block_size(self) -> int:
        return max((term.block_size for term in self.of_kind(BlockTerm)), default=1)

    def value(self, theta: Theta) -> Float[Array, ""]:
        return sum((term.value(theta) for term in self.terms), jnp.zeros((), theta.dtype))

    def add_gradient(self, gradient: Theta, theta: Theta) -> Theta:
        """Add the gradient of all that the prox leaves out."""
        smooth = (term for term in self.terms if isinstance(term, QuadraticTerm | Concave))
        return sum((term.gradient(theta) for term in smooth), gradient)

    def diagonal(self, like: PerSlot) -> PerSlot:
        """The diagonal of the quadratic terms' bands, at its largest over the classes."""
        parts = (jnp.atleast_2d(term.bands()[0]).max(axis=0) for term in self.quadratic)
        return sum(parts, jnp.zeros_like(like))

    def superdiagonal(self, like: PerSlot) -> PerSlot:
        return jnp.zeros_like(like) + sum(term.bands()[1] for term in self.quadratic)

    @property
    def couples(self) -> bool:
        return any(term.couples for term in self.quadratic)

    @property
    def has_expensive_prox(self) -> bool:
        return any(term.has_expensive_prox for term in self.kinked)

    @property
    def has_known_kinks(self) -> bool:
        return all(term.has_known_kinks for term in self.kinked)

    @property
    def is_built_in(self) -> bool:
        return all(term.is_built_in for term in self.terms)

    @property
    def is_convex(self) -> bool:
        return not self.of_kind(Concave)

    @property
    def selects(self) -> bool:
        return any(term.selects for term in self.terms)

    def is_conic(self) -> bool:
        """Whether every limit on the coefficients is zero or infinite."""
        return all(term.is_conic() for term in self.of_kind(Constraint))

    def clip(self, coef: Either, columns: np.ndarray | slice = slice(None)) -> Either:
        for term in self.of_kind(Constraint):
            coef = term.clip(coef, columns)
        return coef

    @property
    def separates(self) -> bool:
        """Whether coordinate or block descent can serve."""
        return self.is_built_in and not (self.has_expensive_prox or self.couples)

    @property
    def is_chain(self) -> bool:
        """Whether one convex term ties neighbours, and all the others treat slots alone."""
        others = Terms(term for term in self.terms if not term.is_chain)
        is_plain = others.separates and others.blocks is None and others.has_known_kinks
        return len(others.terms) == len(self.terms) - 1 and is_plain and self.is_convex

    def kinks(self, theta: Theta, slack: Theta | float = 0) -> tuple[Bool[Array, "K m"], Theta]:
        """The entries at a kink, and `theta` with those exactly there."""
        fixed, placed = jnp.zeros(theta.shape, bool), theta
        for is_there, kink in (term.kinks(theta, slack) for term in self.kinked):
            fixed, placed = fixed | is_there, jnp.where(is_there, kink, placed)
        return fixed, placed

    def ties(self, theta: Theta) -> Bool[Array, "K m"]:
        flags = (term.ties(theta) for term in self.of_kind(Fusing))
        return functools.reduce(jnp.logical_or, flags, jnp.zeros(theta.shape, bool))

    def hint(self, theta: Theta) -> PyTree:
        """A warm start for a prox whose answer is near `theta`. Only the first prox uses it."""
        return self.with_prox[0].hint(theta) if self.with_prox else theta

    def hinted_prox(
        self, v: Theta, step: PerSlot, hint: PyTree, near: Theta | None = None
    ) -> tuple[Theta, PyTree]:
        """The prox of the non-quadratic terms, and the hint for a call with a nearby `v`. Unless
        the prox is expensive, the hint may be None, and stays so.

        If it only serves to move the point `near`, it may err by a small share of that move.
        """
        for position, term in enumerate(self.with_prox):
            v, own = term.hinted_prox(v, step, hint)
            hint = own if position == 0 and hint is not None else hint
        return v, hint

    def prox(self, v: Theta, step: PerSlot, nearby: Theta | None = None) -> Theta:
        """`nearby` is a guess at the answer."""
        hint = self.hint(jnp.zeros_like(v) if nearby is None else nearby)
        return self.hinted_prox(v, step, hint)[0]

    def block_max(self, values: PerSlot) -> PerSlot:
        """Raise each value to the largest in its block."""
        return values if self.blocks is None else jnp.asarray(block_max(values, self.blocks))

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        for term in self.kinked:
            trial = term.hold(theta, trial)
        return trial

    def free(self, direction: Theta, theta: Theta) -> Theta:
        # Through the terms and back again, so that the whole operator is symmetric.
        for term in self.terms + self.terms[-2::-1]:
            direction = term.free(direction, theta)
        return direction

    def confined(
        self, strengths: Float[Numbers, "*T terms"], slots: int, selecting_only: bool = False
    ) -> Bool[Numbers, " slots"]:
        """The slots that some term keeps finite at every row of `strengths`."""
        xp = namespace(strengths, self)
        is_on = (strengths > 0).reshape(math.prod(strengths.shape[:-1]), len(self.weighted))
        is_on = np.unique(is_on, axis=0) if xp is np else is_on
        flags = xp.zeros((len(is_on), slots), bool)
        for i, term in enumerate(self.weighted):
            if term.selects if selecting_only else not isinstance(term, Concave):
                flags |= is_on[:, i, None] & xp.asarray(term.confines()).reshape(1, -1)
        return flags.all(axis=0)

    def excluded(self, slots: int) -> Bool[np.ndarray, "K slots"]:
        """The entries that an infinite weight is known to leave out, in 1 or K rows."""
        found = np.zeros((1, slots), bool)
        for flags in (term.excluded() for term in self.terms):
            found = found | (False if is_traced(flags) else np.asarray(flags))
        return found

    def may_vanish(self, strengths: Numbers, slots: int) -> Bool[Numbers, " slots"]:
        """The slots that a term selects, and that no bound keeps from zero."""
        coef = self.clip(namespace(self).zeros((1, slots)))
        return self.confined(strengths, slots, selecting_only=True) & ~coef.any(axis=0)

    def restrict(self, chosen: WorkingSet) -> "Terms":
        return Terms(term.restrict(chosen) for term in self.terms)

    def at(self, slot: Array) -> "Terms":
        return Terms(term.at(slot) for term in self.terms)

    def rescale(self, scale: Numbers) -> Self:
        return self._with(t.rescale(scale) if isinstance(t, Constraint) else t for t in self.terms)

    def reweighted(self, weights: Sequence[Numbers | None]) -> Self:
        """With a fold's own weights for the first terms. None leaves a term as it is."""
        pairs = zip_longest(self.terms, weights)
        return self._with(
            term if own is None else term._replace(weights=own) for term, own in pairs
        )

    def with_strengths(self, strengths: Numbers | Sequence[Numbers]) -> Self:
        """One for each of the `weighted` terms. `Pinned` terms come last, and need none."""
        given = [term._replace(strength=strengths[i]) for i, term in enumerate(self.weighted)]
        return self._with([*given, *self.terms[len(given) :]])

    @property
    def weighted(self) -> list[Term]:
        """The terms that have a strength."""
        return [term for term in self.terms if not isinstance(term, Pinned)]

    def on_support(self, support: Bool[Array, " m"]) -> Self:
        return self._with(term.on_support(support) for term in self.terms).pinned_to(support[None])

    def pinned_to(self, support: Numbers | None) -> Self:
        return self._with([*self.terms, Pinned(None, support)])


class Pinned(ProxTerm):
    """Holds the slots outside `support` at zero."""

    support: PyTree  # flags, of shape (1 or K, m)

    stage = 3
    constrains = True

    def value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.zeros((), theta.dtype)

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        return jnp.where(self.support, trial, 0)

    def kinks(self, theta: Theta, slack: Theta | float) -> tuple[Array, float]:
        return ~jnp.asarray(self.support), 0.0

    def per_slot(self) -> list[Numbers]:
        return [self.support]

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return jnp.where(self.support, v, 0)

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return jnp.where(self.support, direction, 0)


def whole_prox(terms: Terms, v: Theta, step: Array) -> Theta:
    """The prox of all the terms, the quadratic ones included."""
    if not terms.is_convex:
        raise InputError("A sum with MCP or SCAD is not convex, and has no single prox.")
    diagonal = terms.diagonal(step)
    if all(term.commutes_with(terms.blocks) for term in terms.quadratic):
        shrink = 1 + step * diagonal
        return terms.prox(v / shrink[None], step / shrink)

    # No closed form, but the problem is strongly convex with known constants.
    bound = 1 + 2 * jnp.max(step * diagonal)
    root = lax.stop_gradient(jnp.sqrt(bound))

    def descend(x: Theta) -> Theta:
        return terms.prox(
            x - (x - v + step[None] * terms.add_gradient(0 * x, x)) / bound, step / bound
        )

    def iterate(_: Array, state: tuple[Theta, Theta]) -> tuple[Theta, Theta]:
        x, ahead = state
        new = descend(ahead)
        return new, new + (root - 1) / (root + 1) * (new - x)

    def solve(_: object, start: Theta) -> Theta:
        return lax.fori_loop(0, jnp.ceil(60 * root).astype(int), iterate, (start, start))[0]

    def tangent_solve(product: Callable[[Theta], Theta], rhs: Theta) -> Theta:
        def contract(product: Callable[[Theta], Theta], rhs: Theta) -> Theta:
            passes = jnp.ceil(40 * root**2).astype(int)
            return lax.fori_loop(0, passes, lambda _, x: x + rhs - product(x), rhs)

        return lax.custom_linear_solve(product, rhs, contract, contract)

    return lax.custom_root(lambda x: x - descend(x), v, solve, tangent_solve)
