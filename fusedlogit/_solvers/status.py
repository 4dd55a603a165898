"""How a fit ended."""

import enum


class Status(enum.IntEnum):
    """How a fit ended.

    Under `jit` and `vmap`, and in a `Path`, it is an array of integers that compare with these
    members.

    Examples:
        >>> fl.fit([[1], [2], [3], [4]], [0, 1, 0, 1]).status is fl.Status.CONVERGED
        True
    """

    CONVERGED = 0
    """The optimality residual is within the tolerance."""
    MAX_STEPS = 1
    """The step limit came first."""
    SEPARATED = 2
    """The optimum lies at infinity."""
    NOT_FINITE = 3
    """The input or the objective is NaN or infinite."""
    STALLED = 4
    """Rounding or conditioning keeps the accuracy from being shown; more steps would not help."""
    MAX_ACTIVE = 5
    """The fit needs more features than `solve_path`'s `max_active`."""
    INVALID_RESPONSE = 6
    """`solve` got a `y` that the loss cannot take, such as labels of −1 and 1."""
