"""The files that label features: their chains, groups, positions and graph."""

from argparse import Namespace
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from fusedlogit._cli.arguments import POSITION_UNITS
from fusedlogit._cli.console import Console
from fusedlogit._data import Dataset
from fusedlogit._data.files import read_labels, read_sheet, to_frame
from fusedlogit._data.files.graphs import Graph, read_graph
from fusedlogit._data.files.positions import read_positions
from fusedlogit._errors import InputError
from fusedlogit._matrices.plink import Genotypes


@dataclass(frozen=True)
class Annotation:
    """What the files hold, each under the name of its flag. Dicts are by the name of a column."""

    chains: dict[str, str] | None = None
    groups: dict[str, str] | None = None
    positions: dict[str, float] | None = None
    unit: str = "position"  # or "Mb", if the unit of the positions is known
    edges: Graph | None = None
    matrix: pd.DataFrame | None = None


def read_annotation(arguments: Namespace, dataset: Dataset, console: Console) -> Annotation:
    sources = dataset.schema.sources
    free = {name for name, is_free in zip(sources, dataset.unpenalized, strict=True) if is_free}
    columns = list(dict.fromkeys(sources))
    if not (penalized := [name for name in columns if name not in free]) and arguments.positions:
        return Annotation()

    def labels(file: str | None) -> dict[str, str] | None:
        if file is None or not columns:
            return None
        found, notes = read_labels(file, columns, optional=free)
        console.note(*notes)
        return found

    chains, groups, positions = labels(arguments.chains), labels(arguments.groups), None
    if chains is not None:
        _check_order(chains, penalized, arguments.chains, console)
    if arguments.positions is not None:
        given = read_positions(arguments.chains, arguments.positions, penalized, arguments.decimal)
        to_megabase = POSITION_UNITS.get(arguments.position_unit, 1.0)
        positions = {name: position / to_megabase for name, position in given.items()}
    graph = matrix = None
    if arguments.edges is not None:
        graph, notes = read_graph(arguments.edges, dataset.schema.feature_names, arguments.decimal)
        console.note(*notes)
    if arguments.matrix is not None:
        sheet = read_sheet(arguments.matrix, decimal=arguments.decimal)
        matrix = to_frame(sheet, optional=sheet.names)
        if (gaps := np.argwhere(matrix.isna().to_numpy())).size:
            i, j = gaps[0]
            raise InputError(
                f"{sheet.file}: {sheet.names[j]!r} has no value in {sheet.where(i, j)}. Write 0 "
                "where a feature takes no part."
            )
    unit = "Mb" if arguments.position_unit else "position"
    return Annotation(chains, groups, positions, unit, graph, matrix)


def on_genome(annotation: Annotation, genotypes: Genotypes, dataset: Dataset) -> Annotation:
    """With the chromosomes and positions of the .bim file. Other columns follow the last."""
    variants, sources = genotypes.variants.tolist(), dict.fromkeys(dataset.schema.sources)
    if sources.keys().isdisjoint(variants):
        return annotation
    chains = dict(zip(variants, genotypes.chromosomes.tolist(), strict=True))
    places = dict(zip(variants, (genotypes.positions / POSITION_UNITS["bp"]).tolist(), strict=True))
    return replace(
        annotation,
        chains={name: chains.get(name, "other") for name in sources},
        positions={name: places.get(name, 0.0) for name in sources},
        unit="Mb",
    )


def _check_order(labels: dict[str, str], columns: list[str], file: str, console: Console) -> None:
    """Neighbours come from the data's order, which a user may not expect."""
    runs = 1 + sum(labels[a] != labels[b] for a, b in pairwise(columns))
    chains = len({labels[name] for name in columns})
    place = {name: i for i, name in enumerate(labels)}
    if columns and runs > chains:
        raise InputError(
            f"The {chains} chains of {file} lie in {runs} separate runs of the data, and only "
            "adjacent features are neighbours. Sort the data's features by chain and position "
            "or, if the runs are meant to be apart, give each a label of its own."
        )
    if any(labels[a] == labels[b] and place[a] > place[b] for a, b in pairwise(columns)):
        console.note(f"{file} lists the features in another order; the data's order is used.")
