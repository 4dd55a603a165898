"""Writing a file whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fusedlogit._errors import InputError


class WriteError(InputError, OSError):
    """A file could not be written. The message names it, the cause and the cure."""


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only once it is complete and on disk."""
    with reporting(path):
        target = Path(os.path.realpath(path))  # a link keeps pointing at the file
        if not target.parent.is_dir():
            raise WriteError(f"Cannot write {path}: its folder does not exist. Create it first.")
        if target.exists() and not target.is_file():
            raise WriteError(f"Cannot write {path}: it is not a regular file. Give a file name.")
        temporary = target.with_name(f".fusedlogit-{os.urandom(8).hex()}.tmp")
        try:
            with temporary.open("xb") as stream:
                with suppress(FileNotFoundError):
                    shutil.copymode(target, temporary)
                yield stream
                sync(stream)
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()


def sync(stream: BinaryIO) -> None:
    """Put what was written on disk. A full disk may show only now."""
    stream.flush()
    os.fsync(stream.fileno())


@contextmanager
def reporting(destination: Path | str) -> Iterator[None]:
    """Turn the system's errors into one that names `destination`."""
    try:
        yield
    except (WriteError, BrokenPipeError):  # already named; or no fault, as the reader has left
        raise
    except OSError as error:
        cure = (
            "Choose a place that you may write to, or close the file in other programs."
            if isinstance(error, PermissionError)
            else "Choose another place, or free some space if the disk is full."
        )
        failure = WriteError(f"Cannot write {destination}: {error.strerror or error}. {cure}")
        failure.errno = error.errno
        raise failure from None  # the cause would name a temporary file
