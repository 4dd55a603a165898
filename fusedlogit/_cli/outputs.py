"""Writing files: all or none of them."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from fusedlogit._cli import interrupt
from fusedlogit._errors import InputError
from fusedlogit._files import replacing, reporting, sync


def check_destination(folder: Path, names: Sequence[str], inputs: Sequence[str | None]) -> None:
    """Find out before the work, not after it, that its results cannot be written."""
    with reporting(folder / names[0] if len(names) == 1 else f"in {folder}"):
        for file in (folder / name for name in names):
            if file.is_dir():
                raise InputError(f"{file} is a folder. Choose another --out.")
            sources = (Path(source) for source in inputs if source)
            if file.exists() and any(s.exists() and file.samefile(s) for s in sources):
                raise InputError(f"{file} is an input and would be lost. Choose another --out.")
        existing = next(level for level in (folder, *folder.absolute().parents) if level.exists())
        tempfile.TemporaryFile(dir=existing).close()


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write files by name. None replaces an older one until all are on disk."""
    with interrupt.uninterruptible, reporting(f"in {folder}"), ExitStack() as unfinished:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            stream = unfinished.enter_context(replacing(folder / name))
            stream.write(content)
            sync(stream)
