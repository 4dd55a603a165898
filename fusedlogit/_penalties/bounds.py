"""Box constraints: zero on `lower ≤ β ≤ upper`, and infinite outside. The prox clips.

Parikh and Boyd (2014), "Proximal algorithms", section 6.2.
"""

from __future__ import annotations

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._parts import Either, Numbers, is_traced, namespace
from .arguments import (
    ColumnNames,
    Layout,
    NumbersLike,
    PerFeature,
    covered_columns,
    numbers,
)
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
    """Limits on the coefficients, such as known signs.

        lower ≤ β ≤ upper

    They always hold on the data's scale, whether or not columns are standardized. Add them to any
    other penalty.

    Args:
        lower (float, array or dict): One limit for all, one for each feature or coefficient, or a
            mapping from column names.
        upper (float, array or dict): The same, from above.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> model = fl.fit(table, "diagnosis", fl.L2(0.01) + fl.Bounds(lower=0))
        >>> print(model.coef.min())
        0.0
    """

    lower: PerFeature
    upper: PerFeature

    _per_feature = (("lower", -np.inf), ("upper", np.inf))

    def __init__(
        self, lower: NumbersLike = -np.inf, upper: NumbersLike = np.inf, *, on: ColumnNames = None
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
