"""The fused penalty: total variation along chains."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._errors import InputError
from .._parts import is_traced
from .._total_variation import denoise
from .arguments import Layout
from .chains import Chained, chain_levels, jumps
from .terms import Index, PerSlot, Term, Theta, size_bound


class VariationTerm(Term):
    links: Any  # the weight that ties each slot to the next
    leaders: Any  # each slot holds its chain's first slot
    longest: int = eqx.field(static=True)

    stage = 0
    has_dear_prox = True

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.links * jnp.abs(jumps(theta)))

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return denoise(v, step * self.strength * self.links, hint)

    def restrict(self, index: Index) -> Self:
        leaders = jnp.searchsorted(index, jnp.asarray(self.leaders)[index])
        return self._replace(links=jnp.asarray(self.links)[index].at[-1].set(0), leaders=leaders)

    def on_support(self, support: Bool[Array, " m"]) -> Self:
        # Pinning single slots of a chain has no exact prox, so each selected run stands alone.
        return self._replace(links=self.links * (support & jnp.roll(support, -1)))

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return chain_levels(direction, self.strength * self.links)

    @property
    def blocks(self) -> Any:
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

    def __init__(self, strength: Any = None, chains: Any = None, weights: Any = None):
        super().__init__(strength, chains, weights)

    def _lower(self, layout: Layout) -> list[Term]:
        linked, links = layout.links(self.chains, self.weights, "Fused")
        leaders = np.maximum.accumulate(np.where(np.roll(linked, 1), 0, np.arange(layout.slots)))
        return [VariationTerm(None, links, leaders, size_bound(leaders))]
