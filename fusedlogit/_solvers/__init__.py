"""Solvers: pure JAX, with no I/O, no warnings and no branches on values."""

from .status import Status

__all__ = ["Status"]
