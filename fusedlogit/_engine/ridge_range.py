"""The strengths between which a quadratic penalty takes the degrees of freedom from none to all.

With `C` the covariance of the columns and `Q` the penalty's matrix, the degrees of freedom are
about `tr(C·Q⁺)/λ` for large λ. They are nearly all there once `λ·Q` is far below `C` in the
roughest directions. Both traces are estimated from a few random residuals.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .._errors import InputError
from .._matrices.stores import Store
from .._numerics.krylov import conjugate_gradients
from .._parts import Numbers, cast_floats, namespace
from .._penalties import Penalty
from .._penalties.arguments import Layout
from .._penalties.separable import SquareTerm
from .._penalties.terms import QuadraticTerm, Term
from .._problem.posed import Fold
from .._runtime.compiling import light_program
from .._xla.devices import fetch
from .task import Task

_PROBES = 16
_FEWEST = 0.1
_FAR_BELOW = 1e-3


def ridge_range(task: Task, fold: Fold, penalty: Penalty, position: int) -> tuple[float, float]:
    """The largest and smallest strength for one summand of the penalty."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    term = as_quadratic(task.terms.terms[last_term(penalty, position, task.layout)])
    matrix = sparse.csc_array(term.matrix())
    tied = np.flatnonzero(matrix.diagonal() > 0)
    matrix = matrix[tied][:, tied]
    samples = _covariance_samples(task, fold)
    if term.couples:
        samples = samples - fetch(_levels(cast_floats(term, task.dtype), samples))
    samples = samples[:, tied]
    if not samples.any():
        raise InputError(
            f"No strength of {type(penalty._terms[position]).__name__} changes the fit, so there "
            "is no grid to choose: its columns are constant, unpenalized or without neighbours."
        )

    diagonal = matrix.diagonal()
    factor = splu(sparse.csc_array(matrix + sparse.diags_array(1e-12 * diagonal)))
    solved, pushed = factor.solve(samples.T).T, (matrix @ samples.T).T
    first, last = _ends(samples, solved, pushed, diagonal, jax.tree.map(lambda x: x[0], fold))
    return float(first), float(last)


@light_program
def _levels(term: Term, samples: Array) -> Array:
    """The part of each sample that the term leaves free."""
    return term._replace(strength=jnp.ones((), samples.dtype)).free(samples, samples)


def traced_ridge_range(term: Term, fold: Fold, store: Store) -> tuple[Numbers, Numbers]:
    """The same inside a program, by conjugate gradients."""
    term = as_quadratic(term)._replace(strength=jnp.ones((), store.dtype))
    diagonal = jnp.atleast_2d(term.diagonal()).mean(axis=0)

    def each(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return jax.vmap(lambda row: function(row[None]).mean(axis=0))

    def tied(v: Array) -> Array:
        return v - each(lambda row: term.free(row, row))(v)

    def precondition(v: Array) -> Array:
        return tied(v / jnp.where(diagonal > 0, diagonal, 1)[None])

    def solve(product: Callable[[Array], Array], rhs: Array) -> Array:
        rtol = float(jnp.finfo(rhs.dtype).eps) ** 0.5
        return conjugate_gradients(product, tied(rhs), precondition, rtol, 5 * store.slots).solution

    samples = tied(fold.scaling.from_stored(store.correlate(jnp.asarray(_residuals(fold.weights)))))
    solved = lax.custom_linear_solve(each(term.gradient), samples, solve, symmetric=True)
    return _ends(samples, solved, each(term.gradient)(samples), diagonal, fold)


def last_term(penalty: Penalty, position: int, layout: Layout) -> int:
    """The place, among the array-only terms, of the last that one summand has."""
    return sum(len(summand._lower(layout)) for summand in penalty._terms[: position + 1]) - 1


def as_quadratic(term: Term) -> QuadraticTerm:
    """A user's penalty that never empties the model is taken for a ridge."""
    if isinstance(term, QuadraticTerm):
        return term
    return SquareTerm(None, namespace(term).atleast_2d(term.confines()) * np.float32(1), False)


def _ends(
    samples: Numbers, solved: Numbers, pushed: Numbers, diagonal: Numbers, fold: Fold
) -> tuple[Numbers, Numbers]:
    """From the samples `s`, `Q⁺s`, `Qs` and the diagonal of `Q`."""
    xp = namespace(samples)
    highest = xp.mean(pushed**2, axis=0) / xp.where(diagonal > 0, diagonal, np.inf) ** 3
    count = xp.sum(highest > 0)
    rank = xp.minimum(xp.count_nonzero(fold.weights), count)
    smallest = xp.minimum(xp.sort(highest)[-rank], xp.sum(highest) / count) * count / rank
    total = xp.sum(samples * solved) / _PROBES
    return fold.units.curvature * total / _FEWEST, fold.units.curvature * smallest * _FAR_BELOW


def _residuals(weights: Numbers) -> Numbers:
    """Random signs, the same for the k-th row with weight whatever other rows there are."""
    xp, used = namespace(weights), weights > 0
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), _PROBES * len(weights))
    place = xp.arange(_PROBES)[:, None] * xp.sum(used) + xp.cumsum(used)[None] - 1
    roots = xp.sqrt(xp.where(used, weights / xp.sum(weights), 1))
    return xp.asarray(signs)[place] * xp.where(used, roots, 0)[None]


def _covariance_samples(task: Task, fold: Fold) -> np.ndarray:
    """Random vectors over the slots whose covariance is that of the scaled columns."""
    weights, scaling = jax.tree.map(lambda x: x[0], (fold.weights, fold.scaling))
    return scaling.from_stored(fetch(task.design.product(_residuals(weights))).astype(np.float64))
