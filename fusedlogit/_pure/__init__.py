"""The pure layer: functions of arrays that work under `jit`, `vmap` and `grad`."""

from .solution import Solution
from .solve import lambda_max, solve, solve_path

__all__ = ["Solution", "lambda_max", "solve", "solve_path"]
