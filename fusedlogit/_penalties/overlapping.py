"""The latent group lasso, which selects a union of sets that may overlap.

    λ·min Σ_g γ_g·‖b_g‖₂  over all b_g that are zero outside set g and sum to β

Jacob, Obozinski and Vert (2009), "Group lasso with overlap and graph lasso".
"""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from .._errors import InputError, warn
from .._numerics.shrinkage import safe_sqrt
from .._parts import Numbers, namespace
from .._runtime.compiling import light_program
from .._xla.settings import jax_settings
from .arguments import (
    ColumnNames,
    Frozen,
    Layout,
    NumbersLike,
    PerFeature,
    StrengthLike,
    capped,
    group_weights_of,
)
from .base import WithStrength
from .group import NormTerm
from .joint import leaders_of
from .latent import Balance, Memberships, PerSet, multipliers
from .names import Move, NamedFeatures, Resolver, warn_of_positions
from .terms import INFINITE_WEIGHT, BlockTerm, KinkedTerm, PerSlot, Term, Theta, size_bound

Sets = Mapping[Hashable, Iterable[Hashable]] | str | os.PathLike[str]


class LatentTerm(BlockTerm):
    """Each of its blocks joins all the sets that overlap, however indirectly."""

    members: Memberships
    weights: Float[Numbers, " sets"]
    largest_set: int = eqx.field(static=True)

    stage = 0
    selects = True
    has_expensive_prox = True
    has_known_kinks = False

    def _is_penalized(self, weights: Numbers) -> Array:
        """The slots that are in a set, and in none whose weight is zero."""
        slots = jnp.asarray(self.blocks)
        covers = self.members.to_slots(jnp.where(weights > 0, 1, 0), slots)
        frees = self.members.to_slots(jnp.where(weights == 0, 1, 0), slots)
        return (covers > 0) & (frees == 0)

    def _balance(self, theta: Theta, offset: float | Array, limits: PerSet) -> Balance:
        squares = jnp.where(self._is_penalized(limits), jnp.sum(theta**2, axis=0), 0)
        return Balance(self.members, squares, jnp.asarray(offset, theta.dtype), limits)

    def split(self, theta: Theta) -> tuple[Balance, PerSet, Array]:
        """For `theta` scaled to unit length: the problem, its multipliers, and the length."""
        weights = jnp.asarray(self.weights, theta.dtype)
        squares = self._balance(theta, 0, weights).squares
        length = lax.stop_gradient(jnp.sqrt(jnp.where(squares.any(), jnp.sum(squares), 1)))
        # This offset changes nothing that rounding would not, and keeps every ratio finite.
        offset = float(jnp.finfo(theta.dtype).eps) / (1 + jnp.median(weights))
        balance = self._balance(theta / length, lax.stop_gradient(offset), weights)
        norms = safe_sqrt(self.members.to_sets(balance.squares, weights))
        # A set with a zero among its members is seldom selected.
        is_full = self.members.to_sets(1 * (squares == 0), weights) == 0
        start = jnp.where(is_full, 1, 1e-3) * norms / jnp.where(weights > 0, weights, jnp.inf)
        return balance, multipliers(balance, lax.stop_gradient(start)), length

    def value(self, theta: Theta) -> Float[Array, ""]:
        balance, eta, length = self.split(theta)
        base = jnp.where(balance.squares > 0, balance.offset + balance.spread(eta), 1)
        total = jnp.sum(balance.squares / base) + jnp.sum(eta * balance.limits**2)
        return self.strength * (length * total / 2)

    def hint(self, theta: Theta) -> PerSet:
        return jnp.zeros_like(theta, shape=len(self.weights))

    def hinted_prox(self, v: Theta, step: PerSlot, hint: PerSet) -> tuple[Theta, PerSet]:
        """The hint is the multipliers times the step, which hardly depends on the step."""
        ones = jnp.ones_like(step)
        steps, sizes = (self.members.to_sets(x, hint) for x in (step, ones))
        steps = steps / jnp.maximum(sizes, 1)
        limits = jnp.minimum(steps * self.strength * self.weights, INFINITE_WEIGHT)
        balance = self._balance(v, 1, limits)
        is_possible = (limits > 0) & (self.members.to_sets(balance.squares, hint) > limits**2)
        start = jnp.where(is_possible & (hint > 0), hint / steps, 0)
        eta = multipliers(balance, lax.stop_gradient(start))
        zeta = balance.spread(eta)
        factor = jnp.where(self._is_penalized(limits), zeta / (1 + zeta), 1)
        return v * factor[None], eta * steps

    def prox(self, v: Theta, step: PerSlot, hint: PerSet) -> Theta:
        return self.hinted_prox(v, step, hint)[0]

    def on_parts(self, slots: int) -> NormTerm:
        """The group penalty on the parts `b_g`, which have a slot for each membership, in order.

        This term is its least value over the ways to split `theta` into such parts.
        """
        xp, owner = namespace(self), self.members.set
        leaders = xp.concatenate([xp.searchsorted(owner, owner), np.arange(len(owner), slots)])
        weights = xp.pad(xp.take(self.weights, owner), (0, slots - len(owner)))
        return NormTerm(None, weights, leaders, self.largest_set)

    def composes_with(self, others: list[KinkedTerm]) -> bool:
        return False

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return jnp.where(self._is_penalized(self.strength * self.weights)[None], 0, direction)

    def confines(self) -> Numbers:
        if namespace(self) is not np:
            return self._is_penalized(self.weights)
        flags = np.zeros_like(self.blocks, bool)
        flags[self.members.slot] = True
        flags[self.members.slot[self.weights[self.members.set] == 0]] = False
        return flags


@light_program
def _part_norms(term: LatentTerm, theta: Theta) -> PerSet:
    _, eta, length = term.split(theta)
    # A set of weight zero takes all of its members' coefficients.
    whole = jnp.sqrt(term.members.to_sets(jnp.sum(theta**2, axis=0), eta))
    return jnp.where(term.weights == 0, whole, length * eta * term.weights)


def read_gmt(file: str | os.PathLike[str]) -> tuple[dict[Hashable, list[str]], tuple[str, ...]]:
    """The sets, and the descriptions that are more than a set's name or one of its members."""
    from .._text import as_utf8

    try:
        text = as_utf8(Path(file).read_bytes(), file, ". Give a GMT file, unpacked.")[0]
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    lines = [line.decode() for line in text.splitlines()]
    sets: dict[Hashable, list[str]] = {}
    descriptions = []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        name, *rest = (cell.strip().strip('"') for cell in line.split("\t"))
        if not rest:
            raise InputError(
                f"Line {number} of {file} has no tabs. A GMT file has a set's name, a description "
                "and its members on each line, with tabs between them."
            )
        if name in sets:
            raise InputError(f"{file} has a second set named {name!r}, on line {number}.")
        sets[name] = [member for member in rest[1:] if member]
        if rest[0] not in (name, *sets[name]):
            descriptions.append(rest[0])
    return sets, tuple(descriptions)


def _members(label: Hashable, given: object) -> tuple[Hashable, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"The set {label!r} must be a list of features, not {given!r}.")
    members = [x.item() if isinstance(x, np.generic) else x for x in given]
    if wrong := [x for x in members if isinstance(x, bool) or not isinstance(x, str | int)]:
        raise InputError(f"The set {label!r} holds {wrong[0]!r}, which is no name or index.")
    # The order of a Python set differs from run to run.
    return tuple(sorted(set(members), key=lambda x: (isinstance(x, str), x)))


class OverlappingGroup(WithStrength):
    """The latent group lasso, which selects whole sets of features that may overlap.

    The coefficients are a sum of parts, one on each set, and the penalty is the least value of

        λ·Σ_s v_s·‖part_s‖₂

    So a gene enters the model if any one of its pathways does.

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        sets (dict, str or Path): A mapping from each set's label to its features' names or indices,
            or a GMT file. Names that the table lacks are skipped, and a feature in no set is a set
            of its own.
        weights (array or dict): v, for each set in their order, or as a mapping from their labels.
            The default is the square root of the set's number of coefficients.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> words = "mean", "error", "worst", "radius"
        >>> sets = {word: list(table.filter(like=word)) for word in words}
        >>> list(fl.fit(table, "diagnosis", fl.OverlappingGroup(0.1, sets)).summary().sets)
        ['radius', 'worst']
    """

    _sets: Frozen = eqx.field(static=True)
    weights: PerFeature
    # Kept until the features are known: a file without descriptions has members in their place.
    _descriptions: tuple[str, ...] = eqx.field(static=True)

    _labelled = ("sets",)

    def __init__(
        self,
        strength: StrengthLike = None,
        sets: Sets | None = None,
        weights: NumbersLike = None,
        *,
        on: ColumnNames = None,
    ):
        is_file = isinstance(sets, str | os.PathLike)
        sets, self._descriptions = read_gmt(sets) if is_file else (sets, ())
        if not isinstance(sets, Mapping) or not sets:
            raise InputError(
                "OverlappingGroup needs sets: a mapping from labels to lists of features, or the "
                "path of a GMT file, with at least one set."
            )
        super().__init__(strength, on)
        self._sets = Frozen({label: _members(label, given) for label, given in sets.items()})
        by_set = group_weights_of(weights, self._what("weights"))
        if isinstance(by_set, dict):
            if wrong := set(sets) ^ set(by_set):
                raise InputError(f"weights must name each set once; see {min(map(str, wrong))!r}.")
            by_set = namespace(by_set).asarray([by_set[label] for label in sets])
        if np.shape(by_set) not in ((), (len(sets),)):
            raise InputError(f"{self._what('weights')} must have one value per set ({len(sets)}).")
        self.weights = by_set

    @property
    def sets(self) -> dict[Hashable, tuple[PyTree, ...]]:
        """The members of each set."""
        return self._sets.values

    def _arguments(self) -> dict[str, PyTree]:
        return {k: v for k, v in super()._arguments().items() if k != "descriptions"}

    def _lower(self, layout: Layout) -> list[Term]:
        listed = [member for members in self.sets.values() for member in members]
        if any(isinstance(member, str) for member in listed):
            raise InputError("sets uses column names, which need a table and fit, path or CV.")
        slot = np.array(listed, int)
        owner = np.repeat(np.arange(len(self.sets)), list(map(len, self.sets.values())))
        if (outside := (slot < 0) | (slot >= layout.features)).any():
            raise InputError(
                f"The set {list(self.sets)[owner[outside][0]]!r} holds {slot[outside][0]}, but the "
                f"features are numbered 0 to {layout.features - 1}."
            )
        slot, owner = slot[layout.penalized[slot]], owner[layout.penalized[slot]]
        alone = np.setdiff1d(np.flatnonzero(layout.penalized), slot)
        slot = np.append(slot, alone)
        owner = np.append(owner, len(self.sets) + np.arange(len(alone)))
        sizes = np.bincount(owner, minlength=len(self.sets))
        weights = np.sqrt(np.maximum(sizes, 1) * layout.classes)
        if self.weights is not None:
            xp, count = namespace(self.weights), len(self.sets)
            weights = xp.concatenate([capped(self.weights * xp.ones(count)), weights[count:]])
        leaders = leaders_of([(slot, slot[np.searchsorted(owner, owner)])], layout.slots)
        members = Memberships(slot.astype(np.int32), owner.astype(np.int32))
        largest_set = size_bound(np.append(owner, -1) + 1)
        return [LatentTerm(None, leaders, size_bound(leaders), members, weights, largest_set)]

    def _selected_sets(self, coef: np.ndarray, unpenalized: np.ndarray) -> dict[Hashable, float]:
        is_free = Frozen(np.isin(np.arange(len(coef)), unpenalized))
        (term,) = self._lower(Layout(coef.shape, len(coef), is_free))
        with jax_settings(True):
            sizes = np.asarray(_part_norms(term, coef.reshape(len(coef), -1).T.astype(float)))
        # A set that others cover gets a part as large as the fit's error.
        pairs = zip(self.sets, sizes.tolist(), strict=False)
        return {label: size for label, size in pairs if size > 1e-6 * sizes.max()}

    def _moved(self, move: Move) -> Self:
        """Members that the table lacks are skipped, as they are when given by name."""
        places = move.target.tolist()
        sets = {
            label: tuple(places[j] for j in own if places[j] >= 0)
            for label, own in self.sets.items()
        }
        return self._replace(_sets=Frozen(sets))

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        if any(isinstance(member, int) for own in self.sets.values() for member in own):
            warn_of_positions(schema, "sets")
        place: dict[object, list[int]] = {}
        for names in (schema.sources, schema.feature_names):
            for j, name in enumerate(names):
                place.setdefault(name, []).append(j)
        if lost := [text for text in self._descriptions if text in place]:
            warn(
                f"The second column of the GMT file is read as descriptions, but it holds features "
                f"such as {lost[0]!r}. If they are members, put an empty column before them."
            )
        sets = {
            label: _members(
                label, [j for x in own for j in (place.get(x, ()) if isinstance(x, str) else [x])]
            )
            for label, own in self.sets.items()
        }
        if not any(sets.values()):
            example = next((member for own in self.sets.values() for member in own), None)
            raise InputError(
                f"No member of any set is a feature: the sets have names like {example!r}, and the "
                f"features like {schema.feature_names[0]!r}. Use the same identifiers for both."
            )
        return self._replace(_sets=Frozen(sets), _descriptions=())
