"""The program that tests the slots outside each working set, and ranks them for the next.

A slot that is held at zero belongs there if a prox-gradient step leaves it there. The ranking plays
the part of the strong rule of Tibshirani and others (2012), "Strong rules for discarding predictors
in lasso-type problems".
"""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._parts import Numbers, cast_floats, namespace
from .._penalties.summed import Terms
from .._penalties.terms import WorkingSet
from .._problem.posed import Fold
from .._problem.problem import diagonal_metric
from .._runtime.compiling import Program
from .._runtime.indexing import get, over_blocks, put, take
from .._solvers import Status
from .._xla.kernel import one_kernel
from .lanes import Figures, Thetas, over
from .schedule import Round
from .strategy import Plan

# Slots are ranked by how hard they would pull if the gradient were this many times larger.
_INFLATION = 3.0
# Nothing confirms a slot outside the set, so it gets only this share of the tolerance.
_STRICTNESS = 1 / 30


class Products(NamedTuple):
    """`XᵀR` for the due lanes. Those of fold `g` begin at `first[g]`."""

    values: Float[Numbers, "lanes K slots"]
    first: Int[Numbers, " G"]


class Screened(NamedTuple):
    # Each lane's squared residual outside its working set. Lanes after the first that fails are not
    # tested, and get infinity.
    beyond: Float[Numbers, "G T"]
    # A rank for each slot, taken at the last lane tested. It is positive if the slot must enter.
    # Otherwise it is negative, and the nearer to zero the nearer the slot is to entering.
    keys: Float[Numbers, "G slots"]

    def passes(self, allowed: Numbers) -> Bool[Numbers, "G T"]:
        return (self.beyond <= allowed.astype(self.beyond.dtype)) | (allowed == np.inf)


def allowance(figures: Figures, tol: float | Numbers) -> Float[Numbers, "G T"]:
    """The squared residual that each lane may have outside its working set."""
    xp = namespace(figures)
    room = xp.minimum(tol**2 - figures.optimality**2, (_STRICTNESS * tol) ** 2)
    return xp.where(figures.status == Status.CONVERGED.value, room * figures.unit**2, np.inf)


class Outside(NamedTuple):
    """The slots outside the working sets. If a term ties neighbours together, their gradient also
    depends on the solutions inside, so those are held too."""

    flags: Bool[Numbers, "G slots"]
    thetas: Thetas | None = None
    position: Int[Numbers, "G slots"] | None = None

    @classmethod
    def of(cls, sets: WorkingSet, folds: int, terms: Terms, thetas: Thetas | None) -> Self:
        position = namespace(sets).broadcast_to(sets.position, (folds, sets.position.shape[1]))
        flags = position == sets.members.shape[1]
        return cls(flags, thetas, position) if terms.couples else cls(flags)


def screen(
    plan: Plan,
    terms: Terms,
    folds: Fold,
    round_: Round,
    outside: Outside,
    products: Products,
    allowed: Float[Numbers, "G T"],
) -> Screened:
    def all_folds(terms: Terms, values: Numbers, *per_fold: PyTree) -> Screened:
        axis = "folds" if plan.together else None
        return over(functools.partial(_screen_fold, plan, terms, values), *per_fold, axis=axis)

    per_fold = (folds, round_.lanes.strengths, round_.due, outside, products.first, allowed)
    run = one_kernel(all_folds) if plan.fused else all_folds
    return run(terms, products.values, *per_fold)


def _screen_fold(plan: Plan, terms: Terms, values: Numbers, *of_fold: PyTree) -> Screened:
    terms, fold, strengths, count, outside, first, allowed = cast_floats(
        (terms, *of_fold), values.dtype
    )
    terms = terms.reweighted(fold.penalty_weights).rescale(fold.scaling.scale)

    def pull(t: Array, inflation: float = 1) -> Float[Array, " slots"]:
        own, product = terms.with_strengths(get(strengths, t)), get(values, first + t)
        gradient = fold.scaling.from_stored(product)
        if outside.thetas is not None:
            theta = take(jnp.pad(get(outside.thetas, t), ((0, 0), (0, 1))), outside.position)
            gradient = own.add_gradient(gradient, theta)
        metric = diagonal_metric(own, fold.units, fold.scaling.variance * fold.units.curvature)
        moved = own.prox(-inflation * gradient / metric[None], 1 / metric)
        return metric * jnp.sum(moved**2, axis=0)

    def test(t: Array) -> Array:
        return jnp.sum(jnp.where(outside.flags, pull(t), 0))

    def advance(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        t, _, beyond = loop
        return t + 1, (found := test(t)) <= get(allowed, t), put(beyond, t, found)

    if plan.depth > 1:
        points = jnp.arange(len(allowed), dtype=jnp.int32)
        beyond = jax.vmap(test)(points)
        last = jnp.argmax(~(beyond <= allowed) | (points + 1 >= count)).astype(jnp.int32)
    else:
        loop = (jnp.int32(0), jnp.asarray(True), jnp.full_like(allowed, jnp.inf))
        tested, _, beyond = lax.while_loop(lambda s: (s[0] < count) & s[1], advance, loop)
        last = jnp.maximum(tested - 1, 0)
    now, soon = (pull(last, inflation) / fold.units.objective for inflation in (1, _INFLATION))
    if terms.separates and (leaders := terms.blocks) is not None:
        # A group enters by the mean of its members. Their largest would favour large groups.
        totals, sizes = (over_blocks(x, leaders) for x in (soon, jnp.ones_like(soon)))
        soon = take(totals / jnp.maximum(sizes, 1), leaders)
    return Screened(beyond, jnp.where(now != 0, now, -1 / soon).astype(jnp.float32))


compiled_screen = Program(screen)
