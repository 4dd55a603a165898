"""Results as files that hold data only. docs/saved-format.md describes the format."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

from fusedlogit._errors import InputError
from fusedlogit._files import replacing
from fusedlogit._losses import Loss
from fusedlogit._penalties import Penalty
from fusedlogit._results.base import Result
from fusedlogit._views.saving.archive import read_archive, write_archive
from fusedlogit._views.saving.values import decode, encode

__all__ = ["load", "save", "write"]


def save(result: Result, file: str | os.PathLike[str]) -> None:
    """Write a result under exactly this name. An older file is replaced whole or not at all."""
    with replacing(_path(file)) as stream:
        write(result, stream)


def write(result: Result, stream: BinaryIO) -> None:
    arrays = {}
    write_archive(stream, encode(result, "", arrays), arrays)


def load(file: str | os.PathLike[str], classes: type | Iterable[type] = ()) -> Any:
    """Read a result that its `save` method wrote, in this release or an earlier one.

    No code is run from the file.

    Args:
        file (str or Path): The saved model, path, cross-validation, selection, tuning or result of
            `assess`.
        classes: Your own subclasses of `Loss` and `Penalty`, if the result uses any.

    Returns:
        The result, of the class that was saved.

    Raises:
        InputError: If the file is missing, damaged or from a newer release, or needs a class that
            was not passed.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> fl.fit(table, "diagnosis", fl.L1(0.1)).save("model.npz")
        >>> fl.load("model.npz").predict(table[:3]).tolist()
        ['M', 'M', 'M']
    """
    path, own = _path(file), _by_name(classes)
    try:
        content, arrays = read_archive(path)
        result = decode(content, arrays, own)
        if not isinstance(result, Result):
            raise ValueError("it holds no result")
    except InputError as error:
        raise InputError(f"Cannot load {path}. {error}") from error
    except Exception as error:  # damage can surface as almost any error, from zip to NumPy
        raise InputError(
            f"Cannot load {path}. It is damaged ({type(error).__name__}: {error}). Copy it again "
            "from its source, or save the result again."
        ) from error
    return result


def _path(file: str | os.PathLike[str]) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f'file must be a path, such as "model.npz", not {type(file).__name__}.')
    return Path(file)


def _by_name(classes: type | Iterable[type]) -> dict[str, type]:
    """The user's own losses and penalties, which a file may name."""
    by_name: dict[str, type] = {}
    for kind in classes if isinstance(classes, Iterable) else [classes]:
        if not (isinstance(kind, type) and issubclass(kind, Loss | Penalty)):
            raise InputError(f"classes must hold subclasses of Loss or Penalty, not {kind!r}.")
        if by_name.setdefault(kind.__name__, kind) is not kind:
            raise InputError(f"classes has two named {kind.__name__}. Pass only one of them.")
    return by_name
