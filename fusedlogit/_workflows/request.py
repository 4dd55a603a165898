"""The checked arguments of an everyday call."""

from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any, TypedDict

import jax
import numpy as np

from .._data import Dataset, prepare
from .._data.messages import listing
from .._data.preprocessing import Transformer, split_steps
from .._data.transforming import require_columns, transformed
from .._data.types import FeatureKeys, Features, Groups, Init, ResponseLike, RowValues
from .._engine.axes import Axis, find_axes
from .._engine.job import Settings, layout_of
from .._errors import InputError, checked_count, warn
from .._grid import Grid
from .._losses import Loss
from .._parts import is_mapping, is_traced
from .._penalties import Penalty
from .._penalties.arguments import is_learned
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
    missing_response: str
    preprocess: Transformer | None
    max_features: int | None


_OF_DATA = ("loss", "positive", "weights", "offset", "unpenalized", "intercept", "missing_response")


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
    transformers, selectors = split_steps(others.pop("preprocess", None))

    def prepared(missing: str) -> Dataset:
        is_penalized = penalty is not None
        return prepare(X, y, penalized=is_penalized, missing=missing, groups=groups, **of_data)

    missing = others.pop("missing", "refuse")
    dataset = transformed(prepared, transformers, missing) if transformers else prepared(missing)
    if selectors:
        require_columns(dataset)
    dataset.loss._check(dataset.y, dataset.weights)
    settings = Settings(_resolved(penalty, dataset), selectors=selectors, **others)
    standardize, relax, limit = settings.standardize, settings.relax or False, settings.max_features
    if standardize is None:
        standardize = penalty is None or not any(t._compares_neighbours for t in penalty._terms)
    return _without_aliases(dataset, settings), replace(
        settings,
        standardize=bool(standardize),
        relax=bool(relax) if relax in (0, 1) else float(relax),
        max_features=None if limit is None else checked_count(limit, "max_features", 0),
        stop_early=_may_stop_early(stop_early, find_axes(penalty, dataset.loss)),
    )


def require_same_features(dataset: Dataset, caller: str) -> None:
    """For the calls that report on each feature over many training sets."""
    if (transformed := dataset.schema.transformed) is not None and transformed[1].names is not None:
        raise InputError(
            f"{caller} needs the same features in every training set, but preprocess makes new "
            "ones. Use a selector, or a transformer that keeps the columns, such as an imputer."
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
    dataset: Dataset, y: ResponseLike, settings: Settings, options: Options
) -> Dataset:
    """The same features, checked for another response."""
    loss, positive = options.get("loss"), options.get("positive")
    dataset = dataset.with_all_columns().with_response(y, loss, positive)
    dataset.loss._check(dataset.y, dataset.weights)
    return _without_aliases(dataset.without_copies(), settings)


def _without_aliases(dataset: Dataset, settings: Settings) -> Dataset:
    layout = layout_of(dataset, penalty := settings.penalty, dataset.X.shape[1] + 2)
    summands = () if penalty is None else penalty._terms
    active = (each for each in summands if each._axes().get("strength") != 0)
    untouched = is_untouched([term for each in active for term in each._lowered(layout)], layout)
    # Which of a filter's columns are in the model is not known yet.
    return dataset.without_aliases(untouched & ~(dataset.is_filtered & bool(settings.selectors)))


def _resolved(penalty: Penalty | None, dataset: Dataset) -> Penalty | None:
    if penalty is None:
        return None

    def to_host(leaf: Any) -> Any:
        return np.asarray(leaf)[()] if isinstance(leaf, jax.Array) else leaf

    summands = jax.tree.map(to_host, penalty, is_leaf=is_mapping)._terms
    covers = [dataset.schema.covered(summand._on) for summand in summands]
    if (is_bare := ~np.any(covers, axis=0) & ~dataset.unpenalized).any():
        names = dict.fromkeys(compress(dataset.schema.sources, is_bare))
        raise InputError(
            f"No term of the penalty covers {listing(names)}. Add each to some term's on=, or to "
            "unpenalized=, or leave it out."
        )
    pairs = zip(summands, covers, strict=True)
    return penalty._with_terms([_resolved_term(term, cover, dataset) for term, cover in pairs])


def _resolved_term(given: Penalty, is_covered: np.ndarray, dataset: Dataset) -> Penalty:
    schema, is_outside = dataset.schema, dataset.unpenalized | ~is_covered

    def per_feature(values: Any, what: str, default: Any) -> Any:
        if values is None or is_learned(values):
            return values
        if np.ndim(values) == 0 and not is_mapping(values):
            return values
        if not is_mapping(values) and len(values) == is_covered.sum() < len(is_covered):
            values = np.asarray(values)[np.maximum(np.cumsum(is_covered) - 1, 0)]  # of its block
        return schema.per_feature(values, what, default, is_outside)

    given = given._following(None if schema.design is None else schema.feature_names, is_outside)
    resolved = given._resolve(per_feature, schema)
    if isinstance(given, Bounds) and isinstance(resolved, Bounds):
        _warn_of_idle_bounds(given, resolved, dataset.unpenalized)
    return resolved


def _warn_of_idle_bounds(given: Bounds, resolved: Bounds, unpenalized: np.ndarray) -> None:
    for names, side in ((given.lower, resolved.lower), (given.upper, resolved.upper)):
        if is_mapping(names) and np.isfinite(side[unpenalized]).any():
            warn(
                "Bounds names an unpenalized column, which no term touches. To bound it, "
                "give it a penalty weight of zero instead."
            )
