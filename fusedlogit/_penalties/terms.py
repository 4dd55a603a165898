"""The array-only form of a penalty, which is all that solvers and the engine know of it.

Terms act on `theta` of shape `(K, m)`: a row per class (one for a scalar response) and a column
per slot. A slot is a feature, the intercept or padding; the last two are simply unpenalized.
"""

import abc
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._parts import Either, InnerPart, Numbers, namespace
from .._runtime.indexing import get, take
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

    def leaders(self, blocks: Numbers | None) -> Int[Array, " m"] | None:
        """The leaders of the members' blocks, as positions in the set."""
        return None if blocks is None else take(self.position, take(blocks, self.members))


def _beside(index: Numbers, values: Numbers) -> Numbers:
    return index.reshape(*index.shape[:-1], *[1] * (values.ndim - index.ndim), -1)


def _along_slots(values: Numbers, index: Numbers) -> Numbers:
    if namespace(values, index) is np:
        return np.take_along_axis(np.asarray(values), np.asarray(_beside(index, values)), -1)
    return take(values, index.reshape(index.shape[-1]))  # a program walks one fold


class Term(InnerPart):
    """`strength` times a function of `theta`. There are three kinds.

    | Kind | A solver uses |
    |---|---|
    | `QuadraticTerm` | its gradient and Hessian |
    | `ProxTerm` | its prox |
    | `DifferenceTerm`, which is `Σ weights·abs(Dθ)` | a dual variable for each row of `D` |
    """

    strength: PyTree  # a number; None until the point of the grid is known

    # Whether it sets whole features to zero. A relaxed refit weakens such terms.
    selects: ClassVar[bool] = False
    # Whether it ties each slot to the next one, and to no other.
    is_chain: ClassVar[bool] = False
    # False if it runs a user's code.
    is_built_in: ClassVar[bool] = True

    @abc.abstractmethod
    def value(self, theta: Theta) -> Float[Array, ""]:
        """The value, with the strength."""

    def restrict(self, chosen: WorkingSet) -> Self:
        """The term on some slots, with the others pinned at zero."""
        return jax.tree.map(lambda x: take(x, chosen.members) if jnp.ndim(x) else x, self)

    def at(self, slot: Array) -> Self:
        """The term on one slot, for coordinate descent."""
        return jax.tree.map(lambda x: get(x, slot, -1, keep=True) if jnp.ndim(x) else x, self)

    def on_support(self, support: Bool[Array, " m"]) -> Self:
        """The term of a relaxed refit, in which slots outside `support` are zero."""
        return self

    @abc.abstractmethod
    def free(self, direction: Theta, theta: Theta) -> Theta:
        """Project on the directions along which the term never grows."""

    def confines(self) -> Numbers | bool:
        """The slots that a positive strength keeps finite."""
        return False

    def touches(self) -> Numbers | bool:
        """On the host: the slots, among the penalized ones, on which its value depends."""
        return True

    def excluded(self) -> Numbers | bool:
        """The entries that an infinite weight leaves out of the model."""
        return False


class QuadraticTerm(Term):
    # It ties slots together, which first-order methods find hard.
    couples: ClassVar[bool] = False

    @abc.abstractmethod
    def gradient(self, theta: Theta) -> Theta:
        """This is also the product of the Hessian with `theta`."""

    @abc.abstractmethod
    def bands(self) -> tuple[Numbers, Numbers | int]:
        """A tridiagonal matrix no smaller than the Hessian: diagonal, and entries (j, j + 1)."""

    def diagonal(self) -> Numbers:
        """That of the Hessian."""
        return self.bands()[0]

    @abc.abstractmethod
    def matrix(self) -> "sparray":
        """On the host: the Hessian at strength one, as a SciPy sparse matrix over the slots."""

    def commutes_with(self, blocks: Numbers | None) -> bool:
        """Whether it only rescales the argument and the step of a prox that has these blocks."""
        return False


class KinkedTerm(Term):
    """What the two kinds that are not smooth have in common."""

    # The proxes of a sum are taken in the order of this number.
    stage: ClassVar[int]
    # Its prox ties slots together by more than a common factor, and may cost as much as a gradient.
    has_expensive_prox: ClassVar[bool] = False
    # `hold` and `kinks` know where it is not smooth.
    has_known_kinks: ClassVar[bool] = True
    # It has no curvature between its kinks.
    is_polyhedral: ClassVar[bool] = True

    def convex_value(self, theta: Theta) -> Float[Array, ""]:
        """The value without any concave remainder."""
        return self.value(theta)

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        """`trial`, held at every kink that `theta` is on, or that lies between the two."""
        return trial

    def kinks(self, theta: Theta, slack: Theta | float) -> tuple[Array | bool, Numbers | float]:
        """The entries within `slack` of a value at which the term holds them, and that value."""
        return False, 0.0

    def composes_with(self, others: "list[KinkedTerm]") -> bool:
        """Whether the prox of its sum with these is known to be their proxes in turn. Unless every
        term says so, the sum takes the slower joint prox, which is always right."""
        return not others or bool(self.per_slot())

    def per_slot(self) -> list[Numbers]:
        """The weights or limits of a term that only soft-thresholds or clips each slot, each of
        shape (1 or K, m). Such terms compose with each other, and groups and chains with them."""
        return []


class ProxTerm(KinkedTerm):
    # It may be infinite somewhere, so that a start has to be moved into its domain.
    constrains: ClassVar[bool] = False

    @abc.abstractmethod
    def prox(self, v: Theta, step: PerSlot, hint: PyTree) -> Theta:
        """The prox, with a step that is constant within blocks. `hint` affects only its speed."""

    def hint(self, theta: Theta) -> PyTree:
        """The hint for a prox whose answer is near `theta`."""
        return theta

    def hinted_prox(self, v: Theta, step: PerSlot, hint: PyTree) -> tuple[Theta, PyTree]:
        return (found := self.prox(v, step, hint)), found


class BlockTerm(ProxTerm):
    """Its prox may tie slots together in *blocks*, such as groups or chains."""

    # For each slot, the first slot of its block: its *leader*. None if every slot stands alone.
    blocks: Int[Numbers, " m"] | None
    block_size: int = eqx.field(static=True)  # no block has more slots than this

    def restrict(self, chosen: WorkingSet) -> Self:
        return super().restrict(chosen)._replace(blocks=chosen.leaders(self.blocks))


class Concave(ProxTerm):
    """The prox is that of a convex part. The remainder is concave, and smooth."""

    @abc.abstractmethod
    def gradient(self, theta: Theta) -> Theta:
        """That of the remainder."""


class Constraint(ProxTerm):
    """Limits that hold on the data's scale, however the columns are standardized."""

    constrains = True

    @abc.abstractmethod
    def rescale(self, scale: Numbers) -> Self:
        """The term when `theta` is the coefficients times `scale`."""

    @abc.abstractmethod
    def clip(self, coef: Either, columns: np.ndarray | slice) -> Either:
        """Undo any rounding past the limits in coefficients on the data's scale."""

    @abc.abstractmethod
    def is_conic(self) -> bool:
        """Whether its prox commutes with shrinking a group, as for limits of 0 or infinity."""


class Fusing(BlockTerm):
    """It holds neighbours along a chain equal."""

    is_chain = True

    @abc.abstractmethod
    def ties(self, theta: Theta) -> Array:
        """The entries that the term holds equal to the next."""

    @abc.abstractmethod
    def as_differences(self) -> KinkedTerm:
        """The form that it takes in a sum whose proxes do not compose."""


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


def size_bound(blocks: np.ndarray) -> int:
    """The largest block, rounded up to a power of two so that similar labels share programs."""
    return 1 << (int(np.bincount(blocks).max()) - 1).bit_length()
