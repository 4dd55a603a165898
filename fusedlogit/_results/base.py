"""What all results share."""

import os
from typing import Any

from fusedlogit._display.printout import Printable


class Result(Printable):
    """Prints, pickles and saves."""

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write this result to a file that `fusedlogit.load` reads back without running code."""
        from fusedlogit._results.saving import save

        result: Any = self
        save(result, file)
