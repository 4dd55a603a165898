"""A progress bar for long calls, in a terminal or a notebook."""

import sys
import threading
from typing import Any, Self

_QUIET_SECONDS = 2.0


class Progress:
    """Appears only once a call has run for a while, so that short calls import nothing."""

    def __init__(self, total: int, wanted: bool, unit: str = "fit"):
        self._total, self._unit, self._done = total, unit, 0
        self._bar: Any = None
        self._lock = threading.Lock()
        # On a thread of its own, so that the bar also shows while the first program compiles.
        self._timer = threading.Timer(_QUIET_SECONDS, self._show)
        self._timer.daemon = True
        self._is_wanted = wanted and _has_viewer()

    def _show(self) -> None:
        from tqdm import tqdm

        with self._lock:
            if self._is_wanted and self._done < self._total:
                self._bar = tqdm(
                    total=self._total, initial=self._done, unit=self._unit, leave=False
                )

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            if self._bar is not None:
                self._bar.update(count)

    def __enter__(self) -> Self:
        if self._is_wanted:
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        with self._lock:
            self._is_wanted = False
            if self._bar is not None:
                self._bar.close()


def _has_viewer() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
