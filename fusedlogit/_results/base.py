"""What all results share."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Schema
from fusedlogit._data.preprocessing import Filtered, Transformer
from fusedlogit._display.printout import Printable
from fusedlogit._losses import Loss
from fusedlogit._penalties import Penalty
from fusedlogit._results.hazard import Hazard


def view(name: str) -> Callable[..., Any]:
    """A function of `_views`, as "module:name". Views build on results, so they are found by name
    and on first use, as pandas finds its plotting backend."""
    return resolve_name(f"fusedlogit._views.{name}")


class Result(Printable):
    """Prints, pickles and saves."""

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write this result to a file that `fusedlogit.load` reads back without running code."""
        view("saving:save")(self, file)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted(Result):
    """What a model and a path both know of their problem."""

    loss: Loss
    penalty: Penalty | None
    _schema: Schema
    unpenalized: Int[np.ndarray, " free"]
    n_rows: int
    relaxed: bool | float  # True, or the share of their strength that selecting terms kept
    _hazard: Hazard | None
    # Both are None in a file of format 1. Only features that some fit selects have a spread.
    standardized: bool | None = None
    _spread: Float[np.ndarray, " p"] | None = None
    # The training means of the same features; None in a file of format 1 or 2.
    _feature_means: Float[np.ndarray, " p"] | None = None
    _filtered: Filtered | None = None

    def __post_init__(self) -> None:
        if self.penalty is not None and self._schema.design is not None:
            object.__setattr__(self, "penalty", self.penalty._for_columns(self.feature_names))

    @property
    def feature_names(self) -> Sequence[str]:
        """One name for each feature."""
        return self._schema.feature_names

    @property
    def _plain_names(self) -> Sequence[str]:
        return self._schema.terms.plain_names

    @property
    def preprocess(self) -> tuple[Transformer | Filtered, ...]:
        """The steps of `preprocess=`, as fitted to all the rows.

        The selectors at its end become one entry, whose `get_support()` flags the features kept.
        """
        transformers = () if self._schema.transformed is None else self._schema.transformed[1].steps
        return (*transformers, *filter(None, [self._filtered]))

    @property
    def classes(self) -> np.ndarray | None:
        """The labels, with the positive one last; None for other responses."""
        return self._schema.classes
