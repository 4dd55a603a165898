"""A progress bar for long calls, in a terminal or a notebook."""

import sys
import time
from typing import Any, Self

_QUIET_SECONDS = 2.0


class Progress:
    """Appears only once a call has run for a while, so that short calls import nothing."""

    def __init__(self, total: int, wanted: bool, unit: str = "fit"):
        self._total, self._unit, self._done = total, unit, 0
        self._due = time.monotonic() + _QUIET_SECONDS if wanted and _has_viewer() else float("inf")
        self._bar: Any = None

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() > self._due and self._done < self._total:
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, unit=self._unit, leave=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _has_viewer() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
