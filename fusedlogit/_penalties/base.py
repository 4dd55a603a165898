"""The interface of a penalty, and sums of penalties."""

import abc
from collections.abc import Callable, Hashable, Sequence
from numbers import Real
from typing import ClassVar, Protocol, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .._errors import InputError, warn
from .._grid import Grid
from .._parts import Part, cast_floats
from .arguments import Frozen, Layout, PerFeature, Strength, freeze, numbers, thaw
from .custom import CustomTerm
from .joint import JointTerms
from .moves import Move
from .summed import Terms
from .terms import Term, Theta

Coef = Float[Array, "p *K"]
# Turns an argument that may use column names into one value per feature.
Resolver = Callable[[PerFeature, str, float | None], PerFeature]


class NamedFeatures(Protocol):
    """What a penalty may ask about a table's features."""

    @property
    def feature_names(self) -> Sequence[str]: ...

    @property
    def sources(self) -> Sequence[str]: ...

    @property
    def n_outputs(self) -> int | None: ...

    @property
    def integer_names(self) -> bool: ...

    def factor_groups(self) -> np.ndarray: ...


def warn_of_positions(schema: NamedFeatures, what: str) -> None:
    """Elsewhere an integer is a column's label, if the table's labels are integers."""
    if schema.integer_names and any(n != str(j) for j, n in enumerate(schema.feature_names)):
        warn(
            f"The integers in {what} are read as positions, although the columns are labelled by "
            "integers. To mean the labels, give them as text."
        )


class Penalty(Part):
    """A convex penalty on the coefficients. A subclass needs `__call__` and `prox`.

    If it has a field named `strength`, that field can be a `Grid`, and can be tuned. If it is a sum
    over features, set `separable = True` in the class: features that stay at zero are then
    screened out, and `prox` gets a `step` for each feature, which broadcasts against `v`.

    ```python
    class Lasso(fl.Penalty):
        strength: float

        def __call__(self, coef):
            return self.strength * jnp.sum(jnp.abs(coef))

        def prox(self, v, step):
            return fl.prox.soft_threshold(v, step * self.strength)
    ```
    """

    separable: ClassVar[bool] = False
    # How an automatic grid begins: where nothing is "selected", where all is "fused", or where
    # no degrees of freedom are left ("ridge").
    _grid_start: ClassVar[str] = "selected"
    # Where an automatic grid ends, as a share of its start, if the penalty has a say.
    _min_ratio: ClassVar[float | None] = None
    # Neighbouring coefficients are compared, so that their columns should share a unit.
    _compares_neighbours: ClassVar[bool] = False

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
        name = type(self).__name__
        return "".join(f"_{c}" if c.isupper() and i else c for i, c in enumerate(name)).lower()

    @property
    def _terms(self) -> tuple["Penalty", ...]:
        """The summands, as written."""
        return (self,)

    def _with_terms(self, terms: list["Penalty"]) -> "Penalty":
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
        return [CustomTerm.of(self, layout)]

    def _touches(self, features: int) -> Bool[np.ndarray, " p"]:
        """The features on which this summand may depend."""
        return np.ones(features, bool)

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
        return None

    def _selected_sets(self, coef: np.ndarray, unpenalized: np.ndarray) -> dict[Hashable, float]:
        return {}


class BuiltIn(Penalty):
    """A penalty whose value and prox come from its array-only terms."""

    # Arguments that are kept frozen, in a static field of the same name with an underscore.
    _labelled: ClassVar[tuple[str, ...]] = ()
    # In a model that was fitted to a table, the features that the arguments are laid out for.
    _column_names: tuple[str, ...] | None = eqx.field(static=True, default=None, kw_only=True)

    def __call__(self, coef: Coef) -> Float[Array, ""]:
        terms, theta = self._on(coef)
        return terms.value(theta)

    def prox(self, v: Coef, step: ArrayLike) -> Coef:
        terms, theta = self._on(v)
        steps = jnp.broadcast_to(jnp.asarray(step, theta.dtype), theta.shape[1:])
        return _whole_prox(terms, theta, steps).T.reshape(jnp.shape(v))

    def _on(self, coef: Coef) -> tuple[Terms, Theta]:
        coef = jnp.atleast_1d(jnp.asarray(coef) * 1.0)
        check_penalty(self)
        refuse_axes(self, "A penalty's value or prox")
        strengths = [jnp.asarray(s) * 1.0 for s in self._strengths()]
        # A traced strength could not be refused.
        strengths = [jnp.where(s < 0, jnp.nan, s) for s in strengths]
        terms = lower(self, Layout(coef.shape, len(coef))).with_strengths(strengths)
        return cast_floats(terms, coef.dtype), coef.reshape(len(coef), -1).T

    def _touches(self, features: int) -> Bool[np.ndarray, " p"]:
        strength = self._axes().get("strength")
        return np.full(features, not (isinstance(strength, Real) and strength == 0))

    def _arguments(self) -> dict[str, PyTree]:
        return {
            name.lstrip("_"): thaw(value) if isinstance(value, Frozen) else value
            for name, value in super()._arguments().items()
            if name != "_column_names"
        }

    @property
    def _depends_on_order(self) -> bool:
        """Whether the penalty would mean something else on the same columns in another order."""
        by_position = (v for k, v in self._arguments().items() if k not in self._axes())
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

    def _moved(self, move: Move) -> Self:
        """The same penalty on the features of another table."""
        return self

    def _replace(self, **changes: object) -> Self:
        for name in set(changes) & set(self._labelled):
            changes[f"_{name}"] = freeze(changes.pop(name), name)
        return super()._replace(**changes)

    def __repr__(self) -> str:
        return self._describe()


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
        return [lowered for term in self.terms for lowered in term._lower(layout)]

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        return self._replace(terms=tuple(t._resolve(per_feature, schema) for t in self.terms))

    def _for_columns(self, names: Sequence[str]) -> Self:
        return self._replace(terms=tuple(term._for_columns(names) for term in self.terms))

    def _following(self, names: Sequence[str] | None, unpenalized: Bool[np.ndarray, " p"]) -> Self:
        return self._replace(terms=tuple(t._following(names, unpenalized) for t in self.terms))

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
    terms = Terms(penalty._lower(layout) if penalty is not None else ())
    excluded = terms.excluded(layout.slots)
    terms = terms.pinned_to(~excluded) if excluded.any() else terms
    scaled = terms.rescale(np.arange(1.0, layout.slots + 1)) if layout.is_rescaled else terms
    return terms if scaled.is_composed() else JointTerms(terms, layout.slots)


def refuse_axes(penalty: Penalty, caller: str) -> None:
    for term in penalty._terms:
        for name, value in term._axes().items():
            if value is None or isinstance(value, Grid):
                raise InputError(
                    f"{caller} needs one number as the {name} of {type(term).__name__}, not a "
                    "Grid or none. Use path, solve_path or cross_validate to fit a grid."
                )


def _whole_prox(terms: Terms, v: Theta, step: Array) -> Theta:
    """The prox of all the terms, the quadratic ones included."""
    if not terms.is_convex:
        raise InputError("A sum with MCP or SCAD is not convex, and has no single prox.")
    diagonal = terms.diagonal(step)
    if all(term.commutes_with(terms.blocks) for term in terms.quadratic):
        shrink = 1 + step * diagonal
        return terms.prox(v / shrink[None], step / shrink)

    # No closed form, but the problem is strongly convex with known constants.
    bound = 1 + 2 * jnp.max(step * diagonal)
    root = lax.stop_gradient(jnp.sqrt(bound))

    def descend(x: Theta) -> Theta:
        return terms.prox(
            x - (x - v + step[None] * terms.add_gradient(0 * x, x)) / bound, step / bound
        )

    def iterate(_: Array, state: tuple[Theta, Theta]) -> tuple[Theta, Theta]:
        x, ahead = state
        new = descend(ahead)
        return new, new + (root - 1) / (root + 1) * (new - x)

    def solve(_: object, start: Theta) -> Theta:
        return lax.fori_loop(0, jnp.ceil(60 * root).astype(int), iterate, (start, start))[0]

    def tangent_solve(product: Callable[[Theta], Theta], rhs: Theta) -> Theta:
        def contract(product: Callable[[Theta], Theta], rhs: Theta) -> Theta:
            passes = jnp.ceil(40 * root**2).astype(int)
            return lax.fori_loop(0, passes, lambda _, x: x + rhs - product(x), rhs)

        return lax.custom_linear_solve(product, rhs, contract, contract)

    return lax.custom_root(lambda x: x - descend(x), v, solve, tangent_solve)
