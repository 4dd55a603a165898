"""The libraries that only some formats need."""

import importlib
from collections.abc import Generator
from contextlib import contextmanager
from types import ModuleType

from fusedlogit._errors import InputError


@contextmanager
def reading_with(module: str, extra: str, file: str, kind: str) -> Generator[ModuleType]:
    """The library or the command that installs it, and one message for whatever it raises."""
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {file} ({kind}) needs {module}. Run: pip install 'fusedlogit[{extra}]'"
        ) from None
    try:
        yield library
    except (InputError, MemoryError):
        raise
    except Exception as error:  # their parsers meet a damaged file with errors of every type
        raise InputError(
            f"{file} cannot be read as {kind} ({error!r}). Copy it again, or save it as CSV."
        ) from error
