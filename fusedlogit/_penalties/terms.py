"""The array-only form of a penalty, which is all that solvers and the engine know of it.

Terms act on `theta` of shape `(K, m)`: a row per class (one for a scalar response) and a column
per slot. A slot is a feature, the intercept or padding; the last two are simply unpenalized.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._parts import Either, Numbers, Part, namespace
from .._runtime.indexing import block_max, get, take
from .._runtime.selecting import listed, positions

if TYPE_CHECKING:
    from scipy.sparse import sparray

Theta = Float[Array, "K m"]
PerSlot = Float[Array, " m"]

# Stands for an infinite weight, whose product with a coefficient of zero would be NaN.
INFINITE_WEIGHT = 1e18


class WorkingSet(NamedTuple):
    """Some slots: features in whole blocks, then padding, and last the intercept's."""

    members: Int[Numbers, "*G m"]
    position: Int[Numbers, "*G slots"]  # of each slot in `members`; `m` if it is not there
    size: Int[Numbers, "*G"]  # the number of features

    @classmethod
    def of(
        cls, flags: Bool[Numbers, " p"], order: Int[Numbers, " p"], capacity: int, slots: int
    ) -> Self:
        """The flagged features, in the given order. The last slot but one is empty, and pads."""
        xp, features = namespace(flags, order), len(order)
        places, size = listed(xp.take(flags, order, mode="clip"), capacity - 2, features)
        padded = xp.concatenate([order, np.array([slots - 2], np.int32)])
        ends = np.array([slots - 2, slots - 1], np.int32)
        members = xp.concatenate([xp.take(padded, places, mode="clip"), ends])
        return cls(members, positions(members, slots), size)

    def gather(self, values: Float[Numbers, "*lanes slots"]) -> Float[Numbers, "*lanes m"]:
        return _along_slots(values, self.members)

    def spread(self, values: Float[Numbers, "*lanes m"]) -> Float[Numbers, "*lanes slots"]:
        """With zeros in the other slots."""
        if namespace(values, self) is not np:
            padding = [(0, 0)] * (values.ndim - 1) + [(0, 1)]
            return _along_slots(jnp.pad(values, padding), self.position)
        blank = np.zeros((*values.shape[:-1], self.position.shape[-1]), values.dtype)
        np.put_along_axis(blank, np.asarray(_beside(self.members, values)), values, -1)
        return blank

    def leaders(self, leaders: Numbers) -> Int[Array, " m"]:
        """The leaders of the slots' blocks, as positions in the set."""
        return take(self.position, take(leaders, self.members))


def _beside(index: Numbers, values: Numbers) -> Numbers:
    return index.reshape(*index.shape[:-1], *[1] * (values.ndim - index.ndim), -1)


def _along_slots(values: Numbers, index: Numbers) -> Numbers:
    if namespace(values, index) is np:
        return np.take_along_axis(np.asarray(values), np.asarray(_beside(index, values)), -1)
    return take(values, index.reshape(index.shape[-1]))  # a program walks one fold


class Term(Part):
    """`strength` times a function of `theta` that is either quadratic or has a prox."""

    strength: PyTree  # a number; None until the point of the grid is known

    # The place of its prox in a sum's prox; None for a quadratic term.
    stage: ClassVar[int | None] = None
    # It sets whole features to zero, and `relax` weakens it.
    selects: ClassVar[bool] = False
    # It may be infinite somewhere, so that a start has to be moved into its domain.
    constrains: ClassVar[bool] = False
    # A quadratic term that ties slots together, which first-order methods find hard.
    couples: ClassVar[bool] = False
    # Its prox ties slots together by more than a common factor, and may cost a gradient.
    has_expensive_prox: ClassVar[bool] = False
    # Coordinate descent can take it apart, by `at`.
    is_sweepable: ClassVar[bool] = True
    # It ties each slot only to the next, by its `bands` or its `ties`.
    is_chain: ClassVar[bool] = False
    # `hold` and `kinks` know where it is not smooth.
    has_known_kinks: ClassVar[bool] = True
    # It runs none of a user's code.
    is_built_in: ClassVar[bool] = True
    # It has no curvature between its kinks.
    is_polyhedral: ClassVar[bool] = True
    # If not, its prox is that of a convex part, and `gradient` that of the rest, which is smooth.
    is_convex: ClassVar[bool] = True

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        """The value at strength one."""
        raise NotImplementedError

    def value(self, theta: Theta) -> Float[Array, ""]:
        return self.strength * self.unit_value(theta)

    def convex_value(self, theta: Theta) -> Float[Array, ""]:
        """The value of the part that has the prox."""
        return self.value(theta)

    def restrict(self, chosen: WorkingSet) -> Self:
        """The term on some slots, with the others pinned at zero."""
        return jax.tree.map(lambda x: take(x, chosen.members) if jnp.ndim(x) else x, self)

    def at(self, slot: Array) -> Self:
        """The term on one slot, for coordinate descent."""
        return jax.tree.map(lambda x: get(x, slot, -1, keep=True) if jnp.ndim(x) else x, self)

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        """`trial`, held at every kink that `theta` is on, or that lies between the two."""
        return trial

    def kinks(self, theta: Theta, slack: Theta | float) -> tuple[Array | bool, Numbers | float]:
        """The entries within `slack` of a value at which the term holds them, and that value."""
        return False, 0.0

    def ties(self, theta: Theta) -> Array | bool:
        """The entries that the term holds equal to the next."""
        return False

    def excluded(self) -> Numbers | bool:
        """The entries that an infinite weight leaves out of the model."""
        return False

    def free(self, direction: Theta, theta: Theta) -> Theta:
        """Project on the directions along which the term never grows."""
        raise NotImplementedError

    def confines(self) -> Numbers | bool:
        """The slots that a positive strength keeps finite."""
        return False

    def touches(self) -> Numbers | bool:
        """On the host: the slots, among the penalized ones, on which its value depends."""
        return True

    def rescale(self, scale: Numbers) -> Self:
        """The term when `theta` is the coefficients times `scale`."""
        return self

    def clip(self, coef: Either, columns: np.ndarray | slice) -> Either:
        """Undo any rounding past a constraint in coefficients on the data's scale."""
        return coef

    def on_support(self, support: Bool[Array, " m"]) -> Self:
        """The term of a relaxed refit, in which slots outside `support` are zero."""
        return self

    def prox(self, v: Theta, step: PerSlot, hint: PyTree) -> Theta:
        """The prox, with a step that is constant within blocks. `hint` affects only its speed."""
        raise NotImplementedError

    def hint(self, theta: Theta) -> PyTree:
        """The hint for a prox whose answer is near `theta`."""
        return theta

    def hinted_prox(self, v: Theta, step: PerSlot, hint: PyTree) -> tuple[Theta, PyTree]:
        return (found := self.prox(v, step, hint)), found

    def shrinkage(self, squares: Array, step: Array) -> Array:
        """For a term `at` a slot of a block: its prox's factor, given the block's squared norm."""
        raise NotImplementedError

    @property
    def blocks(self) -> Numbers | None:
        """For each slot the first slot of its block, or None if the prox treats slots alone."""
        return None

    @property
    def block_size(self) -> int:
        """No block has more slots than this."""
        return 1

    def composes_with(self, others: "list[Term]") -> bool:
        """Whether the prox of its sum with these is known to be their proxes in turn."""
        return True

    def in_joint_sum(self) -> "Term":
        """The form that it takes where they do not compose."""
        return self

    def parts(self, features: int) -> "tuple[np.ndarray, Callable[[int], Term]] | None":
        """On the host, if it is the least value of a simpler term over the ways to split `theta`
        into parts: the feature of each part, and that term on a given number of slots."""
        return None

    def per_slot(self) -> list[Numbers]:
        """The settings of a term that treats slots alone, each of shape (1 or K, m); or none."""
        return []

    def is_conic(self) -> bool:
        """Whether its prox commutes with shrinking a group."""
        return True

    def commutes_with(self, terms: "Terms") -> bool:
        """Whether a quadratic term only rescales the argument and step of the others' prox."""
        return False

    def gradient(self, theta: Theta) -> Theta:
        """That of the smooth part. For a quadratic term it is the product with the Hessian."""
        raise NotImplementedError

    def bands(self) -> tuple[Numbers, Numbers | int]:
        """A tridiagonal matrix no smaller than the Hessian: diagonal, and entries (j, j + 1)."""
        raise NotImplementedError

    def diagonal(self) -> Numbers:
        """That of the Hessian."""
        return self.bands()[0]

    def matrix(self) -> "sparray":
        """On the host: the Hessian at strength one, as a SciPy sparse matrix over the slots."""
        raise NotImplementedError


class WeightedTerm(Term):
    """A term that grows in every direction in which it has weight."""

    weights: Float[Numbers, "*K m"]

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return jnp.where(self.strength * jnp.atleast_2d(self.weights) > 0, 0, direction)

    def confines(self) -> Numbers:
        return namespace(self.weights).atleast_2d(self.weights).min(axis=0) > 0

    def touches(self) -> Numbers:
        return namespace(self.weights).atleast_2d(self.weights).max(axis=0) > 0

    def excluded(self) -> Numbers:
        return self.weights >= INFINITE_WEIGHT


class Terms(Part):
    """A sum of terms, whose prox is their proxes in turn unless it is joint."""

    terms: tuple[Term, ...]

    is_joint: ClassVar[bool] = False

    def __init__(self, terms: Iterable[Term]):
        self.terms = tuple(terms)

    def _with(self, terms: Iterable[Term]) -> Self:
        return self._replace(terms=tuple(terms))

    def is_composed(self) -> bool:
        terms = self.proximal
        answers = [t.composes_with(terms[:i] + terms[i + 1 :]) for i, t in enumerate(terms)]
        return all(answers)  # each is asked, as it may refuse

    @property
    def quadratic(self) -> list[Term]:
        return [term for term in self.terms if term.stage is None]

    @property
    def proximal(self) -> list[Term]:
        return sorted((t for t in self.terms if t.stage is not None), key=lambda t: t.stage or 0)

    @property
    def blocks(self) -> Numbers | None:
        return next((t.blocks for t in self.terms if t.blocks is not None), None)

    @property
    def block_size(self) -> int:
        return max((term.block_size for term in self.terms), default=1)

    def value(self, theta: Theta) -> Float[Array, ""]:
        return sum((term.value(theta) for term in self.terms), jnp.zeros((), theta.dtype))

    def add_gradient(self, gradient: Theta, theta: Theta) -> Theta:
        """Add the gradient of all that the prox leaves out."""
        smooth = (term for term in self.terms if term.stage is None or not term.is_convex)
        return sum((term.gradient(theta) for term in smooth), gradient)

    def diagonal(self, like: PerSlot) -> PerSlot:
        """The diagonal of the quadratic terms' bands, at its largest over the classes."""
        parts = (jnp.atleast_2d(term.bands()[0]).max(axis=0) for term in self.quadratic)
        return sum(parts, jnp.zeros_like(like))

    def superdiagonal(self, like: PerSlot) -> PerSlot:
        return jnp.zeros_like(like) + sum(term.bands()[1] for term in self.quadratic)

    @property
    def couples(self) -> bool:
        return any(term.couples for term in self.terms)

    @property
    def has_expensive_prox(self) -> bool:
        return any(term.has_expensive_prox for term in self.terms)

    @property
    def has_known_kinks(self) -> bool:
        return all(term.has_known_kinks for term in self.terms)

    @property
    def is_built_in(self) -> bool:
        return all(term.is_built_in for term in self.terms)

    @property
    def is_convex(self) -> bool:
        return all(term.is_convex for term in self.terms)

    @property
    def separates(self) -> bool:
        """Whether coordinate or block descent can serve."""
        return all(term.is_sweepable for term in self.terms)

    @property
    def is_chain(self) -> bool:
        """Whether one convex term ties neighbours, and all the others treat slots alone."""
        others = Terms(term for term in self.terms if not term.is_chain)
        is_plain = others.separates and others.blocks is None and others.has_known_kinks
        return len(others.terms) == len(self.terms) - 1 and is_plain and self.is_convex

    def kinks(self, theta: Theta, slack: Theta | float = 0) -> tuple[Bool[Array, "K m"], Theta]:
        """The entries at a kink, and `theta` with those exactly there."""
        fixed, placed = jnp.zeros(theta.shape, bool), theta
        for is_there, kink in (term.kinks(theta, slack) for term in self.proximal):
            fixed, placed = fixed | is_there, jnp.where(is_there, kink, placed)
        return fixed, placed

    def ties(self, theta: Theta) -> Bool[Array, "K m"]:
        flags = (term.ties(theta) for term in self.terms)
        return functools.reduce(jnp.logical_or, flags, jnp.zeros(theta.shape, bool))

    def hint(self, theta: Theta) -> PyTree:
        """Only the first prox can use one."""
        return self.proximal[0].hint(theta) if self.proximal else theta

    def hinted_prox(
        self, v: Theta, step: PerSlot, hint: PyTree, near: Theta | None = None
    ) -> tuple[Theta, PyTree]:
        """The prox of the non-quadratic terms, and the hint for a call with a nearby `v`. Unless
        the prox is expensive, the hint may be None, and stays so.

        If it only serves to move the point `near`, it may err by a small share of that move.
        """
        for position, term in enumerate(self.proximal):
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
        for term in self.proximal:
            trial = term.hold(theta, trial)
        return trial

    def free(self, direction: Theta, theta: Theta) -> Theta:
        # There and back, so that the operator is symmetric.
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
            if term.selects if selecting_only else term.is_convex:
                flags |= is_on[:, i, None] & xp.asarray(term.confines()).reshape(1, -1)
        return flags.all(axis=0)

    def may_vanish(self, strengths: Numbers, slots: int) -> Bool[Numbers, " slots"]:
        """The slots that a term selects, and that no bound keeps from zero."""
        coef = namespace(self).zeros((1, slots))
        for term in self.terms:
            coef = term.clip(coef, slice(None))
        return self.confined(strengths, slots, selecting_only=True) & ~coef.any(axis=0)

    def restrict(self, chosen: WorkingSet) -> "Terms":
        return Terms(term.restrict(chosen) for term in self.terms)

    def at(self, slot: Array) -> "Terms":
        return Terms(term.at(slot) for term in self.terms)

    def rescale(self, scale: Numbers) -> Self:
        return self._with(term.rescale(scale) for term in self.terms)

    def with_strengths(self, strengths: Numbers | Sequence[Numbers]) -> Self:
        """A last term that pins slots needs none."""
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


class Pinned(Term):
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


def size_bound(blocks: np.ndarray) -> int:
    """The largest block, rounded up to a power of two so that similar labels share programs."""
    return 1 << (int(np.bincount(blocks).max()) - 1).bit_length()
