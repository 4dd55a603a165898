"""The group lasso and the sparse group lasso.

    λ·(α·Σⱼ vⱼ·|βⱼ| + (1 − α)·Σ_g γ_g·‖β_g‖₂)

The prox soft-thresholds, then shortens each group. Yuan and Lin (2006), "Model selection and
estimation in regression with grouped variables"; Vincent and Hansen (2014), "Sparse group lasso and
high dimensional multinomial classification".
"""

from collections.abc import Hashable, Mapping, ValuesView
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._errors import InputError
from .._numerics.shrinkage import group_factor, safe_sqrt
from .._parts import Numbers, namespace
from .._runtime.indexing import over_blocks, take
from .arguments import (
    Frozen,
    Labels,
    Layout,
    PerFeature,
    Strength,
    capped,
    freeze,
    is_series,
    strength_or_axis,
    thaw,
    weights_of,
)
from .base import BuiltIn, NamedFeatures, Resolver
from .moves import Move
from .separable import Mixture
from .terms import (
    Constraint,
    KinkedTerm,
    PerSlot,
    ProxTerm,
    Term,
    Theta,
    WeightedTerm,
    WorkingSet,
    size_bound,
)


class NormTerm(WeightedTerm, ProxTerm):
    """Each slot holds its group's weight."""

    leaders: Int[Numbers, " m"] | None  # each slot's group's first; None if every slot is a group
    largest: int = eqx.field(static=True)

    stage = 4
    selects = True
    is_polyhedral = False

    def _at_leaders(self, values: Theta) -> PerSlot:
        """Each group's sum, at its first slot."""
        totals = jnp.sum(values, axis=0)
        return totals if self.leaders is None else over_blocks(totals, self.leaders)

    def _at_members(self, values: Theta) -> PerSlot:
        totals = self._at_leaders(values)
        return totals if self.leaders is None else take(totals, self.leaders)

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.weights * safe_sqrt(self._at_leaders(theta**2)))

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return v * self.shrinkage(self._at_members(v**2), step)[None]

    def shrinkage(self, squares: Array, step: Array) -> Array:
        """The factor by which the prox shrinks a group with this squared norm."""
        return group_factor(squares, step * self.strength * self.weights)

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        is_smooth = (self._at_members(theta * trial) > 0) | (self.strength * self.weights == 0)
        return jnp.where(is_smooth[None], trial, 0)

    def kinks(self, theta: Theta, slack: Theta | float) -> tuple[Array, float]:
        is_empty = self._at_members((jnp.abs(theta) > slack).astype(theta.dtype)) == 0
        return (is_empty & (self.strength * self.weights > 0))[None], 0.0

    def restrict(self, chosen: WorkingSet) -> Self:
        leaders = None if self.leaders is None else chosen.leaders(self.leaders)
        return self._replace(weights=take(self.weights, chosen.members), leaders=leaders)

    @property
    def blocks(self) -> Numbers | None:
        return self.leaders

    @property
    def block_size(self) -> int:
        return self.largest

    def composes_with(self, others: list[KinkedTerm]) -> bool:
        limits = (other for other in others if isinstance(other, Constraint))
        return all(other.per_slot() for other in others) and all(c.is_conic() for c in limits)


def _norm_term(groups: Labels, weights: PerFeature, layout: Layout, owner: str) -> NormTerm:
    p, penalized = layout.features, layout.penalized
    codes = np.arange(p) if groups is None else layout.codes(groups, f"{owner}'s groups")
    count = codes.max() + 1
    members = np.flatnonzero(penalized)
    group = codes[members]
    if weights is None:
        weights = np.sqrt(np.bincount(group, minlength=count) * layout.classes)
    elif isinstance(weights, dict):
        raise InputError(f"{owner}'s group weights use names, which need fit, path or CV.")
    elif np.shape(weights) not in ((), (count,)):
        raise InputError(
            f"{owner}'s group weights have shape {np.shape(weights)}, but there are {count} "
            "groups; give one per group, in the sorted order of the labels."
        )
    xp = namespace(weights)
    by_slot = capped(xp.broadcast_to(weights, (count,)))[np.pad(codes, (0, layout.slots - p))]
    by_slot = xp.where(penalized, by_slot, 0.0)
    if groups is None:
        return NormTerm(None, by_slot, None, 1)
    leaders = np.arange(layout.slots)
    _, first, inverse = np.unique(group, return_index=True, return_inverse=True)
    leaders[members] = members[first][inverse]
    return NormTerm(None, by_slot, leaders, size_bound(leaders))


def _resolve_groups(
    groups: Labels, weights: PerFeature, per_feature: Resolver, schema: NamedFeatures, owner: str
) -> tuple[Labels, PerFeature]:
    """Labels for all features, a factor's columns forming one group, and a weight per group."""
    groups = per_feature(groups, f"{owner}'s groups", None)
    if groups is None:
        factors = schema.factor_groups()
        if len(np.unique(factors)) < len(factors):
            groups = factors
        if isinstance(weights, dict):
            first = np.unique(factors, return_index=True)[1]
            given = per_feature(weights, f"{owner}'s group weights", np.nan)[first]
            entries = np.bincount(factors) * (schema.n_outputs or 1)
            weights = np.where(np.isnan(given), np.sqrt(entries), given)
    elif isinstance(weights, dict):
        labels = _sorted_labels(groups, owner)
        if wrong := set(labels) ^ set(weights):
            raise InputError(
                f"{owner}'s group weights must name each group once; see {sorted(map(str, wrong))}."
            )
        weights = np.array([weights[label] for label in labels])
    return groups, weights


def _sorted_labels(groups: Labels, owner: str) -> list[Hashable]:
    layout = Layout(groups.shape, len(groups), Frozen(np.ones(len(groups), bool)))
    codes, first = np.unique(layout.codes(groups, f"{owner}'s groups"), return_index=True)
    return list(groups[first[codes >= 0]])


def _moved_groups(
    groups: Labels, weights: PerFeature, move: Move, owner: str
) -> tuple[Labels, PerFeature]:
    """The labels in their new order, and the weights by name, as `_resolve_groups` takes them."""
    moved = None if groups is None else move.labels(groups, "groups")
    if np.ndim(weights) == 0:
        return moved, weights
    if moved is None:
        by_feature = zip(move.new_names, move.values(weights, np.nan).tolist(), strict=True)
        return None, dict(by_feature)
    by_group = dict(zip(_sorted_labels(groups, owner), weights, strict=True))
    return moved, {label: by_group[label] for label in _sorted_labels(moved, owner)}


def _frozen_groups(groups: Labels) -> Frozen | None:
    listed = groups.values() if isinstance(groups, Mapping) else groups
    if isinstance(listed, list | tuple | ValuesView) and any(
        isinstance(entry, list | set | range | np.ndarray) for entry in listed
    ):
        raise InputError(
            "groups needs one label for each feature, but holds lists. For sets of features, which "
            "may overlap, use OverlappingGroup(strength, {label: features})."
        )
    return freeze(groups, "groups")


def by_label(weights: PerFeature) -> PerFeature:
    """Groups may be numbered, so any index of a Series but the default one holds their labels."""
    is_labelled = is_series(weights) and list(weights.index) != list(range(len(weights)))
    return weights.to_dict() if is_labelled else weights


class Group(BuiltIn):
    """The group lasso, `strength·Σ weights_g·‖β_g‖₂`.

    `groups` has a label for each feature; by default each feature's row of `β`, or each factor of
    a table, is a group. `weights` has one value per group, in the sorted order of the labels or as
    a mapping from them, and defaults to the square root of the number of entries in the group.
    """

    strength: Strength
    _groups: Frozen | None = eqx.field(static=True)
    weights: PerFeature

    _labelled = ("groups",)

    def __init__(
        self, strength: Strength = None, groups: Labels = None, weights: PerFeature = None
    ):
        self.strength = strength_or_axis(strength, "Group")
        self._groups = _frozen_groups(groups)
        self.weights = weights_of(by_label(weights), "Group's weights")

    @property
    def groups(self) -> Labels:
        """The label of each feature."""
        return thaw(self._groups)

    def _lower(self, layout: Layout) -> list[Term]:
        return [_norm_term(self.groups, self.weights, layout, "Group")]

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        groups, weights = _resolve_groups(self.groups, self.weights, per_feature, schema, "Group")
        return self._replace(groups=groups, weights=weights)

    def _moved(self, move: Move) -> Self:
        groups, weights = _moved_groups(self.groups, self.weights, move, "Group")
        return self._replace(groups=groups, weights=weights)


class SparseGroup(Mixture):
    """`L1(strength·l1_ratio, weights) + Group(strength·(1 − l1_ratio), groups, group_weights)`."""

    _groups: Frozen | None = eqx.field(static=True)
    group_weights: PerFeature

    _labelled = ("groups",)

    def __init__(
        self,
        strength: Strength = None,
        l1_ratio: Strength = 0.5,
        groups: Labels = None,
        weights: PerFeature = None,
        group_weights: PerFeature = None,
    ):
        super().__init__(strength, l1_ratio, weights)
        self._groups = _frozen_groups(groups)
        self.group_weights = weights_of(by_label(group_weights), "SparseGroup's group_weights")

    @property
    def groups(self) -> Labels:
        """The label of each feature."""
        return thaw(self._groups)

    def _lower(self, layout: Layout) -> list[Term]:
        norms = _norm_term(self.groups, self.group_weights, layout, "SparseGroup")
        return [self._absolute(layout), norms]

    def _touches(self, features: int) -> Bool[np.ndarray, " p"]:
        """A feature without a weight of its own is still part of its group's norm."""
        return BuiltIn._touches(self, features)

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        groups, weights = _resolve_groups(
            self.groups, self.group_weights, per_feature, schema, "SparseGroup"
        )
        return super()._resolve(per_feature, schema)._replace(groups=groups, group_weights=weights)

    def _moved(self, move: Move) -> Self:
        groups, weights = _moved_groups(self.groups, self.group_weights, move, "SparseGroup")
        return super()._moved(move)._replace(groups=groups, group_weights=weights)
