"""What the command prints: messages on standard error, and results on standard output."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fusedlogit._files import reporting

_KEYWORD = re.compile(
    r"\b(loss|positive|metric|folds|tol|max_steps|solver|weights|offset|unpenalized|relax|"
    r"standardize|intercept|ties|w|min_confidence|exclude|centered|missing|max_features|repeats|"
    r"stop_early|groups)="
    r'(?:"([\w-]+)"|(\w[\w.-]*\w|\w))?'
)
_FLAG_NAMES = {"groups": "subjects"}  # --groups names features
_QUOTED = re.compile(r"((?<!\w)'[^']*')")


class Console:
    """Prints messages, and keeps the notes and warnings for the report."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def show(self, result: object, end: str = "\n") -> None:
        try:
            with reporting("to standard output"):
                print(result, end=end, flush=True)
        except OSError:
            # At exit Python would try again to write what is left, and complain.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), sys.stdout.fileno())
            raise

    def say(self, message: str) -> None:
        # Names come from files, which must not be able to send escape codes to the terminal.
        shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message)
        print(shown, file=sys.stderr, flush=True)

    def note(self, *messages: str) -> None:
        for message in messages:
            if message not in self.notes:
                self.notes.append(message)
                self.say(f"Note: {message}")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.say(f"Warning: {message}")

    def fail(self, message: str) -> None:
        self.say(f"fusedlogit: error: {in_flags(message)}")

    @contextmanager
    def catching_warnings(self) -> Iterator[None]:
        """Show warnings as plain messages, without a file and a line of source."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            # Neither matters to a result: the program is compiled again, and browsers have fonts.
            warnings.filterwarnings("ignore", ".*persistent compilation cache")
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            warnings.filterwarnings("ignore", category=DeprecationWarning)  # among libraries
            warnings.showwarning = lambda message, *_, **__: self.warn(in_flags(str(message)))
            yield


def in_flags(message: str) -> str:
    """Turn the library's advice, such as loss="gaussian", into flags. Quoted names are left."""

    def flag(match: re.Match[str]) -> str:
        name, value = _FLAG_NAMES.get(match[1], match[1].replace("_", "-")), match[2] or match[3]
        if value == "False":
            return f"--no-{name}"
        return f"--{name}" if value in (None, "True") else f"--{name} {value}"

    pieces = _QUOTED.split(message)
    pieces[::2] = [_KEYWORD.sub(flag, piece) for piece in pieces[::2]]
    return "".join(pieces)
