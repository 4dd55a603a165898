"""Writing files: all or none of them, and with nothing in them that a spreadsheet would run."""

import csv
import io
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fusedlogit._cli import interrupt
from fusedlogit._errors import InputError

# Where semicolons or tabs are the delimiter, a spreadsheet also starts a cell after each.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-+=@＝＋－＠])""")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which text that could start a formula has an apostrophe in front."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue()


def write_text(file: Path, text: str) -> None:
    # Excel reads CSV as UTF-8 only after a byte-order mark, which ASCII has no need of.
    encoding = "utf-8-sig" if file.suffix == ".csv" and not text.isascii() else "utf-8"
    file.write_text(text, encoding=encoding, errors="backslashreplace", newline="")


def check_destination(folder: Path, names: Iterable[str], inputs: Iterable[str | None]) -> None:
    """Find out before the work, not after it, that its results cannot be written."""
    with _reporting(folder):
        for file in (folder / name for name in names):
            if file.is_dir():
                raise InputError(f"{file} is a folder. Choose another --out.")
            sources = (Path(source) for source in inputs if source)
            if file.exists() and any(s.exists() and file.samefile(s) for s in sources):
                raise InputError(f"{file} is an input and would be lost. Choose another --out.")
        existing = next(level for level in (folder, *folder.absolute().parents) if level.exists())
        tempfile.TemporaryFile(dir=existing).close()


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A place to write files, which move into `folder` together if the block succeeds."""
    with _reporting(folder):
        with interrupt.uninterruptible:
            folder.mkdir(parents=True, exist_ok=True)
            stage = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
            interrupt.unfinished.add(stage)
        try:
            yield stage
            with interrupt.uninterruptible:
                for file in sorted(stage.iterdir()):
                    file.replace(folder / file.name)
        finally:
            with interrupt.uninterruptible:
                shutil.rmtree(stage, ignore_errors=True)
                interrupt.unfinished.discard(stage)


@contextmanager
def _reporting(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Close any file of it that is open in "
            "another program, or choose another --out."
        ) from error
