"""What the simulators return, and the draws they have in common."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated data, with the truth behind it.

    Attributes:
        X: The features: an array, or a pandas table where there are factors.
        y: The response.
        coef: The true coefficients, ``(p,)`` or ``(p, K)``. None where there are none.
        chains: Each feature's chromosome, where the features are ordered.
        outliers: Marks the rows that do not follow the model, where there are any.
    """

    X: Any
    y: Any
    coef: Float[np.ndarray, "p *classes"] | None = None
    chains: Int[np.ndarray, " p"] | None = None
    outliers: Bool[np.ndarray, " n"] | None = None

    def __repr__(self) -> str:
        held = [name for name, value in vars(self).items() if value is not None]
        return f"Simulation({self.X.shape[0]} rows x {self.X.shape[1]} columns: {', '.join(held)})"


def check_count(name: str, value: object, least: int) -> None:
    """Refuse a size that is not a whole number of at least ``least``."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def draw_binary(rng: np.random.Generator, eta: Float[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """Draw 0/1 labels from the logistic model."""
    return (eta + rng.logistic(size=len(eta)) > 0).astype(int)


def correlated_noise(
    rng: np.random.Generator, n_rows: int, n_features: int, correlation: float
) -> Float[np.ndarray, "n p"]:
    """Standard normal columns in which neighbours have the given correlation."""
    if not -1 < correlation < 1:
        raise InputError(f"correlation must lie between -1 and 1, not {correlation!r}.")
    columns = rng.standard_normal((n_features, n_rows))
    columns[1:] *= np.sqrt(1 - correlation**2)
    for j in range(1, n_features):
        columns[j] += correlation * columns[j - 1]
    return np.ascontiguousarray(columns.T)
