"""The smoothness penalty: squared differences along chains, or over any graph.

    (λ/2)·Σ_(j,k) v_jk·(βⱼ − β_k)²  =  (λ/2)·βᵀLβ,  for the graph's Laplacian L

Eilers and Marx (1996), "Flexible smoothing with B-splines and penalties"; Li and Li (2008),
"Network-constrained regularization and variable selection for analysis of genomic data".
"""

from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._errors import InputError
from .._parts import Numbers, is_traced, namespace
from .._runtime.kernel import take
from .arguments import Frozen, Labels, Layout, PerFeature, Strength, freeze, thaw
from .base import Resolver, Schema
from .chains import Chained, chain_levels, jumps
from .terms import Term, Theta, WorkingSet

if TYPE_CHECKING:
    from scipy.sparse import sparray


class ChainTerm(Term):
    links: Float[Numbers, " m"]  # the weight that ties each slot to the next
    anchors: Float[Numbers, " m"]  # the weight that ties each slot to neighbours pinned at zero

    couples = True
    is_sweepable = False

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.links[None] * jumps(theta) ** 2 + self.anchors[None] * theta**2) / 2

    def gradient(self, theta: Theta) -> Theta:
        pull = self.links[None] * jumps(theta)
        return self.strength * (jnp.roll(pull, 1, axis=1) - pull + self.anchors[None] * theta)

    def bands(self) -> tuple[Numbers, Numbers | int]:
        degree = self.links + jnp.roll(self.links, 1) + self.anchors
        return self.strength * degree, -self.strength * self.links

    def restrict(self, chosen: WorkingSet) -> Self:
        index = chosen.members
        links, anchors = jnp.asarray(self.links), jnp.asarray(self.anchors)
        adjacent = jnp.roll(index, -1) == index + 1
        cut = jnp.where(adjacent, 0, links[index])
        cut += jnp.where(jnp.roll(adjacent, 1), 0, jnp.roll(links, 1)[index])
        return self._replace(
            links=jnp.where(adjacent, links[index], 0), anchors=anchors[index] + cut
        )

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return chain_levels(direction, self.strength * self.links)

    def matrix(self) -> "sparray":
        first = np.arange(len(self.links) - 1)
        return _laplacian(np.stack([first, first + 1]), self.links[:-1], len(self.links))


class GraphTerm(Term):
    ends: Int[Numbers, "2 edges"]  # the number of slots stands for a slot pinned at zero
    weights: Float[Numbers, " edges"]
    components: Int[Numbers, " m"]  # a label below the number of slots for each slot

    couples = True
    is_sweepable = False

    def _differences(self, theta: Theta) -> Array:
        padded = jnp.pad(theta, ((0, 0), (0, 1)))
        return padded[:, self.ends[0]] - padded[:, self.ends[1]]

    def _to_slots(self, first: Array, second: Array) -> Array:
        totals = jnp.zeros((*first.shape[:-1], len(self.components) + 1), first.dtype)
        return totals.at[..., self.ends[0]].add(first).at[..., self.ends[1]].add(second)[..., :-1]

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.weights[None] * self._differences(theta) ** 2) / 2

    def gradient(self, theta: Theta) -> Theta:
        pull = self.strength * self.weights[None] * self._differences(theta)
        return self._to_slots(pull, -pull)

    def bands(self) -> tuple[Numbers, Numbers | int]:
        return 2 * self.diagonal(), 0

    def diagonal(self) -> Array:
        weights = self.strength * jnp.asarray(self.weights)
        return self._to_slots(weights, weights)

    def restrict(self, chosen: WorkingSet) -> Self:
        here, labels = jnp.arange(len(chosen.members)), take(self.components, chosen.members)
        components = jax.ops.segment_min(here, labels, len(self.components))[labels]
        return self._replace(ends=take(chosen.position, self.ends), components=components)

    def free(self, direction: Theta, theta: Theta) -> Theta:
        def total(values: Array) -> Array:
            return jax.ops.segment_sum(values, self.components, len(values))[self.components]

        levels = total(direction.T).T / total(jnp.ones_like(direction[0]))[None]
        return jnp.where(self.strength > 0, levels, direction)

    def matrix(self) -> "sparray":
        return _laplacian(self.ends, self.weights, len(self.components))


def _laplacian(ends: Numbers, weights: Numbers, size: int) -> "sparray":
    from scipy import sparse
    from scipy.sparse.csgraph import laplacian

    adjacency = sparse.csr_array((weights, (ends[0], ends[1])), shape=(size, size))
    return sparse.csr_array(laplacian(adjacency + adjacency.T))


class Smooth(Chained):
    """`(strength/2)·Σ weights_jk·(βⱼ − β_k)²` over neighbours.

    Neighbours are consecutive features with the same label in `chains` (default: one chain), or
    the pairs in `edges`, an `(m, 2)` array of feature indices or column names. `weights` has one
    value per pair of neighbours; on chains it may have one per pair of consecutive features.
    """

    _edges: Frozen | None = eqx.field(static=True)

    _kinds = ()
    _labelled = ("chains", "edges")
    _grid_start = "ridge"

    def __init__(
        self,
        strength: Strength = None,
        chains: Labels = None,
        edges: Labels = None,
        weights: PerFeature = None,
    ):
        if chains is not None and edges is not None:
            raise InputError("Smooth takes chains or edges, not both.")
        super().__init__(strength, chains, weights)
        if isinstance(edges, dict):
            edges = [
                (name, other)
                for name, others in edges.items()
                for other in ([others] if np.ndim(others) == 0 else others)
            ]
        self._edges = freeze(edges, "edges")
        if edges is not None and (self.edges.ndim != 2 or self.edges.shape[1] != 2):
            raise InputError(f"edges must have shape (m, 2), not {self.edges.shape}.")

    @property
    def edges(self) -> Labels:
        """The pairs of neighbours, if they are not given by chains."""
        return thaw(self._edges)

    def _lower(self, layout: Layout) -> list[Term]:
        if self.edges is None:
            links = layout.links(self.chains, self.weights, "Smooth")[1]
            return [ChainTerm(None, links, np.zeros(layout.slots))]
        from scipy.sparse.csgraph import connected_components

        ends = self._checked_ends(layout.features)
        kept = layout.penalized[ends].all(axis=0) & (ends[0] != ends[1])
        weights = kept * namespace(self.weights).asarray(
            1.0 if self.weights is None else self.weights
        )
        tied = kept if is_traced(weights) else np.asarray(weights) > 0
        graph = _laplacian(ends[:, tied], np.ones(tied.sum()), layout.slots)
        return [GraphTerm(None, ends, weights, connected_components(graph)[1].astype(int))]

    def _checked_ends(self, features: int) -> np.ndarray:
        edges = self.edges
        if edges.dtype.kind not in "iu":
            raise InputError("edges must hold whole-number indices, or names with a table.")
        if (outside := ((edges < 0) | (edges >= features)).any(axis=1)).any():
            raise InputError(
                f"Row {outside.argmax()} of edges is {edges[outside.argmax()].tolist()}, but the "
                f"features are numbered 0 to {features - 1}."
            )
        if isinstance(self.weights, dict) or np.shape(self.weights) not in ((), (len(edges),)):
            raise InputError(f"Smooth's weights must have one value per edge ({len(edges)}).")
        return edges.T.astype(int)

    def _resolve(self, per_feature: Resolver, schema: Schema) -> Self:
        if self.edges is None or self.edges.dtype.kind in "iuf":
            return super()._resolve(per_feature, schema)
        place = {name: j for j, name in enumerate(schema.feature_names)}
        names = self.edges.ravel().tolist()
        if unknown := [name for name in names if name not in place]:
            raise InputError(f"edges names {unknown[0]!r}, which is not a feature.")
        return self._replace(edges=np.array([place[name] for name in names]).reshape(-1, 2))

    def _chain_labels(self, features: int) -> np.ndarray | None:
        return super()._chain_labels(features) if self.edges is None else None
