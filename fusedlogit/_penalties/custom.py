"""The array-only term for a user's own penalty."""

from typing import ClassVar, Protocol, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from .._parts import Numbers, Packed, namespace
from .._runtime.indexing import take
from .arguments import Layout
from .terms import PerSlot, ProxTerm, Theta, WorkingSet


class OwnPenalty(Protocol):
    """What a term uses of a user's `Penalty`."""

    separable: ClassVar[bool]

    def __call__(self, coef: Array) -> Array: ...

    def prox(self, v: Array, step: ArrayLike) -> Array: ...

    def _axes(self) -> dict[str, PyTree]: ...

    def _replace(self, **changes: object) -> Self: ...


class CustomTerm(ProxTerm):
    """Calls the user's value and prox on the penalized features, which form one block."""

    penalty: Packed[OwnPenalty]
    source: Int[Numbers, " p"]  # each penalized feature's slot; the number of slots if it is pinned
    target: Int[Numbers, " m"]  # for each slot its place among the penalized features, or -1
    is_vector: bool = eqx.field(static=True)

    stage = 0
    selects = True
    constrains = True
    has_expensive_prox = True
    is_sweepable = False
    has_known_kinks = False
    is_built_in = False

    @classmethod
    def of(cls, penalty: OwnPenalty, layout: Layout) -> "CustomTerm":
        penalized = layout.penalized
        if "strength" in penalty._axes():
            penalty = penalty._replace(strength=None)
        target = np.where(penalized, np.cumsum(penalized) - 1, -1)
        is_vector = len(layout.coef_shape) == 1
        kind = SeparableTerm if penalty.separable else cls
        return kind(None, Packed.of(penalty), np.flatnonzero(penalized), target, is_vector)

    def _at(self, strength: Array) -> OwnPenalty:
        penalty = self.penalty.unpack()
        return penalty if self._is_fixed else penalty._replace(strength=strength)

    def _coef(self, theta: Theta) -> Array:
        coef = jnp.pad(theta, ((0, 0), (0, 1)))[:, self.source]
        return coef[0] if self.is_vector else coef.T

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return self._at(jnp.ones((), theta.dtype))(self._coef(theta))

    def value(self, theta: Theta) -> Float[Array, ""]:
        value = jnp.asarray(self._at(self.strength)(self._coef(theta)), theta.dtype)
        return jnp.where(self.strength == 0, 0, self.strength * value) if self._is_fixed else value

    @property
    def _is_fixed(self) -> bool:
        """Without a field to change, a relaxed refit has to scale the term."""
        return "strength" not in self.penalty.unpack()._axes()

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        inside = self.target >= 0
        step = self.strength * step if self._is_fixed else step
        coef = self._at(self.strength).prox(self._coef(v), self._step(step)).astype(v.dtype)
        applies = inside & (self.strength != 0) if self._is_fixed else inside
        return jnp.where(applies[None], coef.reshape(len(coef), -1).T[:, self.target], v)

    def _step(self, step: PerSlot) -> Array:
        return step[jnp.argmax(self.target >= 0)]

    def restrict(self, chosen: WorkingSet) -> Self:
        source, target = take(chosen.position, self.source), take(self.target, chosen.members)
        return self._replace(source=source, target=target)

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return jnp.where((self.target >= 0)[None] & (self.strength > 0), 0, direction)

    def confines(self) -> Numbers:
        return self.target >= 0

    @property
    def blocks(self) -> Numbers | None:
        inside = self.target >= 0
        return namespace(inside).where(inside, inside.argmax(), np.arange(len(inside)))

    @property
    def block_size(self) -> int:
        return len(self.source)


class SeparableTerm(CustomTerm):
    """The same for a prox that treats features alone, so that any of them can be left out."""

    has_expensive_prox = False

    def _step(self, step: PerSlot) -> Array:
        steps = jnp.pad(step, (0, 1), constant_values=1)[self.source]
        return steps if self.is_vector else steps[:, None]

    @property
    def blocks(self) -> None:
        return None

    @property
    def block_size(self) -> int:
        return 1
