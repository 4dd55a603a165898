"""Where a model's features lie: their chains, their positions, and how steadily each is chosen."""

from dataclasses import dataclass
from itertools import pairwise
from math import isclose

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.messages import shown
from fusedlogit._engine.axes import term_keys
from fusedlogit._errors import InputError, warn
from fusedlogit._results.model import Model
from fusedlogit._results.selection_frequency import SelectionFrequency
from fusedlogit._results.summary import Labels, Stability


@dataclass(frozen=True, eq=False)
class Genome:
    """Each feature's chain, position and selection frequency.

    Only penalized features are `placed`. Any other interrupts the chain that it lies in.
    """

    chains: np.ndarray
    placed: Bool[np.ndarray, " p"]
    positions: Float[np.ndarray, " p"] | None
    frequency: Float[np.ndarray, " p"] | None

    def linked(self) -> Bool[np.ndarray, " p+1"]:
        """Whether feature j is the neighbour of feature j − 1."""
        inner = (self.chains[1:] == self.chains[:-1]) & self.placed[1:] & self.placed[:-1]
        return np.concatenate([[False], inner, [False]])

    def members(self) -> list[Int[np.ndarray, " m"]]:
        """The placed features of each chain. A label that recurs later starts a new chain."""
        features = np.flatnonzero(self.placed)
        labels = self.chains[features]
        edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1), len(features)]
        return [features[a:b] for a, b in pairwise(edges) if a < b]


def chain_labels(model: Model) -> np.ndarray | None:
    """The chain of each feature, or None when the penalty has no chains."""
    labels = None if model.penalty is None else model.penalty._chain_labels(len(model.coef))
    return None if labels is None else np.asarray(labels)


def locate(
    model: Model, chains: Labels, positions: Labels, stability: Stability | None
) -> Genome | None:
    """None if neither the penalty nor the caller puts the features in an order."""
    placed = ~np.isin(np.arange(len(model.coef)), model.unpenalized)
    labels, terms = chain_labels(model), model.penalty._terms if model.penalty else ()
    chained = [term for term in terms if term._chain_labels(len(placed)) is not None]
    placed &= model._schema.covered(chained[0]._on) if chained else True
    if chains is not None:
        labels = _per_feature(model, chains, "chains", placed)
    elif labels is None and positions is not None:
        labels = np.ones(len(placed), int)
    if labels is None:
        if stability is not None:
            raise InputError("stability is for regions, so it needs chains= or positions= too.")
        return None
    places = None if positions is None else _positions(model, positions, placed)
    frequency = None if stability is None else frequency_at(model, stability)
    genome = Genome(labels, placed, places, frequency)
    _check_order(genome)
    return genome


def frequency_at(model: Model, stability: Stability) -> Float[np.ndarray, " p"]:
    """Each feature's selection frequency at the model's own strengths."""
    cure = "Pass assess.selection_frequency(X, y, model.penalty)."
    if not isinstance(stability, SelectionFrequency):
        raise InputError(f"stability must be a SelectionFrequency. {cure}")
    if tuple(stability.feature_names) != tuple(model.feature_names):
        raise InputError(f"stability has other features than the model. {cure}")
    own = _strengths(model)
    for index in np.ndindex(stability.path.shape):
        other = _strengths(stability.path[index])
        if own.keys() == other.keys() and all(isclose(own[k], other[k], rel_tol=1e-6) for k in own):
            return stability.counts[index] / stability.subsamples
    raise InputError(f"stability has no fit with the model's penalty and strengths. {cure}")


def _strengths(model: Model) -> dict[tuple[str, str], float]:
    """The penalty's strengths and ratios, by the key of the term and the argument's name."""
    terms = () if model.penalty is None else model.penalty._terms
    return {
        (key, name): float(value)
        for key, term in zip(term_keys(model.penalty), terms, strict=True)
        for name, value in term._arguments().items()
        if name in ("strength", "l1_ratio")
    }


def _per_feature(
    model: Model, given: Labels, what: str, placed: Bool[np.ndarray, " p"]
) -> np.ndarray:
    values = model._schema.per_feature(given, what, optional=~placed)
    if values.ndim != 1:
        raise InputError(f"{what} must hold one value for each feature, not {values.shape[1]}.")
    return values


def _positions(
    model: Model, given: Labels, placed: Bool[np.ndarray, " p"]
) -> Float[np.ndarray, " p"]:
    values, positions = _per_feature(model, given, "positions", placed), np.zeros(len(placed))
    for j, value in zip(np.flatnonzero(placed).tolist(), values[placed].tolist(), strict=True):
        if not (isinstance(value, int | float) and np.isfinite(value)):
            raise InputError(
                f"positions has {shown(value)} for {model.feature_names[j]!r}. Give each penalized "
                "feature a number."
            )
        positions[j] = value
    return positions


def _check_order(genome: Genome) -> None:
    if genome.positions is None:
        return
    for members in genome.members():
        steps = np.diff(genome.positions[members])
        if (steps > 0).any() and (steps < 0).any():
            warn(
                f"The positions rise and fall within chain {shown(genome.chains[members[0]])}, but "
                "neighbours follow the order of the columns. Sort the features by chain and "
                "position, and give each chromosome a chain of its own."
            )
            return
