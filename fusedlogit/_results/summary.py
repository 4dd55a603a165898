"""The full listing of a model: its selected features, their regions, and each class's markers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from fusedlogit._data.types import Values
from fusedlogit._display.printout import Printable, Printout

# A value for each feature, in their order or by name.
Labels = Values | Mapping[str, object] | None
Markers = dict[Hashable, dict[str, float]]


class Stability(Protocol):
    """The result of `assess.selection_frequency`."""

    @property
    def frequency(self) -> Float[np.ndarray, "*grid p"]: ...


class Region(NamedTuple):
    """A run of selected neighbours, `coef[start:stop]`, with the range of its coefficients."""

    chain: Hashable
    first: str
    last: str
    start: int
    stop: int
    lowest: float
    highest: float


class SignedRegion(NamedTuple):
    """A run of neighbours, `coef[start:stop]`, whose coefficients have one sign and this `mean`.

    `at_end` says that it touches an end of its chain. `stability` is the mean selection frequency
    of its features, and `label` its class in a multinomial model. What is not known is None.
    """

    chain: Hashable
    first: str
    last: str
    start: int
    stop: int
    sign: Literal[-1, 1]
    mean: float
    at_end: bool
    from_position: float | None
    to_position: float | None
    stability: float | None
    label: Hashable


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """A model in full.

    `regions` are the runs of selected neighbours, and `signed_regions` the same cut wherever the
    sign changes; both are empty without chains. `markers` gives each class of a multinomial model
    its features' standardized coefficients, the largest in size first. `hazard_ratios` gives
    `exp(coef)` for each selected feature of a Cox model. `sets` gives each selected set of an
    `OverlappingGroup` the norm of its part of the coefficients, the largest first. `blocks` gives
    the number of selected features in each block that a term names with `on`.
    """

    n_selected: int
    n_nonzero: int
    regions: tuple[Region, ...]
    signed_regions: tuple[SignedRegion, ...]
    markers: Markers
    hazard_ratios: dict[str, float]
    _content: Printout
    sets: dict[Hashable, float] = field(default_factory=dict)
    blocks: dict[str, int] = field(default_factory=dict)

    def _printout(self) -> Printout:
        return self._content
