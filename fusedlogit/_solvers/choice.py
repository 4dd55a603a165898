"""Which solver suits a problem, from its shape alone."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._losses import Loss
from .._penalties.terms import Terms
from .driver import Solver
from .multisecant import Multisecant
from .newton import Newton
from .preconditioner import LARGEST_MATRIX
from .proximal_gradient import ProximalGradient
from .proximal_newton import GramNewton
from .shared_newton import SharedNewton
from .shortcut import Accelerated, Shortcut

# Beyond this, forming a Hessian costs more than the gradient steps that it saves.
_MOST_NEWTON_UNKNOWNS = 400
_FEW_ROWS = 256
_ROWS_PER_SLOT = 5
_MANY_ENTRIES = 2**17
# Float32 cannot be relied on to meet a smaller tolerance.
SINGLE_PRECISION_TOL = 5e-6


def best_solver(terms: Terms, rows: int, slots: int, classes: int) -> Solver:
    """The fastest that can be relied on, from any start and to any tolerance."""
    if not terms.proximal and min(rows, slots) <= LARGEST_MATRIX:
        return Newton()
    return GramNewton() if _is_tall(rows, slots, classes) else ProximalGradient()


def shortcuts(
    terms: Terms, loss: Loss, rows: int, slots: int, classes: int, shared: bool
) -> list[Shortcut]:
    """What to try first on a grid, in turn. `shared` says that all folds have the same slots."""
    if terms.couples and isinstance(best_solver(terms, rows, slots, classes), Newton):
        return []
    # From a warm start few steps are needed, and a Hessian pays only if gradients are dear.
    many = _MANY_ENTRIES * (32 if terms.has_dear_prox else 1)
    is_dear = rows >= _ROWS_PER_SLOT * slots and rows * slots >= many
    if shared and is_dear and _is_tall(rows, slots, classes):
        return [SharedNewton()]
    # A short memory pays where the loss is what bends, and gradients are most of the work.
    if not loss._is_convex or terms.has_dear_prox or terms.couples or slots > 3 * rows:
        return [Accelerated()]
    # With few rows a gradient is cheap beside the work on a long memory.
    return [Multisecant(16 if rows > _FEW_ROWS else 6), Accelerated()]


def _is_tall(rows: int, slots: int, classes: int) -> bool:
    return rows >= slots and classes * slots <= _MOST_NEWTON_UNKNOWNS


def check_settings(solver: Any, tol: Any, max_steps: Any, loss: Loss, terms: Terms) -> None:
    """Refuse a solver, tolerance or step limit that cannot work. Traced values pass."""
    if solver is not None:
        if not isinstance(solver, Solver):
            raise InputError(f"solver must be None or a solver like fl.Newton(), not {solver!r}.")
        solver._check(loss, terms)
    number = int | float | np.number
    if isinstance(tol, str) or (isinstance(tol, number) and not 0 <= tol < np.inf):
        raise InputError(f"tol must be a finite number that is not negative, not {tol!r}.")
    if isinstance(max_steps, str) or (
        isinstance(max_steps, number) and not (1 <= max_steps < 2**31 and max_steps % 1 == 0)
    ):
        raise InputError(f"max_steps must be a whole number of at least 1, not {max_steps!r}.")
