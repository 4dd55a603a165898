"""What the command prints: messages on standard error, and results on standard output."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fusedlogit._files import reporting

# The library's keywords that are flags too. Its advice names them, and `in_flags` rewrites it.
_FLAGS = (
    *("loss", "positive", "metric", "folds", "tol", "max_steps", "solver", "weights", "offset"),
    *("unpenalized", "relax", "standardize", "intercept", "ties", "w", "min_confidence", "exclude"),
    *("centered", "missing", "max_features", "repeats", "stop_early", "groups"),
    *("missing_response", "rescale", "at", "against", "min_maf", "min_call_rate"),
)
_KEYWORD = re.compile(rf"""\b({"|".join(_FLAGS)})=(?:"([\w-]+)"|(\w[\w.-]*\w|\w))?""")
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
    """Turn the library's advice, such as loss="gaussian", into flags. Quoted names are left.

    `groups=` becomes --subjects, since --groups labels features.
    """

    def flag(match: re.Match[str]) -> str:
        name = "subjects" if match[1] == "groups" else match[1].replace("_", "-")
        value = match[2] or match[3]
        if value == "False":
            return f"--no-{name}"
        return f"--{name}" if value in (None, "True") else f"--{name} {value}"

    pieces = _QUOTED.split(message)
    pieces[::2] = [_KEYWORD.sub(flag, piece) for piece in pieces[::2]]
    return "".join(pieces)
