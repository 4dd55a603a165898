"""The group lasso and the sparse group lasso."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._parts import namespace
from .._shrinkage import group_factor, safe_sqrt
from .arguments import Frozen, Layout, freeze, is_series, numbers, strength_or_axis, thaw
from .base import BuiltIn, Resolver
from .separable import Mixture
from .terms import Index, PerSlot, Term, Theta, size_bound


class NormTerm(Term):
    weights: Any  # each slot holds its group's weight
    leaders: Any  # each slot holds its group's first slot; None if every slot is a group
    largest: int = eqx.field(static=True)

    stage = 3
    selects = True

    def _squares(self, theta: Theta) -> PerSlot:
        """Each group's squared norm, at its first slot."""
        squares = jnp.sum(theta**2, axis=0)
        if self.leaders is None:
            return squares
        return jax.ops.segment_sum(squares, self.leaders, len(squares))

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.weights * safe_sqrt(self._squares(theta)))

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        squares = self._squares(v)
        squares = squares if self.leaders is None else squares[self.leaders]
        return v * group_factor(squares, step * self.strength * self.weights)

    def restrict(self, index: Index) -> Self:
        leaders = self.leaders
        if leaders is not None:
            leaders = jnp.searchsorted(index, jnp.asarray(leaders)[index])
        return self._replace(weights=jnp.asarray(self.weights)[index], leaders=leaders)

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return jnp.where(self.strength * self.weights > 0, 0, direction)

    def confines(self) -> Any:
        return self.weights > 0

    @property
    def blocks(self) -> Any:
        return self.leaders

    @property
    def block_size(self) -> int:
        return self.largest

    def check_beside(self, others: list[Term]) -> None:
        if not all(other.is_conic() for other in others):
            raise InputError(
                "Group + Bounds has an exact prox only if each bound is 0 or infinite."
            )


def _norm_term(groups: Any, weights: Any, layout: Layout, owner: str) -> NormTerm:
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
    by_slot = xp.broadcast_to(weights, (count,))[np.pad(codes, (0, layout.slots - p))] * penalized
    if groups is None:
        return NormTerm(None, by_slot, None, 1)
    leaders = np.arange(layout.slots)
    _, first, inverse = np.unique(group, return_index=True, return_inverse=True)
    leaders[members] = members[first][inverse]
    return NormTerm(None, by_slot, leaders, size_bound(leaders))


def _resolve_groups(
    groups: Any, weights: Any, per_feature: Resolver, schema: Any, owner: str
) -> tuple[Any, Any]:
    """Labels for all features, a factor's columns forming one group, and a weight per group."""
    groups = per_feature(groups, f"{owner}'s groups", None)
    if groups is None:
        factors = schema.factor_groups()
        if len(np.unique(factors)) < len(factors):
            groups = factors
        if isinstance(weights, dict):
            first = np.unique(factors, return_index=True)[1]
            given = per_feature(weights, f"{owner}'s group weights", np.nan)[first]
            entries = np.bincount(factors) * (schema.coding.n_outputs or 1)
            weights = np.where(np.isnan(given), np.sqrt(entries), given)
    elif isinstance(weights, dict):
        codes = Layout(groups.shape, len(groups), Frozen(np.ones(len(groups), bool))).codes(
            groups, f"{owner}'s groups"
        )
        labels = [groups[np.argmax(codes == code)] for code in range(codes.max() + 1)]
        if wrong := set(labels) ^ set(weights):
            raise InputError(
                f"{owner}'s group weights must name each group once; see {sorted(map(str, wrong))}."
            )
        weights = np.array([weights[label] for label in labels])
    return groups, weights


def _by_label(weights: Any) -> Any:
    """Groups may be numbered, so any index of a Series but the default one holds their labels."""
    is_labelled = is_series(weights) and list(weights.index) != list(range(len(weights)))
    return weights.to_dict() if is_labelled else weights


class Group(BuiltIn):
    """The group lasso, `strength·Σ weights_g·‖β_g‖₂`.

    `groups` has a label for each feature; by default each feature's row of `β`, or each factor of
    a table, is a group. `weights` has one value per group, in the sorted order of the labels or as
    a mapping from them, and defaults to the square root of the number of entries in the group.
    """

    strength: Any
    _groups: Frozen | None = eqx.field(static=True)
    weights: Any

    _kinds = ("group",)
    _labelled = ("groups",)

    def __init__(self, strength: Any = None, groups: Any = None, weights: Any = None):
        self.strength = strength_or_axis(strength, "Group")
        self._groups = freeze(groups, "groups")
        self.weights = numbers(_by_label(weights), "Group's weights")

    @property
    def groups(self) -> Any:
        """The label of each feature."""
        return thaw(self._groups)

    def _lower(self, layout: Layout) -> list[Term]:
        return [_norm_term(self.groups, self.weights, layout, "Group")]

    def _resolve(self, per_feature: Resolver, schema: Any) -> Self:
        groups, weights = _resolve_groups(self.groups, self.weights, per_feature, schema, "Group")
        return self._replace(groups=groups, weights=weights)


class SparseGroup(Mixture):
    """`L1(strength·l1_ratio, weights) + Group(strength·(1 − l1_ratio), groups, group_weights)`."""

    _groups: Frozen | None = eqx.field(static=True)
    group_weights: Any

    _kinds = ("l1", "group")
    _labelled = ("groups",)

    def __init__(
        self,
        strength: Any = None,
        l1_ratio: Any = 0.5,
        groups: Any = None,
        weights: Any = None,
        group_weights: Any = None,
    ):
        super().__init__(strength, l1_ratio, weights)
        self._groups = freeze(groups, "groups")
        self.group_weights = numbers(_by_label(group_weights), "SparseGroup's group_weights")

    @property
    def groups(self) -> Any:
        """The label of each feature."""
        return thaw(self._groups)

    def _lower(self, layout: Layout) -> list[Term]:
        norms = _norm_term(self.groups, self.group_weights, layout, "SparseGroup")
        return [self._absolute(layout), norms]

    def _resolve(self, per_feature: Resolver, schema: Any) -> Self:
        groups, weights = _resolve_groups(
            self.groups, self.group_weights, per_feature, schema, "SparseGroup"
        )
        return super()._resolve(per_feature, schema)._replace(groups=groups, group_weights=weights)
