"""The fused penalty: total variation along chains, `λ·Σⱼ vⱼ·|βⱼ₊₁ − βⱼ|`.

Tibshirani, Saunders, Rosset, Zhu and Knight (2005), "Sparsity and smoothness via the fused lasso".
Soft thresholding after its prox is the prox of its sum with the lasso: Friedman, Hastie, Höfling
and Tibshirani (2007), "Pathwise coordinate optimization".
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._errors import InputError
from .._parts import Numbers, is_traced
from .._runtime.kernel import take
from .._shrinkage import absolute
from .._total_variation import denoise, segment_means
from .arguments import Labels, Layout, PerFeature, Strength
from .chains import Chained, chain_levels, jumps
from .terms import PerSlot, Term, Theta, WorkingSet, size_bound


class VariationTerm(Term):
    links: Float[Numbers, " m"]  # the weight that ties each slot to the next
    leaders: Int[Numbers, " m"]  # each slot holds its chain's first slot
    longest: int = eqx.field(static=True)

    stage = 0
    has_expensive_prox = True
    is_sweepable = False

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.links[None] * absolute(jumps(theta)))

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return denoise(v, step * self.strength * self.links, hint)

    def restrict(self, chosen: WorkingSet) -> Self:
        links = take(self.links, chosen.members)
        return self._replace(links=links, leaders=chosen.leaders(self.leaders))

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        is_cut = (self.strength * self.links == 0)[None]
        ends = is_cut | (jnp.sign(jumps(theta)) * jumps(trial) > 0)
        return jax.vmap(segment_means)(trial, ends)

    def on_support(self, support: Bool[Array, " m"]) -> Self:
        # Pinning single slots of a chain has no exact prox, so each selected run stands alone.
        return self._replace(links=jnp.where(support & jnp.roll(support, -1), self.links, 0))

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return chain_levels(direction, self.strength * self.links)

    @property
    def blocks(self) -> Numbers:
        return self.leaders

    @property
    def block_size(self) -> int:
        return self.longest

    def check_beside(self, others: list[Term]) -> None:
        for values in (v for other in others for v in other.per_slot() if not is_traced(v)):
            values = np.asarray(values)
            differs = (values != values[:, self.leaders]).any(axis=0)
            if differs.any():
                raise InputError(
                    "Fused + L1 + Bounds has an exact prox only if the L1 weights and the bounds "
                    f"are constant along each chain, but they change at feature {differs.argmax()}."
                )


class Fused(Chained):
    """`strength·Σ weights_jk·|βⱼ − β_k|` over neighbours, which makes runs exactly equal.

    Neighbours are consecutive features with the same label in `chains` (default: one chain).
    `weights` has one value per pair of neighbours, or per pair of consecutive features.
    """

    _kinds = ("fused",)
    _labelled = ("chains",)
    _grid_start = "fused"

    def __init__(
        self, strength: Strength = None, chains: Labels = None, weights: PerFeature = None
    ):
        super().__init__(strength, chains, weights)

    def _lower(self, layout: Layout) -> list[Term]:
        linked, links = layout.links(self.chains, self.weights, "Fused")
        leaders = np.maximum.accumulate(np.where(np.roll(linked, 1), 0, np.arange(layout.slots)))
        return [VariationTerm(None, links, leaders, size_bound(leaders))]
