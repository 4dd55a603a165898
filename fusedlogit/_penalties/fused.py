"""The fused penalty: total variation along chains, `λ·Σⱼ vⱼ·|βⱼ₊₁ − βⱼ|`, or over a graph.

Tibshirani, Saunders, Rosset, Zhu and Knight (2005), "Sparsity and smoothness via the fused lasso".
Soft thresholding after its prox is the prox of its sum with the lasso: Friedman, Hastie, Höfling
and Tibshirani (2007), "Pathwise coordinate optimization". Higher orders: Kim, Koh, Boyd and
Gorinevsky (2009), "l1 trend filtering".
"""

from __future__ import annotations

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._numerics.shrinkage import absolute
from .._numerics.total_variation import denoise, segment_means
from .._parts import Numbers, is_traced
from .arguments import (
    ColumnNames,
    LabelsLike,
    Layout,
    NumbersLike,
    StrengthLike,
)
from .chains import Chained, Ends, chain_levels, jumps
from .differences import Differences
from .joint import DifferenceTerm
from .terms import Fusing, KinkedTerm, PerSlot, Term, Theta, size_bound


class VariationTerm(Fusing):
    links: Float[Numbers, " m"]  # the weight that ties each slot to the next

    stage = 0
    has_expensive_prox = True

    def value(self, theta: Theta) -> Float[Array, ""]:
        return self.strength * jnp.sum(self.links[None] * absolute(jumps(theta)))

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return denoise(v, step * self.strength * self.links, hint)

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        is_cut = (self.strength * self.links == 0)[None]
        ends = is_cut | (jnp.sign(jumps(theta)) * jumps(trial) > 0)
        return jax.vmap(segment_means)(trial, ends)

    def ties(self, theta: Theta) -> Array:
        return (jumps(theta) == 0) & (self.strength * self.links > 0)[None]

    def on_support(self, support: Bool[Array, " m"]) -> Self:
        # Each selected run stands alone, so that the prox stays a composition.
        return self._replace(links=jnp.where(support & jnp.roll(support, -1), self.links, 0))

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return chain_levels(direction, self.strength * self.links)

    def composes_with(self, others: list[KinkedTerm]) -> bool:
        """Only with terms that treat slots alone, and all the slots of a chain alike."""
        settings = [other.per_slot() for other in others]
        if not all(settings) or is_traced(settings):
            return False
        values = (np.asarray(each) for own in settings for each in own)
        return all(np.array_equal(each, each[:, self.blocks]) for each in values)

    def as_differences(self) -> DifferenceTerm:
        slots, leaders = np.arange(len(self.links)), np.asarray(self.blocks)
        following = np.minimum(slots + 1, slots[-1])
        entries = np.outer([-1.0, 1.0], (leaders[following] <= slots) & (following > slots))
        rows = Differences.of(np.stack([slots, following]), entries, len(slots))
        return DifferenceTerm(self.strength, rows, self.links)


class Fused(Chained):
    """The fusion penalty, which makes many neighbouring coefficients exactly equal.

        λ·Σ v_jk·|βⱼ − βₖ|, over the pairs of neighbours j and k

    `L1 + Fused` is the fused lasso, with flat runs between exact zeros. Neighbours should share a
    unit, so columns are not standardized by default.

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        chains (array or dict): A label for each feature, such as its chromosome. Consecutive
            features with the same label are neighbours. By default all features form one chain.
        weights (array): v, for each pair of neighbours. On chains it may have a value for each pair
            of consecutive features. The default is 1.
        edges (list): In the place of chains, any graph: pairs of features' indices or names. An
            edge that is listed twice, either way round, counts once.
        order: On chains, the order of the differences, up to 4. 2 gives straight pieces.
        ends: On chains, "zero" ties both ends of each to zero, so that a region at an end is no
            cheaper than one inside.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> data = fl.datasets.simulate_copy_number(n_features=100)
        >>> model = fl.fit(data.X, data.y, fl.L1(0.02) + fl.Fused(0.02, chains=data.chains))
        >>> [(region.start, region.stop) for region in model.summary().signed_regions]
        [(6, 13), (71, 75), (85, 90)]
    """

    _grid_start = "fused"

    def __init__(
        self,
        strength: StrengthLike = None,
        chains: LabelsLike = None,
        weights: NumbersLike = None,
        *,
        edges: LabelsLike = None,
        order: int = 1,
        ends: Ends = "free",
        on: ColumnNames = None,
    ):
        super().__init__(strength, chains, edges, weights, order, ends, on)

    def _lower(self, layout: Layout) -> list[Term]:
        if self.edges is not None or (self.order, self.ends) != (1, "free"):
            return [DifferenceTerm(None, *self._differences(layout))]
        linked, links = self._links(layout)
        leaders = np.maximum.accumulate(np.where(np.roll(linked, 1), 0, np.arange(layout.slots)))
        return [VariationTerm(None, leaders, size_bound(leaders), links)]
