"""The smoothness penalty: squared differences along chains, over any graph, or by any matrix.

    (λ/2)·Σ_(j,k) v_jk·(βⱼ − β_k)²,  or in general  (λ/2)·Σᵣ vᵣ·(Dβ)ᵣ²

Eilers and Marx (1996), "Flexible smoothing with B-splines and penalties"; Li and Li (2008),
"Network-constrained regularization and variable selection for analysis of genomic data".
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._parts import Numbers
from .arguments import (
    ColumnNames,
    LabelsLike,
    Layout,
    MatrixLike,
    NumbersLike,
    StrengthLike,
)
from .chains import Chained, Ends, chain_levels, jumps
from .differences import Differences
from .generalized import WithMatrix, frozen_matrix
from .terms import QuadraticTerm, Term, Theta, WorkingSet

if TYPE_CHECKING:
    from scipy.sparse import sparray


class ChainTerm(QuadraticTerm):
    links: Float[Numbers, " m"]  # the weight that ties each slot to the next
    anchors: Float[Numbers, " m"]  # the weight that ties each slot to neighbours pinned at zero

    couples = True
    is_chain = True

    def value(self, theta: Theta) -> Float[Array, ""]:
        squares = self.links[None] * jumps(theta) ** 2 + self.anchors[None] * theta**2
        return self.strength * (jnp.sum(squares) / 2)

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
        kept = jnp.where(adjacent, links[index], 0)
        return self._replace(links=kept, anchors=anchors[index] + cut)

    def free(self, direction: Theta, theta: Theta) -> Theta:
        both = jnp.concatenate([direction, self.strength * self.anchors[None]])
        levels = chain_levels(both, self.strength * self.links)
        return jnp.where(levels[-1:] > 0, 0, levels[:-1])

    def matrix(self) -> "sparray":
        from scipy import sparse

        degree, beside = self.links + np.roll(self.links, 1) + self.anchors, -self.links[:-1]
        return sparse.diags_array([beside, degree, beside], offsets=[-1, 0, 1])  # pyright: ignore


class MatrixTerm(QuadraticTerm):
    rows: Differences
    weights: Float[Numbers, " rows"]

    couples = True

    def value(self, theta: Theta) -> Float[Array, ""]:
        return self.strength * (jnp.sum(self.weights[None] * self.rows.apply(theta) ** 2) / 2)

    def gradient(self, theta: Theta) -> Theta:
        return self.rows.adjoint(self.strength * self.weights[None] * self.rows.apply(theta))

    def bands(self) -> tuple[Numbers, Numbers | int]:
        sizes = self.rows.mapped(jnp.abs)
        return sizes.adjoint(self.strength * self.weights * jnp.sum(sizes.entries, axis=0)), 0

    def diagonal(self) -> Array:
        return self.rows.mapped(jnp.square).adjoint(self.strength * jnp.asarray(self.weights))

    def restrict(self, chosen: WorkingSet) -> Self:
        return self._replace(rows=self.rows.restrict(chosen))

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return self.rows.flatten(direction, self.strength * self.weights > 0)

    def matrix(self) -> "sparray":
        from scipy import sparse

        rows = sparse.csr_array(self.rows.matrix())
        return rows.T @ sparse.diags_array(self.weights) @ rows


class Smooth(WithMatrix, Chained):
    """A penalty that makes neighbouring coefficients similar.

        (λ/2)·Σ v_jk·(βⱼ − βₖ)², over the pairs of neighbours j and k

    `L1 + Smooth` is the L2 fused lasso, with smooth bumps between exact zeros. Neighbours should
    share a unit, so columns are not standardized by default.

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        chains (array or dict): A label for each feature, as for `Fused`.
        edges (list): In the place of chains, pairs of neighbours, as for `Fused`.
        weights (array): v, for each pair of neighbours, or for each row of `matrix`.
        order: On chains, the order of the differences, up to 4.
        ends: On chains, "zero" ties both ends of each to zero.
        matrix (array or table): In the place of neighbours, any contrasts D, as for
            `GeneralizedLasso`. The penalty is then (λ/2)·Σᵣ vᵣ·(Dβ)ᵣ².
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> data = fl.datasets.simulate_copy_number(n_features=100)
        >>> model = fl.fit(data.X, data.y, fl.L1(0.05) + fl.Smooth(0.5, chains=data.chains))
        >>> [(region.start, region.stop) for region in model.summary().signed_regions]
        [(8, 14), (33, 34), (71, 75), (85, 90)]
    """

    _labelled = (*Chained._labelled, "matrix")
    _grid_start = "ridge"

    def __init__(
        self,
        strength: StrengthLike = None,
        chains: LabelsLike = None,
        edges: LabelsLike = None,
        weights: NumbersLike = None,
        *,
        order: int = 1,
        ends: Ends = "free",
        matrix: MatrixLike = None,
        on: ColumnNames = None,
    ):
        Chained.__init__(self, strength, chains, edges, weights, order, ends, on)
        is_plain = chains is None and edges is None and (order, ends) == (1, "free")
        if matrix is not None and not is_plain:
            raise InputError("Smooth's matrix takes the place of chains, edges, order and ends.")
        self._matrix = None if matrix is None else frozen_matrix(matrix)

    def _lower(self, layout: Layout) -> list[Term]:
        if self.matrix is not None:
            return [MatrixTerm(None, *self._rows(self.weights, layout))]
        if self.edges is not None or self.order > 1:
            return [MatrixTerm(None, *self._differences(layout))]
        linked, links = self._links(layout)
        ends = layout.penalized * (2.0 - linked - np.roll(linked, 1))
        anchors = ends * self._end_weight if self.ends == "zero" else 0 * ends
        return [ChainTerm(None, links, anchors)]

    def _chain_labels(self, features: int) -> np.ndarray | None:
        return super()._chain_labels(features) if self.matrix is None else None
