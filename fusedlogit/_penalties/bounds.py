"""Box constraints: zero on `lower ≤ β ≤ upper`, and infinite outside. The prox clips.

Parikh and Boyd (2014), "Proximal algorithms", section 6.2.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._parts import Either, Numbers, is_traced, namespace
from .arguments import ColumnNames, Layout, PerFeature, covered_columns, numbers
from .base import BuiltIn
from .terms import Constraint, KinkedTerm, PerSlot, Term, Theta


class BoxTerm(Constraint):
    lower: Float[Numbers, "K m"]
    upper: Float[Numbers, "K m"]

    stage = 2

    def value(self, theta: Theta) -> Float[Array, ""]:
        outside = jnp.any((theta < self.lower) | (theta > self.upper))
        return jnp.where(outside, jnp.inf, 0).astype(theta.dtype)

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return jnp.where(v < self.lower, self.lower, jnp.where(v > self.upper, self.upper, v))

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        inside = (theta > self.lower) & (theta < self.upper)
        return jnp.where(inside, self.prox(trial, theta[0], theta), theta)

    def rescale(self, scale: Numbers) -> Self:
        return self._replace(lower=self.lower * scale[None], upper=self.upper * scale[None])

    def free(self, direction: Theta, theta: Theta) -> Theta:
        inside = (theta > self.lower) & (theta < self.upper)
        unbounded = jnp.isinf(jnp.where(theta < 0, self.lower, self.upper))
        return jnp.where(inside & unbounded, direction, 0)

    def per_slot(self) -> list[Numbers]:
        return [self.lower, self.upper]

    def is_conic(self) -> bool:
        sides = map(np.asarray, self.per_slot())
        return not is_traced(self) and all(np.all((side == 0) | np.isinf(side)) for side in sides)

    def composes_with(self, others: list[KinkedTerm]) -> bool:
        for other in others:
            if isinstance(other, BoxTerm) and not is_traced(self, other):
                _refuse_empty(np.asarray(self.lower), np.asarray(other.upper))
        return True

    def kinks(self, theta: Theta, slack: Theta | float) -> tuple[Array, Array]:
        is_low = theta <= self.lower + slack
        return is_low | (theta >= self.upper - slack), jnp.where(is_low, self.lower, self.upper)

    def clip(self, coef: Either, columns: np.ndarray | slice) -> Either:
        return namespace(coef).clip(coef, self.lower[:, columns], self.upper[:, columns])


class Bounds(BuiltIn):
    """Zero inside `lower ≤ β ≤ upper` and infinite outside, always on the data's scale.

    Each side is a number, one number per feature or parameter, or a mapping from column names.
    """

    lower: PerFeature
    upper: PerFeature

    _per_feature = (("lower", -np.inf), ("upper", np.inf))

    def __init__(
        self, lower: PerFeature = -np.inf, upper: PerFeature = np.inf, *, on: ColumnNames = None
    ):
        self.on = covered_columns(on)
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


def _refuse_empty(lower: np.ndarray, upper: np.ndarray) -> None:
    empty = ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any(axis=0)
    if empty.any():
        where = f" for feature {empty.argmax()}" if len(empty) > 1 else ""
        raise InputError(f"Bounds leave no value{where}: lower must not exceed upper.")
