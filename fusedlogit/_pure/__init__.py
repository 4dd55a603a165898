"""The pure layer: functions of arrays that work under `jit`, `vmap` and `grad`."""

from .solve import Solution, lambda_max, solve

__all__ = ["Solution", "lambda_max", "solve"]
