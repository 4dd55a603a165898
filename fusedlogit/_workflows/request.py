"""The checked arguments of an everyday call."""

from dataclasses import replace
from numbers import Real
from typing import Any, TypedDict

import jax
import numpy as np

from .._data import Dataset, prepare
from .._data.types import FeatureKeys, Features, Groups, Init, ResponseLike, RowValues
from .._engine.axes import Axis, find_axes
from .._engine.job import Settings
from .._errors import InputError, checked_count, warn
from .._grid import Grid
from .._losses import Loss
from .._parts import is_mapping, is_traced
from .._penalties import Penalty
from .._penalties.arguments import Frozen, Layout
from .._penalties.base import check_penalty
from .._penalties.bounds import Bounds
from .._problem.basis import is_untouched
from .._solvers import Solver


class Options(TypedDict, total=False):
    """The keywords that all everyday calls share; `fit` describes them."""

    loss: Loss | str | None
    positive: object
    weights: RowValues | None
    offset: RowValues | None
    unpenalized: FeatureKeys
    intercept: bool
    standardize: bool | None
    relax: bool | float
    solver: Solver | None
    init: Init
    tol: float | None
    max_steps: int | None
    progress: bool
    missing: str
    max_features: int | None


_OF_DATA = ("loss", "positive", "weights", "offset", "unpenalized", "intercept", "missing")


def checked_call(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None,
    options: Options,
    groups: Groups = None,
    stop_early: bool | None = False,
) -> tuple[Dataset, Settings]:
    """The checked arguments of a call, before any work is done."""
    _check_options(options)
    check_penalty(penalty)
    arrays = (X, y, options.get("weights"), options.get("offset"))
    parts = jax.tree.leaves((penalty, options.get("loss")), is_leaf=is_mapping)
    parts = [part.values if isinstance(part, Grid) else part for part in parts]
    if is_traced(parts, [array for array in arrays if isinstance(array, jax.Array)]):
        raise InputError(
            "This call cannot be traced by jit, vmap or grad; solve can, and so can solve_path."
        )
    others: dict[str, Any] = dict(options)
    of_data = {name: others.pop(name) for name in _OF_DATA if name in others}
    dataset = prepare(X, y, penalized=penalty is not None, groups=groups, **of_data)
    dataset.loss._check(dataset.y, dataset.weights)
    settings = Settings(_resolved(penalty, dataset), **others)
    standardize, relax, limit = settings.standardize, settings.relax or False, settings.max_features
    if standardize is None:
        standardize = penalty is None or not any(t._compares_neighbours for t in penalty._terms)
    return _without_aliases(dataset, settings.penalty), replace(
        settings,
        standardize=bool(standardize),
        relax=bool(relax) if relax in (0, 1) else float(relax),
        max_features=None if limit is None else checked_count(limit, "max_features", 0),
        stop_early=_may_stop_early(stop_early, find_axes(penalty, dataset.loss)),
    )


def _check_options(options: Options) -> None:
    if unknown := set(options) - set(Options.__annotations__):
        raise TypeError(f"Unexpected keyword argument {min(unknown)!r}.")
    for name in ("intercept", "standardize"):
        flag: Any = options.get(name)
        if np.ndim(flag) or flag not in (None, True, False):
            raise InputError(f"{name} must be True or False, not {flag!r}.")
    relax = options.get("relax")
    if relax is not None and not (isinstance(relax, Real | np.bool_) and 0 <= float(relax) <= 1):
        raise InputError(f"relax must be True, False or a number between 0 and 1, not {relax!r}.")
    if not isinstance(relax, bool | np.bool_) and relax in (0, 1):
        raise InputError(
            f"relax={relax} is ambiguous: a number is the share of the strength that is kept, "
            "so 1 would be no refit and 0 a full one. Write relax=True for a full refit, or "
            "relax=False for none."
        )


def _may_stop_early(stop_early: object, axes: list[Axis]) -> bool | None:
    """By default, only a grid of one strength may, and only if its size was left to us."""
    if np.ndim(stop_early) or stop_early not in (None, True, False):  # pyright: ignore
        raise InputError(f"stop_early must be True, False or None, not {stop_early!r}.")
    is_one_strength = [axis.field for axis in axes] == ["strength"]
    if stop_early and axes and not is_one_strength:
        raise InputError(
            "stop_early=True needs a grid of one strength, and nothing else that varies. Give the "
            "others one value each, or leave it out."
        )
    if stop_early is None and is_one_strength and axes[0].grid is None:
        return None
    return is_one_strength and bool(stop_early)


def with_response(
    dataset: Dataset, y: ResponseLike, penalty: Penalty | None, options: Options
) -> Dataset:
    """The same features, checked for another response."""
    loss, positive = options.get("loss"), options.get("positive")
    dataset = dataset.with_all_columns().with_response(y, loss, positive)
    dataset.loss._check(dataset.y, dataset.weights)
    return _without_aliases(dataset.without_copies(), penalty)


def _without_aliases(dataset: Dataset, penalty: Penalty | None) -> Dataset:
    p = dataset.X.shape[1]
    layout = Layout((p, *dataset.y.shape[1:]), p + 2, Frozen(dataset.unpenalized))
    summands = () if penalty is None else penalty._terms
    active = (each for each in summands if each._axes().get("strength") != 0)
    terms = [term for summand in active for term in summand._lower(layout)]
    return dataset.without_aliases(is_untouched(terms, layout))


def _resolved(penalty: Penalty | None, dataset: Dataset) -> Penalty | None:
    if penalty is None:
        return None

    def per_feature(given: Any, what: str, default: Any) -> Any:
        if given is None or (np.ndim(given) == 0 and not isinstance(given, dict)):
            return given
        return dataset.schema.per_feature(given, what, default, dataset.unpenalized)

    def to_host(leaf: Any) -> Any:
        return np.asarray(leaf)[()] if isinstance(leaf, jax.Array) else leaf

    on_host = jax.tree.map(to_host, penalty, is_leaf=is_mapping)
    names = None if dataset.schema.design is None else dataset.schema.feature_names
    on_host = on_host._following(names, dataset.unpenalized)
    resolved = on_host._resolve(per_feature, dataset.schema)
    for given, term in zip(on_host._terms, resolved._terms, strict=True):
        if isinstance(given, Bounds) and isinstance(term, Bounds):
            _warn_of_idle_bounds(given, term, dataset.unpenalized)
    return resolved


def _warn_of_idle_bounds(given: Bounds, resolved: Bounds, unpenalized: np.ndarray) -> None:
    for names, side in ((given.lower, resolved.lower), (given.upper, resolved.upper)):
        if is_mapping(names) and np.isfinite(side[unpenalized]).any():
            warn(
                "Bounds names an unpenalized column, which no term touches. To bound it, "
                "give it a penalty weight of zero instead."
            )
