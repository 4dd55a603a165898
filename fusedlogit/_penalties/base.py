"""The interface of a penalty, for users' own and for the built-in ones, and sums of penalties."""

import abc
import re
from collections.abc import Hashable, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from .._errors import InputError
from .._grid import Grid
from .._parts import Numbers, Packed, Part, cast_floats
from .._runtime.indexing import take
from .arguments import (
    ColumnNames,
    Covered,
    Frozen,
    Layout,
    Strength,
    covered_columns,
    freeze,
    is_learned,
    numbers,
    thaw,
)
from .joint import JointTerms
from .names import Move, NamedFeatures, Resolver
from .summed import Terms, whole_prox
from .terms import BlockTerm, PerSlot, Term, Theta, WorkingSet

Coef = Float[Array, "p *K"]


class Penalty(Part):
    """The base class of penalties. Subclass it for a convex penalty of your own.

    A subclass needs `__call__`, its value, and `prox`, both in `jax.numpy`. Penalties add with `+`,
    and your own can be added to the built-in ones.

    - A field named `strength` can be a `Grid`, and can be tuned.
    - A field named `on` confines it to those columns, as for the built-in ones.
    - If it is a sum over features, set `separable = True` in the class. Features that stay at zero
      are then screened out, and `prox` gets a `step` for each feature, which broadcasts against
      `v`.

    Examples:
        >>> import jax.numpy as jnp
        >>> class Lasso(fl.Penalty):
        ...     strength: float
        ...     separable = True
        ...
        ...     def __call__(self, coef):
        ...         return self.strength * jnp.sum(jnp.abs(coef))
        ...
        ...     def prox(self, v, step):
        ...         return fl.prox.soft_threshold(v, step * self.strength)
        >>> fl.fit(fl.datasets.load_wdbc(), "diagnosis", Lasso(0.1)).n_selected
        4
    """

    separable: ClassVar[bool] = False
    # How an automatic grid begins: where nothing is "selected", where all is "fused", or where
    # no degrees of freedom are left ("ridge").
    _grid_start: ClassVar[str] = "selected"
    # Where an automatic grid ends, as a share of its start, if the penalty has a say.
    _min_ratio: ClassVar[float | None] = None
    # Neighbouring coefficients are compared, so that their columns should share a unit.
    _compares_neighbours: ClassVar[bool] = False
    # How many array-only terms it becomes as a summand. `_strengths` has one for each.
    _n_terms: ClassVar[int] = 1

    @abc.abstractmethod
    def __call__(self, coef: Coef) -> Float[Array, ""]:
        """The value of the penalty."""

    @abc.abstractmethod
    def prox(self, v: Coef, step: ArrayLike) -> Coef:
        """The minimiser of `½‖x − v‖² + step·penalty(x)`."""

    def __add__(self, other: "Penalty") -> "Sum":
        return Sum(self, other) if isinstance(other, Penalty) else NotImplemented

    def __radd__(self, other: object) -> Self:
        if isinstance(other, int) and other == 0:  # the start of `sum`
            return self
        return NotImplemented

    @property
    def _key(self) -> str:
        """The name of its axis in a grid."""
        name = type(self).__name__
        return "".join(f"_{c}" if c.isupper() and i else c for i, c in enumerate(name)).lower()

    @property
    def _on(self) -> Covered:
        """The columns that it covers, or None for all."""
        return covered_columns(getattr(self, "on", None))

    @property
    def _block(self) -> str | None:
        """A short name for those columns: "mrna" for "mrna.*"."""
        if (on := self._on) is None:
            return None
        keys = [on] if isinstance(on, str) else on
        if not isinstance(first := keys[0], str):
            return "columns"
        return (re.sub(r"[\W_]+", "_", first).strip("_") or "columns") + "_etc" * (len(keys) > 1)

    @property
    def _learns(self) -> bool:
        """Whether its weights are worked out on each training set."""
        return False

    @property
    def _terms(self) -> tuple["Penalty", ...]:
        """The summands, as written."""
        return (self,)

    def _with_terms(self, terms: list["Penalty"]) -> "Penalty":
        """With other summands, as many as it has now."""
        return terms[0]

    def _axes(self) -> dict[str, Strength]:
        """The fields that may be grids."""
        arguments = self._arguments()
        return {name: arguments[name] for name in ("strength", "l1_ratio") if name in arguments}

    def _strengths(self) -> list[Strength]:
        """The strength of each array-only term; the fields may be vectors over grid points."""
        return [self._axes().get("strength", 1.0)]

    def _lower(self, layout: Layout) -> list[Term]:
        """The array-only terms, without their strengths."""
        penalty = Packed.of(self._replace(strength=None) if "strength" in self._axes() else self)
        inside, source = layout.penalized, np.flatnonzero(layout.penalized)
        parts = penalty, source, np.where(inside, np.cumsum(inside) - 1, -1)
        is_vector = len(layout.coef_shape) == 1
        if self.separable:
            return [SeparableTerm(None, None, 1, *parts, is_vector)]
        blocks = np.where(inside, inside.argmax(), np.arange(layout.slots))
        return [CustomTerm(None, blocks, len(source), *parts, is_vector)]

    def _lowered(self, layout: Layout) -> list[Term]:
        """The same, on the columns that it covers."""
        return self._lower(layout.within(self._on))

    def _adaptive(self, ridge: Float[np.ndarray, "p *K"], layout: Layout) -> np.ndarray:
        """Its `weights`, given the coefficients of a ridge fit. Zou (2006), "The adaptive lasso and
        its oracle properties"."""
        return 1 / np.abs(ridge)

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        """Replace column names by positions."""
        return self

    def _for_columns(self, names: Sequence[str]) -> Self:
        """Remember the features to which the positions in this resolved penalty refer."""
        return self

    def _following(self, names: Sequence[str] | None, unpenalized: Bool[np.ndarray, " p"]) -> Self:
        """Move what is remembered by name to these features. None stands for a bare array's."""
        return self

    def _chain_labels(self, features: int) -> np.ndarray | None:
        """For plots: the label of each feature's chain, if the penalty has chains."""
        return None

    def _selected_sets(self, coef: np.ndarray, unpenalized: np.ndarray) -> dict[Hashable, float]:
        """For summaries: the size of each selected set, if the penalty has overlapping sets."""
        return {}


class CustomTerm(BlockTerm):
    """Calls the user's value and prox on the penalized features, which form one block."""

    penalty: Packed[Penalty]
    source: Int[Numbers, " p"]  # each penalized feature's slot; the number of slots if it is pinned
    target: Int[Numbers, " m"]  # for each slot its place among the penalized features, or -1
    is_vector: bool = eqx.field(static=True)

    stage = 0
    selects = True
    constrains = True
    has_expensive_prox = True
    has_known_kinks = False
    is_built_in = False

    def _at(self, strength: Array) -> Penalty:
        penalty = self.penalty.unpack()
        return penalty if self._is_fixed else penalty._replace(strength=strength)

    def _coef(self, theta: Theta) -> Array:
        coef = jnp.pad(theta, ((0, 0), (0, 1)))[:, self.source]
        return coef[0] if self.is_vector else coef.T

    def value(self, theta: Theta) -> Float[Array, ""]:
        value = jnp.asarray(self._at(self.strength)(self._coef(theta)), theta.dtype)
        return jnp.where(self.strength == 0, 0, self.strength * value) if self._is_fixed else value

    @property
    def _is_fixed(self) -> bool:
        """Whether the penalty lacks a `strength` field, so that ours must multiply its value."""
        return "strength" not in self.penalty.unpack()._axes()

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        inside = self.target >= 0
        step = self.strength * step if self._is_fixed else step
        coef = self._at(self.strength).prox(self._coef(v), self._step(step)).astype(v.dtype)
        applies = inside & (self.strength != 0) if self._is_fixed else inside
        return jnp.where(applies[None], coef.reshape(len(coef), -1).T[:, self.target], v)

    def _step(self, step: PerSlot) -> Array:
        return step[jnp.argmax(self.target >= 0)]

    def restrict(self, chosen: WorkingSet) -> Self:
        source, target = take(chosen.position, self.source), take(self.target, chosen.members)
        return self._replace(source=source, target=target, blocks=chosen.leaders(self.blocks))

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return jnp.where((self.target >= 0)[None] & (self.strength > 0), 0, direction)

    def confines(self) -> Numbers:
        return self.target >= 0


class SeparableTerm(CustomTerm):
    """The same for a prox that treats features alone, so that any of them can be left out."""

    has_expensive_prox = False

    def _step(self, step: PerSlot) -> Array:
        steps = jnp.pad(step, (0, 1), constant_values=1)[self.source]
        return steps if self.is_vector else steps[:, None]


class BuiltIn(Penalty):
    """A penalty whose value and prox come from its array-only terms."""

    # Arguments that are kept frozen, in a static field of the same name with an underscore.
    _labelled: ClassVar[tuple[str, ...]] = ()
    # Arguments with a number for each feature, and the number for a feature that they leave out.
    _per_feature: ClassVar[tuple[tuple[str, float], ...]] = ()
    # In a model that was fitted to a table, the features that the arguments are laid out for.
    _column_names: tuple[str, ...] | None = eqx.field(static=True, default=None, kw_only=True)
    on: Covered = eqx.field(static=True, default=None, kw_only=True)

    @property
    def _learns(self) -> bool:
        return is_learned(getattr(self, "weights", None))

    def __call__(self, coef: Coef) -> Float[Array, ""]:
        terms, theta = self._for_coef(coef)
        return terms.value(theta)

    def prox(self, v: Coef, step: ArrayLike) -> Coef:
        terms, theta = self._for_coef(v)
        steps = jnp.broadcast_to(jnp.asarray(step, theta.dtype), theta.shape[1:])
        return whole_prox(terms, theta, steps).T.reshape(jnp.shape(v))

    def _for_coef(self, coef: Coef) -> tuple[Terms, Theta]:
        coef = jnp.atleast_1d(jnp.asarray(coef) * 1.0)
        check_penalty(self)
        refuse_axes(self, "A penalty's value or prox")
        refuse_learned(self)
        strengths = [jnp.asarray(s) * 1.0 for s in self._strengths()]
        # A negative strength that is traced cannot be refused, so it gives NaN.
        strengths = [jnp.where(s < 0, jnp.nan, s) for s in strengths]
        terms = lower(self, Layout(coef.shape, len(coef))).with_strengths(strengths)
        return cast_floats(terms, coef.dtype), coef.reshape(len(coef), -1).T

    def _arguments(self) -> dict[str, PyTree]:
        return {
            name.lstrip("_"): thaw(value) if isinstance(value, Frozen) else value
            for name, value in super()._arguments().items()
            if name != "_column_names" and (name != "on" or value is not None)
        }

    @property
    def _depends_on_order(self) -> bool:
        """Whether the penalty would mean something else on the same columns in another order."""
        by_position = (v for k, v in self._arguments().items() if k not in (*self._axes(), "on"))
        return self._compares_neighbours or any(
            isinstance(v, dict) or np.ndim(v) for v in by_position
        )

    def _for_columns(self, names: Sequence[str]) -> Self:
        return self._replace(_column_names=tuple(names)) if self._depends_on_order else self

    def _following(self, names: Sequence[str] | None, unpenalized: Bool[np.ndarray, " p"]) -> Self:
        if (known := self._column_names) is None:
            return self
        plain = self._replace(_column_names=None)
        if names is None or tuple(names) == known:
            return plain
        return plain._moved(Move.of(known, names, unpenalized))

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        resolved = {
            name: per_feature(getattr(self, name), self._what(name), default)
            for name, default in self._per_feature
        }
        return self._replace(**resolved)

    def _moved(self, move: Move) -> Self:
        """The same penalty on the features of another table."""
        moved = {name: move.values(getattr(self, name), fill) for name, fill in self._per_feature}
        return self._replace(**moved)

    def _what(self, argument: str) -> str:
        """How messages name one of its arguments."""
        owner = type(self).__name__
        return f"{owner}' {argument}" if owner.endswith("s") else f"{owner}'s {argument}"

    def _replace(self, **changes: object) -> Self:
        for name in set(changes) & set(self._labelled):
            changes[f"_{name}"] = freeze(changes.pop(name), name)
        return super()._replace(**changes)

    def __repr__(self) -> str:
        return self._describe()


class WithStrength(BuiltIn):
    """Every built-in penalty but `Bounds` and `Sum`."""

    strength: Strength

    def __init__(self, strength: Strength, on: ColumnNames):
        self.on = covered_columns(on)
        what = f"The strength of {type(self).__name__}"
        self.strength = strength if isinstance(strength, Grid) else numbers(strength, what)


class Sum(BuiltIn):
    """What `+` makes of penalties. `terms` holds them in the order written."""

    terms: tuple[Penalty, ...]

    def __init__(self, *terms: Penalty):
        self.terms = tuple(term for penalty in terms for term in penalty._terms)

    @property
    def _terms(self) -> tuple[Penalty, ...]:
        return self.terms

    def _with_terms(self, terms: list[Penalty]) -> Penalty:
        return self._replace(terms=tuple(terms))

    def _strengths(self) -> list[Strength]:
        return [strength for term in self.terms for strength in term._strengths()]

    def _lower(self, layout: Layout) -> list[Term]:
        return [lowered for term in self.terms for lowered in term._lowered(layout)]

    def _for_columns(self, names: Sequence[str]) -> Self:
        return self._replace(terms=tuple(term._for_columns(names) for term in self.terms))

    def _chain_labels(self, features: int) -> np.ndarray | None:
        labels = (term._chain_labels(features) for term in self.terms)
        return next((chains for chains in labels if chains is not None), None)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def check_penalty(penalty: object) -> None:
    """Refuse what is not a penalty, and a vector where one number or a Grid belongs."""
    if penalty is not None and not isinstance(penalty, Penalty):
        raise InputError(f"penalty must be a Penalty, such as fl.L1(0.01), not {penalty!r}.")
    for term in penalty._terms if penalty is not None else ():
        if isinstance(term, BuiltIn) and any(map(term._is_overridden, ("__call__", "prox"))):
            raise InputError(
                f"{type(term).__name__} overrides the value or the prox of a built-in penalty, "
                "whose own formulas a fit would use all the same. Subclass fl.Penalty instead."
            )
        for name, value in term._axes().items():
            if value is None or isinstance(value, Grid):
                continue
            what = f"The {name} of {type(term).__name__}"
            if isinstance(value, dict) or np.ndim(value):
                raise InputError(
                    f"{what} is a vector. For a path, wrap it as Grid(values); for one value per "
                    "feature, pass a single strength and weights=."
                )
            numbers(value, what)


def lower(penalty: Penalty | None, layout: Layout) -> Terms:
    """The array-only terms, without strengths."""
    terms = Terms(penalty._lowered(layout) if penalty is not None else ())
    excluded = terms.excluded(layout.slots)
    terms = terms.pinned_to(~excluded) if excluded.any() else terms
    scaled = terms.rescale(np.arange(1.0, layout.slots + 1)) if layout.is_rescaled else terms
    return terms if scaled.is_composed() else JointTerms(terms, layout.slots)


def refuse_learned(penalty: Penalty | None) -> None:
    if penalty is not None and any(term._learns for term in penalty._terms):
        raise InputError(
            "Adaptive weights, and a function as weights, need the training rows of fit, path or "
            "cross_validate. Here, give numbers."
        )


def refuse_axes(penalty: Penalty, caller: str) -> None:
    for term in penalty._terms:
        for name, value in term._axes().items():
            if value is None or isinstance(value, Grid):
                raise InputError(
                    f"{caller} needs one number as the {name} of {type(term).__name__}, not a "
                    "Grid or none. Use path, solve_path or cross_validate to fit a grid."
                )
