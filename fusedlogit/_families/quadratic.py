"""A loss to second order in the coefficients of a few columns, for standard errors.

This is NumPy, as each split of the rows has columns of its own, and a shape would compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Block = Float[np.ndarray, "n m"]
Rows = Float[np.ndarray, " n"]
ByClass = Float[np.ndarray, "n K"]


class Quadratic(NamedTuple):
    """`Σ wᵢ·lossᵢ` around a point. With several classes, their coefficients vary fastest."""

    value: float
    scores: Float[np.ndarray, "n unknowns"]  # each row's share of the gradient, without its weight
    hessian: Float[np.ndarray, "unknowns unknowns"]


Expand = Callable[[Float[np.ndarray, "n *classes"]], Quadratic]


def of_rows(Z: Block, weights: Rows, values: Rows, slope: Rows, curvature: Rows) -> Quadratic:
    return Quadratic(float(weights @ values), Z * slope[:, None], (Z.T * (weights * curvature)) @ Z)


def of_classes(
    Z: Block, weights: Rows, values: Rows, slope: ByClass, mass: ByClass, chance: ByClass
) -> Quadratic:
    """Of each class against the first. A row's Hessian is `Σₖ massₖ·(eₖ − π)(eₖ − π)ᵀ`."""

    def spread(by_class: ByClass) -> np.ndarray:
        return (Z[:, :, None] * by_class[:, None, 1:]).reshape(len(Z), -1)

    centred = spread(mass - mass.sum(axis=1, keepdims=True) * chance / 2)
    mixed = (centred.T * weights) @ spread(chance)
    hessian, others = -mixed - mixed.T, chance.shape[1] - 1
    for k in range(others):
        hessian[k::others, k::others] += (Z.T * (weights * mass[:, k + 1])) @ Z
    return Quadratic(float(weights @ values), spread(slope), hessian)
