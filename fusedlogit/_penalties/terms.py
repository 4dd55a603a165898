"""The array-only form of a penalty, which is all that solvers and the engine know of it.

Terms act on `theta` of shape `(K, m)`: a row per class (one for a scalar response) and a column
per slot. A slot is a feature, the intercept or padding; the last two are simply unpenalized.
"""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._parts import Internal, Part

Theta = Float[Array, "K m"]
PerSlot = Float[Array, " m"]
Index = Int[Array, " r"]


class Term(Internal, Part):
    """`strength` times a function of `theta` that is either quadratic or has a prox."""

    strength: Any

    # The place of its prox in a sum's prox; None for a quadratic term.
    stage: ClassVar[int | None] = None
    # It sets whole features to zero, and `relax` drops it.
    selects: ClassVar[bool] = False
    # It may be infinite somewhere, so that a start has to be moved into its domain.
    constrains: ClassVar[bool] = False
    # A quadratic term that ties slots together, which first-order methods find hard.
    couples: ClassVar[bool] = False
    # Its prox may cost as much as a gradient.
    has_dear_prox: ClassVar[bool] = False

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        """The value at strength one."""
        raise NotImplementedError

    def value(self, theta: Theta) -> Float[Array, ""]:
        return self.strength * self.unit_value(theta)

    def restrict(self, index: Index) -> Self:
        """The term on some slots (whole blocks, ascending), with the others pinned at zero."""
        raise NotImplementedError

    def free(self, direction: Theta, theta: Theta) -> Theta:
        """Project on the directions along which the term never grows."""
        raise NotImplementedError

    def confines(self) -> Any:
        """On the host: the slots that a positive strength keeps finite."""
        return False

    def rescale(self, scale: PerSlot) -> Self:
        """The term when `theta` is the coefficients times `scale`."""
        return self

    def clip(self, coef: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """On the host: undo any rounding past a constraint in coefficients on the data's scale."""
        return coef

    def on_support(self, support: Bool[Array, " m"]) -> Self:
        """The term of a relaxed refit, in which slots outside `support` are zero."""
        return self._replace(strength=0 * self.strength) if self.selects else self

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        """The prox, with a step that is constant within blocks; `hint` is a nearby answer."""
        raise NotImplementedError

    @property
    def blocks(self) -> Any:
        """For each slot the first slot of its block, or None if the prox treats slots alone."""
        return None

    @property
    def block_size(self) -> int:
        """No block has more slots than this."""
        return 1

    def check_beside(self, others: "list[Term]") -> None:
        """Refuse other non-quadratic terms with which the composed prox would not be exact."""

    def per_slot(self) -> list[Any]:
        """The settings of a term that treats slots alone, each of shape (1 or K, m)."""
        return []

    def is_conic(self) -> bool:
        """Whether its prox commutes with shrinking a group."""
        return True

    def commutes_with(self, terms: "Terms") -> bool:
        """Whether a quadratic term only rescales the argument and step of the others' prox."""
        return False

    def gradient(self, theta: Theta) -> Theta:
        """The gradient of a quadratic term, which is also the product with its Hessian."""
        raise NotImplementedError

    def bands(self) -> tuple[Any, Any]:
        """A tridiagonal matrix no smaller than the Hessian: diagonal, and entries (j, j + 1)."""
        raise NotImplementedError

    def matrix(self) -> Any:
        """On the host: the Hessian at strength one, as a SciPy sparse matrix over the slots."""
        raise NotImplementedError


class Terms(Internal):
    """A sum of terms."""

    terms: tuple[Term, ...]

    def __init__(self, terms: Iterable[Term]):
        self.terms = tuple(terms)

    @property
    def quadratic(self) -> list[Term]:
        return [term for term in self.terms if term.stage is None]

    @property
    def proximal(self) -> list[Term]:
        return sorted((t for t in self.terms if t.stage is not None), key=lambda t: t.stage or 0)

    @property
    def blocks(self) -> Any:
        return next((t.blocks for t in self.terms if t.blocks is not None), None)

    @property
    def block_size(self) -> int:
        return max((term.block_size for term in self.terms), default=1)

    def value(self, theta: Theta) -> Float[Array, ""]:
        return sum((term.value(theta) for term in self.terms), jnp.zeros((), theta.dtype))

    def add_gradient(self, gradient: Theta, theta: Theta) -> Theta:
        """Add the gradient of the quadratic terms."""
        return sum((term.gradient(theta) for term in self.quadratic), gradient)

    def diagonal(self, like: PerSlot) -> PerSlot:
        """The diagonal of the quadratic terms' bands, at its largest over the classes."""
        parts = (jnp.atleast_2d(term.bands()[0]).max(axis=0) for term in self.quadratic)
        return sum(parts, jnp.zeros_like(like))

    def superdiagonal(self, like: PerSlot) -> PerSlot:
        return sum((term.bands()[1] for term in self.quadratic), jnp.zeros_like(like))

    @property
    def couples(self) -> bool:
        return any(term.couples for term in self.terms)

    @property
    def has_dear_prox(self) -> bool:
        return any(term.has_dear_prox for term in self.terms)

    def hinted_prox(self, v: Theta, step: PerSlot, hint: Theta) -> tuple[Theta, Theta]:
        """The prox of the non-quadratic terms, and the hint for a call with a nearby `v`."""
        for position, term in enumerate(self.proximal):
            v = term.prox(v, step, hint)
            hint = v if position == 0 else hint
        return v, hint

    def prox(self, v: Theta, step: PerSlot, hint: Theta | None = None) -> Theta:
        return self.hinted_prox(v, step, jnp.zeros_like(v) if hint is None else hint)[0]

    def block_max(self, values: PerSlot) -> PerSlot:
        """Raise each value to the largest in its block."""
        if self.blocks is None:
            return values
        return jax.ops.segment_max(values, self.blocks, len(values))[self.blocks]

    def free(self, direction: Theta, theta: Theta) -> Theta:
        # There and back, so that the operator is symmetric.
        for term in self.terms + self.terms[-2::-1]:
            direction = term.free(direction, theta)
        return direction

    def restrict(self, index: Index) -> "Terms":
        return Terms(term.restrict(index) for term in self.terms)

    def rescale(self, scale: PerSlot) -> "Terms":
        return Terms(term.rescale(scale) for term in self.terms)

    def with_strengths(self, strengths: Any) -> "Terms":
        return Terms(term._replace(strength=strengths[i]) for i, term in enumerate(self.terms))

    def on_support(self, support: Bool[Array, " m"]) -> "Terms":
        return Terms(term.on_support(support) for term in self.terms).pinned_to(support)

    def pinned_to(self, support: Any) -> "Terms":
        return Terms([*self.terms, Pinned(None, support)])


class Pinned(Term):
    """Holds the slots outside `support` at zero."""

    support: Bool[Array, " m"]

    stage = 9
    constrains = True

    def value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.zeros((), theta.dtype)

    def restrict(self, index: Index) -> Self:
        return self._replace(support=self.support[index])

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return jnp.where(self.support, v, 0)

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return jnp.where(self.support, direction, 0)


def size_bound(blocks: np.ndarray) -> int:
    """The largest block, rounded up to a power of two so that similar labels share programs."""
    return 1 << (int(np.bincount(blocks).max()) - 1).bit_length()
