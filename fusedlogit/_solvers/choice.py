"""Which solver suits a problem, from its shape alone."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._losses import Loss
from .._penalties.terms import Terms
from .driver import Solver
from .newton import Newton
from .preconditioner import LARGEST_MATRIX
from .proximal_gradient import ProximalGradient
from .proximal_newton import GramNewton, SharedNewton

# Beyond this, forming a Hessian costs more than the gradient steps that it saves.
_MOST_NEWTON_UNKNOWNS = 400
_ROWS_PER_SLOT = 5
_MANY_ENTRIES = 2**17
# Float32 cannot be relied on to meet a smaller tolerance.
SINGLE_PRECISION_TOL = 5e-6


def solver_ladder(
    terms: Terms, rows: int, slots: int, classes: int, lanes: int = 1
) -> list[Solver]:
    """Solvers to try in turn, each from where the last stopped; the last is the most robust."""
    smooth = not terms.proximal and min(rows, slots) <= LARGEST_MATRIX
    if smooth and (lanes == 1 or terms.couples):
        return [Newton()]
    tall = rows >= slots and classes * slots <= _MOST_NEWTON_UNKNOWNS
    precise = Newton() if smooth else GramNewton() if tall else ProximalGradient()
    if lanes == 1:
        return [precise]
    # From a warm start few steps are needed, and a Hessian pays only if gradients are dear.
    dear = tall and rows >= _ROWS_PER_SLOT * slots and rows * slots >= _MANY_ENTRIES
    return [SharedNewton() if dear else ProximalGradient(), precise]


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
