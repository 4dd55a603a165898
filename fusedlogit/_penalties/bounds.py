"""Box constraints."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._parts import is_traced
from .arguments import Layout, numbers
from .base import BuiltIn, Resolver
from .terms import Index, PerSlot, Term, Theta


class BoxTerm(Term):
    lower: Any
    upper: Any

    stage = 2
    constrains = True

    def value(self, theta: Theta) -> Float[Array, ""]:
        outside = jnp.any((theta < self.lower) | (theta > self.upper))
        return jnp.where(outside, jnp.inf, 0).astype(theta.dtype)

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return jnp.where(v < self.lower, self.lower, jnp.where(v > self.upper, self.upper, v))

    def restrict(self, index: Index) -> Self:
        lower, upper = jnp.asarray(self.lower), jnp.asarray(self.upper)
        return self._replace(lower=lower[:, index], upper=upper[:, index])

    def rescale(self, scale: PerSlot) -> Self:
        return self._replace(lower=self.lower * scale, upper=self.upper * scale)

    def free(self, direction: Theta, theta: Theta) -> Theta:
        inside = (theta > self.lower) & (theta < self.upper)
        unbounded = jnp.isinf(jnp.where(theta < 0, self.lower, self.upper))
        return jnp.where(inside & unbounded, direction, 0)

    def per_slot(self) -> list[Any]:
        return [self.lower, self.upper]

    def is_conic(self) -> bool:
        known = [np.asarray(side) for side in self.per_slot() if not is_traced(side)]
        return all(np.all((side == 0) | np.isinf(side)) for side in known)

    def clip(self, coef: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.clip(coef, self.lower[:, columns], self.upper[:, columns])


class Bounds(BuiltIn):
    """Zero inside `lower ≤ β ≤ upper` and infinite outside, always on the data's scale.

    Each side is a number, one number per feature or parameter, or a mapping from column names.
    """

    lower: Any
    upper: Any

    _kinds = ("bounds",)

    def __init__(self, lower: Any = -np.inf, upper: Any = np.inf):
        self.lower = numbers(lower, "Bounds' lower", low=-np.inf, finite=False)
        self.upper = numbers(upper, "Bounds' upper", low=-np.inf, finite=False)
        if isinstance(self.lower, float) and isinstance(self.upper, float):
            _refuse_empty(np.array([[self.lower]]), np.array([[self.upper]]))

    def _lower(self, layout: Layout) -> list[Term]:
        lower = layout.place(self.lower, "Bounds' lower", -np.inf, outside=-np.inf)
        upper = layout.place(self.upper, "Bounds' upper", np.inf, outside=np.inf)
        if not is_traced(lower, upper):
            _refuse_empty(np.asarray(lower), np.asarray(upper))
        return [BoxTerm(None, lower, upper)]

    def _resolve(self, per_feature: Resolver, schema: Any) -> Self:
        return self._replace(
            lower=per_feature(self.lower, "Bounds' lower", -np.inf),
            upper=per_feature(self.upper, "Bounds' upper", np.inf),
        )


def _refuse_empty(lower: np.ndarray, upper: np.ndarray) -> None:
    empty = ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any(axis=0)
    if empty.any():
        where = f" for feature {empty.argmax()}" if len(empty) > 1 else ""
        raise InputError(f"Bounds leave no value{where}: lower must not exceed upper.")
