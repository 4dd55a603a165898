"""The errors and warnings that users see."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Bad input. The message names the argument, column or row, and the cure."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it met its tolerance."""


class SeparationWarning(UserWarning):
    """The optimum lies at infinity, so the coefficients are not estimates."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
