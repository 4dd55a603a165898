"""A graph of features, from a list of its edges."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data.files.reading import read_feature_table
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError


class Graph(NamedTuple):
    edges: Int[np.ndarray, "m 2"]
    weights: Float[np.ndarray, " m"] | None


def read_graph(file: str, features: Sequence[str], decimal: str | None) -> tuple[Graph, list[str]]:
    """The edges between these features, each once, and notes. The file may lack a header."""
    sheet, place = read_feature_table(file, features), {name: j for j, name in enumerate(features)}
    if (width := sheet.cells.places.shape[1]) not in (2, 3):
        raise InputError(
            f"{file} needs two columns of features' names, and perhaps a third of weights, but "
            f"has {width}."
        )
    ends = np.array([[place.get(name, -1) for name in sheet.column(j)] for j in (0, 1)]).T
    known, notes = ends.min(axis=1) >= 0, list(sheet.notes)
    if not known.any():
        if width == 3 and not place.keys().isdisjoint(sheet.column(2)):
            raise InputError(
                f"{file} has features in its third column, as a SIF file does. Put an edge's two "
                "ends first, and any weight third."
            )
        raise InputError(
            f"No edge of {file} joins two features: it has names like {sheet.column(0)[-1]!r}, and "
            f"the data like {features[0]!r}. Use the same identifiers for both."
        )
    # A first row that names no feature is the header, and so no unused edge.
    if skipped := np.count_nonzero(~known[1:]) + (ends[0] >= 0).sum() % 2:
        absent = {n for j in (0, 1) for n in sheet.column(j)[int((ends[0] < 0).all()) :]}
        notes.append(
            f"{file}: {skipped:,} of its edges are unused, as the data lacks "
            f"{listing(sorted(absent - place.keys()))}."
        )
    sheet = sheet.rows(known)
    # Databases list an edge once in each direction.
    edges, first, copy_of = np.unique(np.sort(ends[known]), True, True, axis=0)
    if width == 2:
        return Graph(edges, None), notes
    cells = sheet.cells[:, 2:]
    weights = cells.numbers(replace(sheet, cells=cells).with_decimal(decimal).decimal)[:, 0]
    for is_wrong, fault in (
        (~(np.isfinite(weights) & (weights >= 0)), "is no weight, which is a number from 0 up"),
        (weights != weights[first][copy_of.ravel()], "differs from this edge's earlier weight"),
    ):
        if is_wrong.any():
            i = int(is_wrong.argmax())
            raise InputError(f"{file}, row {sheet.lines[i]}: {sheet.column(2)[i]!r} {fault}.")
    return Graph(edges, weights[first]), notes
