"""Runs of selected neighbours."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int

from fusedlogit._display.printout import TextTable, as_text
from fusedlogit._results.model import Model
from fusedlogit._results.summary import Region, SignedRegion
from fusedlogit._views.genome import Genome


def find_regions(model: Model, genome: Genome) -> tuple[Region, ...]:
    selected = np.isin(np.arange(len(model.coef)), model._support())
    chains, names, coef = genome.chains.tolist(), model.feature_names, model.coef
    return tuple(
        Region(
            chains[a], names[a], names[b - 1], a, b, float(coef[a:b].min()), float(coef[a:b].max())
        )
        for a, b in _runs(1 * selected, genome)
    )


def find_signed_regions(model: Model, genome: Genome) -> tuple[SignedRegion, ...]:
    chains, names, linked = genome.chains.tolist(), model.feature_names, genome.linked()
    positions, frequency = genome.positions, genome.frequency
    columns = {None: model.coef}
    if model.coef.ndim == 2:
        columns = dict(zip(model._output_names(), model.coef.T, strict=True))
    return tuple(
        SignedRegion(
            chain=chains[a],
            first=names[a],
            last=names[b - 1],
            start=a,
            stop=b,
            sign=1 if coef[a] > 0 else -1,
            mean=float(coef[a:b].mean()),
            at_end=not (linked[a] and linked[b]),
            from_position=None if positions is None else float(positions[a:b].min()),
            to_position=None if positions is None else float(positions[a:b].max()),
            stability=None if frequency is None else float(frequency[a:b].mean()),
            label=label,
        )
        for label, coef in columns.items()
        for a, b in _runs(1 * (coef > 0) - (coef < 0), genome)
    )


def region_table(regions: Sequence[SignedRegion], unit: str = "position") -> TextTable:
    """The columns that these regions have values for."""
    columns = {
        "class": [None if r.label is None else as_text(r.label) for r in regions],
        "chain": [as_text(r.chain) for r in regions],
        f"from {unit}": [r.from_position for r in regions],
        f"to {unit}": [r.to_position for r in regions],
        "first": [r.first for r in regions],
        "last": [r.last for r in regions],
        "features": [r.stop - r.start for r in regions],
        "mean coefficient": [r.mean for r in regions],
        "stability": [r.stability for r in regions],
        "at an end": ["yes" * r.at_end for r in regions],
    }
    columns = {name: cells for name, cells in columns.items() if None not in cells}
    return TextTable.of(columns, "Regions of selected neighbours with one sign")


def end_notes(regions: Sequence[SignedRegion]) -> list[str]:
    """A caution that a penalty on the differences between neighbours favours a chain's ends."""
    count = sum(region.at_end for region in regions)
    note = (
        f"Regions at an end of their chain: {count} of {len(regions)}. Such a region pays for one "
        "jump where others pay for two, so noise is selected there more easily. Check its "
        "stability before trusting it."
    )
    return [note] if count else []


def _runs(kind: Int[np.ndarray, " p"], genome: Genome) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of neighbours of one kind, other than 0."""
    edges = np.flatnonzero(~genome.linked() | np.r_[True, kind[1:] != kind[:-1], True])
    kept = (kind * genome.placed)[edges[:-1]] != 0
    return zip(edges[:-1][kept].tolist(), edges[1:][kept].tolist(), strict=True)
