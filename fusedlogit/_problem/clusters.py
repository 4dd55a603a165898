"""Finds a tight cluster of rows that lies on the side of another class than its own.

In many dimensions such rows can be nearer to the medians than any other, and show only in a
projection. They are sought among the leading principal components within the classes, as in
Filzmoser, Maronna and Werner (2008), "Outlier identification in high dimensions". From either end
of each component, the rows of a cluster and the direction toward them are refitted in turn.

All of this runs in NumPy or in JAX. The leading axis `G` is that of folds.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from .._matrices.products import dot
from .._parts import Numbers, by_rows, namespace

Carried = TypeVar("Carried")
Scores = Float[Numbers, "*G d n"]
Members = Float[Numbers, "K n"]  # one-hot
# The sum of a function over blocks of columns, each of shape `(r, n)`.
OverBlocks = Callable[[Callable[[Numbers], Numbers]], Numbers]

_COMPONENTS, _PASSES, _REFITS = 6, 3, 5
# In standard deviations. Cutting one normal or exponential sample in two gives at most about 4.
_LEAST_DISTANCE = 5.5
_FEWEST_ROWS, _LEAST_PURITY = 5, 0.7


def suspects(
    over_blocks: OverBlocks, members: Members, searched: Numbers, weights: Numbers
) -> Bool[Numbers, "G n"]:
    """The rows of any cluster that shows among the weights `searched`. It is less than half of its
    class by `weights`."""
    shares = searched / searched.sum(axis=1, keepdims=True)
    scores = _principal_scores(over_blocks, members, shares)
    return by_rows(lambda *of_fold: _in_clusters(members, *of_fold), scores, shares, weights)


def _principal_scores(over_blocks: OverBlocks, members: Members, shares: Numbers) -> Scores:
    """By subspace iteration on the standardized columns. Within the classes they are white."""
    xp, shares = namespace(shares), shares[:, None]

    def within(scores: Scores) -> Scores:
        return scores - _dot(_class_means(scores, members, shares), members)

    def advance(scores: Scores) -> Scores:
        pulls = (shares * within(scores)).reshape(-1, shares.shape[-1])
        is_used = (shares > 0).any(axis=0)

        def through(block: Numbers) -> Numbers:
            used = xp.where(is_used, block, 0)
            mean, square = _dot(shares[:, 0], used.T), _dot(shares[:, 0], used.T**2)
            variance = xp.where(square - mean**2 > 1e-5 * square, square - mean**2, xp.inf)
            loadings = _dot(pulls, used.T).reshape(*scores.shape[:2], -1) / variance[:, None]
            return _dot(loadings.reshape(len(pulls), -1), block)

        scores = over_blocks(through).reshape(scores.shape)
        return _whitened(
            scores, xp.where(shares > 0, within(xp.where(shares > 0, scores, 0)), 0), shares
        )

    first = np.random.default_rng(0).standard_normal((shares.shape[-1], _COMPONENTS)).T
    return _repeat(advance, xp.asarray(first[None], shares.dtype) + 0 * shares, _PASSES)


def _whitened(scores: Scores, residuals: Scores, shares: Numbers) -> Scores:
    """By Gram-Schmidt on the residuals. A component that holds only rounding becomes zero."""
    xp, both = namespace(scores), namespace(scores).stack([scores, residuals])
    floor = 1e-8 * (shares * residuals**2).sum(axis=-1)
    for i in range(_COMPONENTS):
        products = (shares * both[1] * both[1, :, i : i + 1]).sum(axis=-1)
        size = xp.where(products[:, i] > floor[:, i], products[:, i], xp.inf)[:, None]
        place, own = np.arange(_COMPONENTS)[None], both[:, :, i : i + 1]
        factor = xp.where(place > i, products / size, xp.where(place == i, 1 - size**-0.5, 0))
        both = both - factor[None, :, :, None] * own
    return both[0]


def _in_clusters(members: Members, scores: Scores, shares: Numbers, weights: Numbers) -> Numbers:
    """One search from each end of each component; they are the leading axis here."""
    xp, shares = namespace(scores), shares[None]
    scores = xp.clip(xp.nan_to_num(scores), -1e6, 1e6)

    def view(flags: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers]:
        """Along the line from a class to the cluster: every row, the cluster and the classes."""
        sizes = _dot(inside := shares * flags, members.T)
        total = xp.maximum(sizes.sum(axis=1, keepdims=True), 1e-30)
        is_own = sizes.argmax(axis=1)[:, None] == xp.arange(len(members))[None]
        outside = (shares - inside)[:, None] * members[None]
        means = _dot(outside, scores.T) / xp.maximum(outside.sum(axis=2, keepdims=True), 1e-30)
        center = _dot(inside, scores.T) / total
        direction = center - (is_own[..., None] * means).sum(axis=1)
        levels = (means * direction[:, None]).sum(axis=2)
        return _dot(direction, scores), (center * direction).sum(1, keepdims=True), levels, is_own

    def refit(flags: Numbers) -> Numbers:
        along, cluster, levels, _ = view(flags)
        return along > (cluster + _dot(levels, members)) / 2

    residuals = scores - _dot(_class_means(scores, members, shares), members)
    ends = xp.where(shares > 0, xp.concatenate([residuals, -residuals]), 0)
    flags = ends > xp.minimum(0.75 * ends.max(axis=1, keepdims=True), 2.5)
    flags = _repeat(refit, flags, _REFITS)

    along, cluster, levels, is_own = view(flags)
    errors = xp.where(shares > 0, along - xp.where(flags, cluster, _dot(levels, members)), 0)
    spread = xp.sqrt((shares * errors**2).sum(axis=1))
    own, of_class = (is_own * levels).sum(axis=1), _dot(is_own.astype(members.dtype), members)
    found = flags & (of_class > 0)
    is_present = _dot(shares, members.T) > 0
    other = xp.where(is_present & ~is_own, levels, -xp.inf).max(axis=1)
    is_sound = cluster[:, 0] - own > _LEAST_DISTANCE * spread
    # A subtype of a class is no threat, unless it lies beyond the boundary with another.
    is_sound &= (other > own + spread / 2) & (cluster[:, 0] > (own + other) / 2)
    is_sound &= (found & (shares > 0)).sum(axis=1) >= _FEWEST_ROWS
    is_sound &= (shares * found).sum(axis=1) >= _LEAST_PURITY * (shares * flags).sum(axis=1)
    is_sound &= 2 * (weights[None] * found).sum(axis=1) < (weights[None] * of_class).sum(axis=1)
    return (found & is_sound[:, None]).any(axis=0)


def _class_means(scores: Scores, members: Members, shares: Numbers) -> Float[Numbers, "*G d K"]:
    xp = namespace(scores)
    sums = _dot(xp.where(shares > 0, shares * scores, 0), members.T)
    return sums / xp.maximum(_dot(shares, members.T), 1e-30)


def _dot(left: Numbers, right: Numbers) -> Numbers:
    return left @ right if namespace(left, right) is np else dot(left, right)  # pyright: ignore


def _repeat(function: Callable[[Carried], Carried], state: Carried, times: int) -> Carried:
    if namespace(state) is not np:
        return lax.fori_loop(0, times, lambda _, state: function(state), state)
    for _ in range(times):
        state = function(state)
    return state
