"""Making a model's `Summary`."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from fusedlogit._display.printout import TextTable, as_text, listed
from fusedlogit._results.model import Model
from fusedlogit._results.summary import Labels, Markers, Stability, Summary
from fusedlogit._views import describing, printouts
from fusedlogit._views.genome import chain_labels, locate
from fusedlogit._views.regions import end_notes, find_regions, find_signed_regions, region_table

_LISTED_MARKERS = 4


def summarise(
    model: Model, chains: Labels, positions: Labels, stability: Stability | None
) -> Summary:
    genome, sets = locate(model, chains, positions, stability), find_sets(model)
    regions = () if genome is None else find_regions(model, genome)
    signed = () if genome is None else find_signed_regions(model, genome)
    markers, content = find_markers(model), printouts.of_model(model, limit=None)
    tables = [region_table(signed)] if signed else []
    tables += [marker_table(markers)] if any(markers.values()) else []
    tables += [set_table(sets)] if sets else []
    notes = [] if chain_labels(model) is None else end_notes(signed)
    content = replace(content, tables=[*tables, *content.tables], notes=[*notes, *content.notes])
    ratios = {}
    if model._hazard is not None:
        values = describing.ratios(model.coef[model._support()])
        ratios = dict(zip(model.selected, values.tolist(), strict=True))
    sizes = model.n_selected, model.n_nonzero
    blocks = {name: count for name, (count, _) in describing.selected_by_block(model).items()}
    return Summary(*sizes, regions, signed, markers, ratios, content, sets, blocks)


def find_sets(model: Model) -> dict[Hashable, float]:
    coef = model.standardized_coef if model.standardized else model.coef
    found: dict[Hashable, float] = {}
    for term in () if model.penalty is None else model.penalty._terms:
        outside = np.flatnonzero(~model._schema.covered(term._on))
        found |= term._selected_sets(coef, np.union1d(model.unpenalized, outside))
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def set_table(sets: dict[Hashable, float], limit: int | None = None) -> TextTable:
    caption = "Selected sets, with the norm of each one's part of the coefficients"
    return TextTable.of({"set": map(as_text, sets), "norm": sets.values()}, caption, limit)


def find_markers(model: Model) -> Markers:
    """Each class's coefficients, largest first: per standard deviation, unless a file lacks it."""
    if model.coef.ndim == 1 or model.classes is None:
        return {}
    coef, markers = model.coef if model._spread is None else model.standardized_coef, {}
    for label, column in zip(model.classes.tolist(), coef.T, strict=True):
        ranked = np.argsort(-np.abs(column), kind="stable")[: np.count_nonzero(column)]
        markers[label] = {model.feature_names[j]: float(column[j]) for j in ranked.tolist()}
    return markers


def marker_table(markers: Markers) -> TextTable:
    def side(values: dict[str, float], sign: int) -> str:
        return listed([name for name, v in values.items() if v * sign > 0][:_LISTED_MARKERS])

    rows = [[as_text(label), side(own, 1), side(own, -1)] for label, own in markers.items()]
    caption = f"Each class's strongest markers, up to {_LISTED_MARKERS} of each sign"
    return TextTable(["class", "high values favour it", "low values favour it"], rows, caption)
