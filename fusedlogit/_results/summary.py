"""The full listing of a model: its selected features, and the regions they form."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fusedlogit._display.printout import Printable, Printout, Table, as_text
from fusedlogit._results import printouts

if TYPE_CHECKING:
    from fusedlogit._results.model import Model


class Region(NamedTuple):
    """A run of selected neighbours, `coef[start:stop]`, with the range of its coefficients."""

    chain: Any
    first: str
    last: str
    start: int
    stop: int
    lowest: float
    highest: float


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """A model in full. `regions` is empty unless the penalty has chains."""

    n_selected: int
    n_nonzero: int
    regions: tuple[Region, ...]
    _content: Printout

    def _printout(self) -> Printout:
        return self._content


def chain_labels(model: "Model") -> np.ndarray | None:
    """The chain of each feature, or None when the penalty has no chains."""
    labels = None if model.penalty is None else model.penalty._chain_labels(len(model.coef))
    return None if labels is None else np.asarray(labels)


def find_regions(model: "Model") -> tuple[Region, ...]:
    chains = chain_labels(model)
    if chains is None:
        return ()
    members = np.setdiff1d(model._support(), model.unpenalized)
    if members.size == 0:
        return ()
    breaks = (np.diff(members) > 1) | (chains[members[1:]] != chains[members[:-1]])
    starts = members[np.concatenate([[True], breaks])].tolist()
    stops = (members[np.concatenate([breaks, [True]])] + 1).tolist()
    names, labels = model.feature_names, chains[starts].tolist()
    return tuple(
        Region(chain, names[int(a)], names[int(b) - 1], a, b, *_extremes(model.coef[a:b]))
        for chain, a, b in zip(labels, starts, stops, strict=True)
    )


def _extremes(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def summarise(model: "Model") -> Summary:
    regions = find_regions(model)
    content = printouts.of_model(model, limit=None)
    if regions:
        table = Table(
            ["chain", "from", "to", "features", "lowest", "highest"],
            [
                [as_text(r.chain), r.first, r.last, r.stop - r.start, r.lowest, r.highest]
                for r in regions
            ],
            caption="Regions of selected neighbours",
        )
        content = replace(content, tables=[table, *content.tables])
    return Summary(model.n_selected, model.n_nonzero, regions, content)
