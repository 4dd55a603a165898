"""The full listing of a model: its selected features, their regions, and each class's markers."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._display.printout import Printable, Printout, Table, as_text, listed
from fusedlogit._results import describing, printouts
from fusedlogit._results.genome import Genome, chain_labels
from fusedlogit._results.regions import (
    Region,
    SignedRegion,
    end_notes,
    find_regions,
    find_signed_regions,
    region_table,
)

if TYPE_CHECKING:
    from fusedlogit._results.model import Model

Markers = dict[Hashable, dict[str, float]]

_LISTED_MARKERS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """A model in full.

    `regions` are the runs of selected neighbours, and `signed_regions` the same cut wherever the
    sign changes; both are empty without chains. `markers` gives each class of a multinomial model
    its features' standardized coefficients, the largest in size first. `hazard_ratios` gives
    `exp(coef)` for each selected feature of a Cox model.
    """

    n_selected: int
    n_nonzero: int
    regions: tuple[Region, ...]
    signed_regions: tuple[SignedRegion, ...]
    markers: Markers
    hazard_ratios: dict[str, float]
    _content: Printout

    def _printout(self) -> Printout:
        return self._content


def summarise(model: "Model", genome: Genome | None) -> Summary:
    regions = () if genome is None else find_regions(model, genome)
    signed = () if genome is None else find_signed_regions(model, genome)
    markers, content = find_markers(model), printouts.of_model(model, limit=None)
    tables = [region_table(signed)] if signed else []
    tables += [marker_table(markers)] if any(markers.values()) else []
    notes = [] if chain_labels(model) is None else end_notes(signed)
    content = replace(content, tables=[*tables, *content.tables], notes=[*notes, *content.notes])
    ratios = {}
    if model._hazard is not None:
        values = describing.ratios(model.coef[model._support()])
        ratios = dict(zip(model.selected, values.tolist(), strict=True))
    return Summary(model.n_selected, model.n_nonzero, regions, signed, markers, ratios, content)


def find_markers(model: "Model") -> Markers:
    """A file that has no standard deviations gives the coefficients as they are."""
    if model.coef.ndim == 1 or model.classes is None:
        return {}
    coef, markers = model.coef if model._spread is None else model.standardized_coef, {}
    for label, column in zip(model.classes.tolist(), coef.T, strict=True):
        ranked = np.argsort(-np.abs(column), kind="stable")[: np.count_nonzero(column)]
        markers[label] = {model.feature_names[j]: float(column[j]) for j in ranked.tolist()}
    return markers


def marker_table(markers: Markers) -> Table:
    def side(values: dict[str, float], sign: int) -> str:
        return listed([name for name, v in values.items() if v * sign > 0][:_LISTED_MARKERS])

    rows = [[as_text(label), side(own, 1), side(own, -1)] for label, own in markers.items()]
    header = ["class", "high values favour it", "low values favour it"]
    return Table(
        header, rows, f"Each class's strongest markers, up to {_LISTED_MARKERS} of each sign"
    )
