"""What the penalties on ordered features share."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._total_variation import segment_means
from .arguments import Frozen, Labels, PerFeature, Strength, freeze, numbers, strength_or_axis, thaw
from .base import BuiltIn, Resolver, Schema
from .terms import PerSlot, Theta


def jumps(theta: Theta) -> Theta:
    """The step from each slot to the next. The last wraps round, and always has weight zero."""
    return jnp.roll(theta, -1, axis=1) - theta


def chain_levels(direction: Theta, links: PerSlot) -> Theta:
    """Project on the vectors that are constant wherever slots are linked."""
    return jax.vmap(segment_means, in_axes=(0, None))(direction, links == 0)


class Chained(BuiltIn):
    """A penalty on the differences between consecutive features of one chain."""

    strength: Strength
    _chains: Frozen | None = eqx.field(static=True)
    weights: PerFeature

    _compares_neighbours = True

    def __init__(self, strength: Strength, chains: Labels, weights: PerFeature):
        name = type(self).__name__
        self.strength = strength_or_axis(strength, name)
        self._chains = freeze(chains, "chains")
        self.weights = numbers(weights, f"{name}'s weights")

    @property
    def chains(self) -> Labels:
        """The label of each feature."""
        return thaw(self._chains)

    def _resolve(self, per_feature: Resolver, schema: Schema) -> Self:
        what = f"{type(self).__name__}'s chains"
        return self._replace(chains=per_feature(self.chains, what, None))

    def _chain_labels(self, features: int) -> np.ndarray | None:
        return np.ones(features, int) if self.chains is None else self.chains
