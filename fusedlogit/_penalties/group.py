"""The group lasso and the sparse group lasso.

    λ·(α·Σⱼ vⱼ·|βⱼ| + (1 − α)·Σ_g γ_g·‖β_g‖₂)

The prox soft-thresholds, then shortens each group. Yuan and Lin (2006), "Model selection and
estimation in regression with grouped variables"; Vincent and Hansen (2014), "Sparse group lasso and
high dimensional multinomial classification".
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, ValuesView
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._numerics.shrinkage import group_factor, safe_sqrt
from .._parts import namespace
from .._runtime.indexing import over_blocks, take
from .arguments import (
    ColumnNames,
    Frozen,
    Labels,
    LabelsLike,
    Layout,
    NumbersLike,
    PerFeature,
    StrengthLike,
    WeightsLike,
    capped,
    freeze,
    group_weights_of,
    is_learned,
    thaw,
)
from .base import WithStrength
from .names import Move, NamedFeatures, Resolver
from .separable import Mixture
from .terms import BlockTerm, Constraint, KinkedTerm, PerSlot, Term, Theta, WeightedTerm, size_bound


class NormTerm(BlockTerm, WeightedTerm):
    """Its blocks are the groups, and each slot holds its group's weight."""

    stage = 4
    selects = True
    is_polyhedral = False

    def _at_leaders(self, values: Theta) -> PerSlot:
        """Each group's sum, at its first slot."""
        totals = jnp.sum(values, axis=0)
        return totals if self.blocks is None else over_blocks(totals, self.blocks)

    def _at_members(self, values: Theta) -> PerSlot:
        totals = self._at_leaders(values)
        return totals if self.blocks is None else take(totals, self.blocks)

    def value(self, theta: Theta) -> Float[Array, ""]:
        return self.strength * jnp.sum(self.weights * safe_sqrt(self._at_leaders(theta**2)))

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

    def composes_with(self, others: list[KinkedTerm]) -> bool:
        limits = (other for other in others if isinstance(other, Constraint))
        return all(other.per_slot() for other in others) and all(c.is_conic() for c in limits)


class Grouped(WithStrength):
    """What `Group` and `SparseGroup` share: the labels of the groups, and a weight for each."""

    _groups: Frozen | None = eqx.field(static=True)

    _labelled = ("groups",)
    # The name of the field that holds the weights of the groups.
    _weights_field: ClassVar[str]

    @property
    def groups(self) -> Labels:
        """The label of each feature."""
        return thaw(self._groups)

    def _codes(self, layout: Layout) -> np.ndarray:
        if self.groups is None:
            return np.arange(layout.features)
        return layout.codes(self.groups, self._what("groups"))

    def _norm_term(self, layout: Layout) -> NormTerm:
        p, penalized, groups = layout.features, layout.penalized, self.groups
        weights, what = getattr(self, self._weights_field), self._what("group weights")
        codes = self._codes(layout)
        count = codes.max() + 1
        members = np.flatnonzero(penalized)
        group = codes[members]
        if weights is None or is_learned(weights):
            weights = np.sqrt(np.bincount(group, minlength=count) * layout.classes)
        elif isinstance(weights, dict):
            raise InputError(f"{what} use names, which need fit, path or CV.")
        elif np.shape(weights) not in ((), (count,)):
            raise InputError(
                f"{what} have shape {np.shape(weights)}, but there are {count} groups; give one "
                "per group, in the sorted order of the labels."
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

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        """Labels for all features, a factor's columns forming one group, and a weight per group."""
        groups = per_feature(self.groups, self._what("groups"), None)
        weights, what = getattr(self, self._weights_field), self._what("group weights")
        if groups is None:
            factors = schema.factor_groups()
            if len(np.unique(factors)) < len(factors):
                groups = factors
            if isinstance(weights, dict):
                first = np.unique(factors, return_index=True)[1]
                given = per_feature(weights, what, np.nan)[first]
                entries = np.bincount(factors) * (schema.n_outputs or 1)
                weights = np.where(np.isnan(given), np.sqrt(entries), given)
        elif isinstance(weights, dict):
            labels = self._sorted_labels(groups)
            if wrong := set(labels) ^ set(weights):
                raise InputError(
                    f"{what} must name each group once; see {sorted(map(str, wrong))}."
                )
            weights = np.array([weights[label] for label in labels])
        resolved = super()._resolve(per_feature, schema)
        return resolved._replace(groups=groups, **{self._weights_field: weights})

    def _moved(self, move: Move) -> Self:
        """The labels in their new order, and the weights by name, as `_resolve` takes them."""
        groups = None if self.groups is None else move.labels(self.groups, "groups")
        weights = getattr(self, self._weights_field)
        if np.ndim(weights) and groups is None:
            weights = dict(zip(move.new_names, move.values(weights, np.nan).tolist(), strict=True))
        elif np.ndim(weights):
            by_group = dict(zip(self._sorted_labels(self.groups), weights, strict=True))
            weights = {label: by_group[label] for label in self._sorted_labels(groups)}
        return super()._moved(move)._replace(groups=groups, **{self._weights_field: weights})

    def _sorted_labels(self, groups: Labels) -> list[Hashable]:
        layout = Layout(groups.shape, len(groups), Frozen(np.ones(len(groups), bool)))
        codes, first = np.unique(layout.codes(groups, self._what("groups")), return_index=True)
        return list(groups[first[codes >= 0]])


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


class Group(Grouped):
    """The group lasso, under which a group of features enters the model whole or not at all.

        λ·Σ_g v_g·‖β_g‖₂

    With many classes it selects each feature for all of them at once.

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        groups (array or dict): A label for each feature, or a mapping from the name of every
            penalized column. By default each feature is a group, with all its classes, and so is
            each factor or spline of a table.
        weights (array, dict, str or callable): v, for each group in the sorted order of the labels,
            or as a mapping from them. The default is the square root of the group's number of
            coefficients. "adaptive" and a function work as for `L1`.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> measure = list(range(10)) * 3  # each has a mean, an error and a worst value
        >>> fl.fit(table, "diagnosis", fl.Group(0.3, groups=measure)).n_selected
        3
    """

    weights: PerFeature

    _weights_field = "weights"

    def __init__(
        self,
        strength: StrengthLike = None,
        groups: LabelsLike = None,
        weights: WeightsLike = None,
        *,
        on: ColumnNames = None,
    ):
        WithStrength.__init__(self, strength, on)
        self._groups = _frozen_groups(groups)
        what = self._what("weights")
        self.weights = weights if is_learned(weights) else group_weights_of(weights, what)

    def _adaptive(self, ridge: Float[np.ndarray, "p *K"], layout: Layout) -> np.ndarray:
        """`1/‖β_g‖`. Wang and Leng (2008), "A note on adaptive group lasso"."""
        codes, squares = self._codes(layout), np.sum(ridge.reshape(len(ridge), -1) ** 2, axis=1)
        inside = layout.penalized[: layout.features]
        return np.bincount(codes[inside], squares[inside], codes.max() + 1) ** -0.5

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._norm_term(layout)]


class SparseGroup(Grouped, Mixture):
    """The sparse group lasso, which selects a few groups and a few members of each.

        λ·(r·Σⱼ vⱼ·|βⱼ| + (1 − r)·Σ_g u_g·‖β_g‖₂)

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        l1_ratio (float or Grid): r, from 0 for the group lasso to 1 for the lasso. It may be a
            `Grid` of values.
        groups (array or dict): As for `Group`.
        weights (array or dict): v, for each feature, or `(p, K)` for each coefficient.
        group_weights (array or dict): u, like the `weights` of `Group`.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> data = fl.datasets.simulate_classes(90, 30, n_classes=3)
        >>> model = fl.fit(data.X, data.y, fl.SparseGroup(0.1, l1_ratio=0.5))
        >>> model.n_selected, model.n_nonzero
        (8, 19)
    """

    group_weights: PerFeature

    _weights_field = "group_weights"

    def __init__(
        self,
        strength: StrengthLike = None,
        l1_ratio: StrengthLike = 0.5,
        groups: LabelsLike = None,
        weights: NumbersLike = None,
        group_weights: NumbersLike = None,
        *,
        on: ColumnNames = None,
    ):
        Mixture.__init__(self, strength, l1_ratio, weights, on)
        self._groups = _frozen_groups(groups)
        self.group_weights = group_weights_of(group_weights, self._what("group_weights"))

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout), self._norm_term(layout)]
