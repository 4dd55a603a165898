"""The errors and warnings that users see."""

import sys
import warnings
from collections.abc import Generator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_HELD: ContextVar[list[Warning] | None] = ContextVar("held warnings", default=None)


class InputError(ValueError):
    """Bad input. The message names the argument, column or row, and the cure.

    It is a `ValueError`.

    Examples:
        >>> try:
        ...     fl.L1(-1)
        ... except fl.InputError as error:
        ...     print(error)
        The strength of L1 is -1.0; it must be finite and not negative.
    """


class ConvergenceWarning(UserWarning):
    """A fit stopped before it met its tolerance. Its `status` says why.

    Examples:
        To make a script stop at such a fit:

        >>> import warnings
        >>> warnings.simplefilter("error", fl.ConvergenceWarning)
    """


class SeparationWarning(UserWarning):
    """The optimum lies at infinity, so the coefficients are not estimates.

    Some combination of unpenalized features tells the outcomes apart without error. A small `L2`
    penalty gives a finite fit.

    Examples:
        These classes are separated, and would give the warning without the penalty:

        >>> fl.fit([[1], [2], [3], [4]], [0, 0, 1, 1], fl.L2(0.1)).coef.round(2)
        array([1.36])
    """


def checked_count(value: object, name: str, least: int = 1, most: int | None = None) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= (most or int(value))):
        limits = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name}={value!r} must be a whole number {limits}.")
    return int(value)


@contextmanager
def prefixed(context: str) -> Generator[None]:
    """Say where an error in the input lies, before its own message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{context}{error}") from None


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside this package."""
    if (held := _HELD.get()) is not None:
        return held.append(category(message))
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding_warnings() -> Generator[list[Warning]]:
    """Collect this package's warnings. Unlike `catch_warnings`, this spares other threads."""
    token = _HELD.set(held := [])
    try:
        yield held
    finally:
        _HELD.reset(token)
