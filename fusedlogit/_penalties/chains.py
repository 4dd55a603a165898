"""What the penalties on differences share: who the neighbours are, and the matrix that says so."""

import math
from typing import Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, PyTree

from .._errors import InputError
from .._numerics.total_variation import segment_means
from .._parts import Numbers, is_traced, namespace
from .arguments import (
    ColumnNames,
    Frozen,
    Labels,
    Layout,
    PerFeature,
    Strength,
    freeze,
    numbers,
    thaw,
)
from .base import WithStrength
from .differences import Differences
from .names import Move, NamedFeatures, Resolver, positions_of, warn_of_positions
from .terms import PerSlot, Theta

Ends = Literal["free", "zero"]

_HIGHEST_ORDER = 4


def jumps(theta: Theta) -> Theta:
    """The step from each slot to the next. The last wraps round, and always has weight zero."""
    return jnp.roll(theta, -1, axis=1) - theta


def chain_levels(direction: Theta, links: PerSlot) -> Theta:
    """Project on the vectors that are constant wherever slots are linked."""
    return jax.vmap(segment_means, in_axes=(0, None))(direction, links == 0)


def row_weights(weights: PerFeature, count: int, owner: str, row: str) -> Numbers:
    if isinstance(weights, dict) or np.shape(weights) not in ((), (count,)):
        raise InputError(f"{owner}'s weights must have one value per {row} ({count}).")
    return np.ones(count) * namespace(weights).asarray(1.0 if weights is None else weights)


class Chained(WithStrength):
    """A penalty on the differences between neighbours: along chains, or over any graph."""

    _chains: Frozen | None = eqx.field(static=True)
    weights: PerFeature
    _edges: Frozen | None = eqx.field(static=True, default=None)
    order: int = eqx.field(static=True, default=1)
    ends: Ends = eqx.field(static=True, default="free")

    _labelled = ("chains", "edges")
    _compares_neighbours = True

    def __init__(
        self,
        strength: Strength,
        chains: Labels,
        edges: Labels,
        weights: PerFeature,
        order: int,
        ends: Ends,
        on: ColumnNames,
    ):
        super().__init__(strength, on)
        if not (isinstance(order, int | np.integer) and 1 <= order <= _HIGHEST_ORDER):
            raise InputError(f"order must be a whole number, 1 to {_HIGHEST_ORDER}, not {order!r}.")
        if not (isinstance(ends, str) and ends in ("free", "zero")):
            raise InputError(f"ends must be 'free' or 'zero', not {ends!r}.")
        if edges is not None and chains is not None:
            raise InputError(f"{type(self).__name__} takes chains or edges, not both.")
        if edges is not None and (order, ends) != (1, "free"):
            raise InputError("order and ends belong to chains; a graph of edges has neither.")
        if isinstance(edges, dict):
            edges = [
                (node, other)
                for node, others in edges.items()
                for other in ([others] if np.ndim(others) == 0 else others)
            ]
        self._chains, self._edges = freeze(chains, "chains"), freeze(edges, "edges")
        self.weights = numbers(weights, self._what("weights"))
        self.order, self.ends = int(order), ends
        if edges is not None and (self.edges.ndim != 2 or self.edges.shape[1] != 2):
            raise InputError(f"edges must have shape (m, 2), not {self.edges.shape}.")

    @property
    def chains(self) -> Labels:
        """The label of each feature."""
        return thaw(self._chains)

    @property
    def edges(self) -> Labels:
        """The pairs of neighbours, if they are not given by chains."""
        return thaw(self._edges)

    def _arguments(self) -> dict[str, PyTree]:
        plain = {"order": 1, "ends": "free"}
        return {k: v for k, v in super()._arguments().items() if k not in plain or v != plain[k]}

    def _links(self, layout: Layout) -> tuple[np.ndarray, Numbers]:
        return layout.links(self.chains, self.weights, type(self).__name__)

    @property
    def _end_weight(self) -> Numbers | float:
        return 1.0 if self.weights is None or np.ndim(self.weights) else self.weights

    def _differences(self, layout: Layout) -> tuple[Differences, Numbers]:
        """The matrix, and the weight of each of its rows."""
        columns, entries, weights = (self._along if self.edges is None else self._over)(layout)
        if not len(weights):
            return Differences.empty(layout.slots), namespace(weights).zeros(1)
        return Differences.of(columns, entries, layout.slots), weights

    def _over(self, layout: Layout) -> tuple[np.ndarray, np.ndarray, Numbers]:
        edges = self.edges
        if edges.dtype.kind not in "iu":
            raise InputError("edges must hold whole-number indices, or names with a table.")
        if (outside := ((edges < 0) | (edges >= layout.features)).any(axis=1)).any():
            raise InputError(
                f"Row {outside.argmax()} of edges is {edges[outside.argmax()].tolist()}, but the "
                f"features are numbered 0 to {layout.features - 1}."
            )
        weights = row_weights(self.weights, len(edges), type(self).__name__, "edge")
        edges, weights = _each_once(edges, weights)
        kept = np.flatnonzero(layout.penalized[edges].all(axis=1) & (edges[:, 0] != edges[:, 1]))
        return edges[kept].T, np.outer([-1.0, 1.0], np.ones(len(kept))), weights[kept]

    def _along(self, layout: Layout) -> tuple[np.ndarray, np.ndarray, Numbers]:
        """A row for each window of `order + 1` slots, which may overhang an end tied to zero."""
        name, order = type(self).__name__, self.order
        linked = layout.links(self.chains, None, name)[0]
        run, slots = np.cumsum(~np.roll(linked, 1)), np.flatnonzero(layout.penalized)
        starts = np.concatenate([slots, *(slots[~linked[slots]] + i for i in range(1, order + 1))])
        owner = np.concatenate([slots, *[slots[~linked[slots]]] * order])
        windows = starts[None] - np.arange(order, -1, -1)[:, None]
        columns = np.clip(windows, 0, layout.slots - 1)
        inside = (windows == columns) & (run[columns] == run[owner][None])
        is_whole = inside.all(axis=0)
        if order == 1:
            weights = self._links(layout)[1][columns[0]]
        else:  # as with pairs, the count ignores which columns are unpenalized
            everything = Layout(layout.coef_shape, layout.slots).links(self.chains, None, name)[0]
            is_row = np.convolve(everything, np.ones(order))[order - 1 :] == order
            given = row_weights(self.weights, is_row.sum(), name, "difference within a chain")
            weights = namespace(given).pad(given, (1, 0))[np.cumsum(is_row)[columns[0]]]
        weights = namespace(weights).where(is_whole, weights, self._end_weight)
        stencil = [(-1) ** (order - i) * math.comb(order, i) for i in range(order + 1)]
        kept = np.lexsort((starts, run[owner]))
        kept = kept[is_whole[kept] | (self.ends == "zero")]
        return columns[:, kept], (np.array(stencil)[:, None] * inside)[:, kept], weights[kept]

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        if self.edges is None:
            return self._replace(chains=per_feature(self.chains, self._what("chains"), None))
        if self.edges.dtype.kind in "iuf":
            warn_of_positions(schema, "edges")
            return self
        names = self.edges.ravel().tolist()
        return self._replace(edges=positions_of(names, schema, "edges").reshape(-1, 2))

    def _moved(self, move: Move) -> Self:
        if self.edges is not None:
            return self._replace(edges=move.positions(self.edges, "edges"))
        is_plain = self.chains is None and np.ndim(self.weights) == 0
        if is_plain and ((move.source < 0) & ~move.unpenalized).any():
            return self  # it says nothing of particular features, so it suits any table
        chains = move.labels(self._chain_labels(len(move.target)), "chains")
        chains = None if self.chains is None else chains
        pairs, weights = self._neighbours_after(move)
        new = Layout((len(move.source),), len(move.source) + 1, Frozen(move.unpenalized))
        linked = np.flatnonzero(new.links(chains, None, type(self).__name__)[0])
        lower, upper = np.sort(pairs, axis=1).T
        if np.array_equal(np.sort(lower), linked) and (upper == lower + 1).all():
            if np.ndim(self.weights) == 0:
                return self._replace(chains=chains)
            if self.order == 1:
                by_pair = np.ones(len(move.source) - 1)
                by_pair[lower] = weights
                return self._replace(chains=chains, weights=by_pair)
        if (self.order, self.ends) != (1, "free"):
            raise InputError(
                f"This {type(self).__name__} was fitted to columns in another order, which its "
                "order or ends cannot follow. Put the columns in the order of model.feature_names."
            )
        # Neighbours are no longer side by side, so only a graph can say who they are.
        weights = weights if np.ndim(self.weights) else self.weights
        return self._replace(chains=None, edges=pairs, weights=weights)

    def _neighbours_after(self, move: Move) -> tuple[Int[np.ndarray, "m 2"], np.ndarray]:
        """The new positions of the penalized pairs of neighbours, and the weight of each pair.

        A chain closes over a feature that the table lacks, with the weakest weight on the way.
        """
        count, name = len(move.target), type(self).__name__
        # The label of an unpenalized column is never used, and so may be missing.
        is_idle = (move.target < 0) | move.unpenalized[move.target]
        codes = np.zeros(count, int)
        if self.chains is not None:
            codes = Layout((count,), count, Frozen(is_idle)).codes(self.chains, f"{name}'s chains")
        chain = np.cumsum(np.diff(codes, prepend=codes[0]) != 0)
        given = self.weights if self.order == 1 else None
        weights = Layout((count,), count + 1).links(chain, given, name)[1]
        kept = np.flatnonzero(move.target >= 0)
        pairs = np.stack([kept[:-1], kept[1:]], axis=1)
        is_linked = (chain[kept[:-1]] == chain[kept[1:]]) & ~is_idle[pairs].any(axis=1)
        return move.target[pairs[is_linked]], np.minimum.reduceat(weights, kept)[:-1][is_linked]

    def _chain_labels(self, features: int) -> np.ndarray | None:
        if self.edges is not None:
            return None
        return np.ones(features, int) if self.chains is None else self.chains


def _each_once(edges: Int[np.ndarray, "m 2"], weights: Numbers) -> tuple[np.ndarray, Numbers]:
    """Databases list an edge once in each direction, which must not double its strength."""
    _, first, copy_of, copies = np.unique(np.sort(edges), True, True, True, axis=0)
    if len(first) == len(edges):
        return edges, weights
    copy_of, order = copy_of.ravel(), np.argsort(first)
    if is_traced(weights):
        # The mean gives all copies the same gradient, so that tuning keeps them equal.
        totals = jnp.zeros_like(weights, shape=len(first)).at[copy_of].add(weights)
        return edges[first[order]], (totals / copies)[order]
    weights = np.asarray(weights)
    if (differs := ~np.isclose(weights, weights[first][copy_of], rtol=1e-6, atol=0)).any():
        row = differs.argmax()
        earlier = first[copy_of[row]]
        raise InputError(
            f"Rows {earlier} and {row} of edges join the same two features, with the weights "
            f"{weights[earlier]:g} and {weights[row]:g}. An edge counts once; give it one weight."
        )
    return edges[first[order]], weights[first[order]]
