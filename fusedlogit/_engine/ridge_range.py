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
from jaxtyping import Array, PyTree

from .._numerics.krylov import conjugate_gradients
from .._parts import Numbers, cast_floats, namespace
from .._penalties.separable import SquareTerm
from .._penalties.terms import QuadraticTerm, Term
from .._problem.posed import Fold
from .._runtime.compiling import light_program
from .._xla.devices import fetch

_PROBES = 16
_FEWEST = 0.1
_FAR_BELOW = 1e-3


def ridge_range(
    term: Term, fold: Fold, correlate: Callable[[Numbers], PyTree]
) -> tuple[Numbers, Numbers]:
    """The largest and the smallest strength. `correlate` multiplies residuals by the columns."""
    xp = namespace(fold)
    if not isinstance(term, QuadraticTerm):  # a user's penalty that never empties the model
        term = SquareTerm(None, xp.atleast_2d(term.confines()) * np.float32(1), False)
    # These are random vectors over the slots, whose covariance is that of the scaled columns.
    samples = fold.scaling.from_stored(correlate(_residuals(fold.weights)))
    term = cast_floats(term._replace(strength=xp.ones(())), samples.dtype)
    samples, solved, pushed, diagonal = (_factorised if xp is np else _iterated)(term, samples)
    highest = xp.mean(pushed**2, axis=0) / xp.where(diagonal > 0, diagonal, np.inf) ** 3
    count = xp.sum(highest > 0)
    rank = xp.minimum(xp.count_nonzero(fold.weights), count)
    smallest = xp.minimum(xp.sort(highest)[-rank], xp.sum(highest) / count) * count / rank
    total = xp.sum(samples * solved) / _PROBES
    return fold.units.curvature * total / _FEWEST, fold.units.curvature * smallest * _FAR_BELOW


def _factorised(term: QuadraticTerm, samples: Numbers) -> tuple[Numbers, ...]:
    """On the host: the part `s` of the samples that the term ties, `Q⁺s`, `Qs` and Q's diagonal."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array(term.matrix(), dtype=float)
    diagonal, free = matrix.diagonal(), fetch(_levels(term, samples)) if term.couples else 0
    samples = np.where(diagonal > 0, np.asarray(samples, float) - free, 0)
    floor = sparse.diags_array(np.where(diagonal > 0, 1e-12 * diagonal, 1))
    solved = splu(sparse.csc_array(matrix + floor)).solve(samples.T).T
    return samples, solved, (matrix @ samples.T).T, diagonal


@light_program
def _levels(term: Term, samples: Array) -> Array:
    """The part of each sample that the term leaves free."""
    return term.free(samples, samples)


def _iterated(term: QuadraticTerm, samples: Numbers) -> tuple[Numbers, ...]:
    """The same inside a program, by conjugate gradients."""
    diagonal = jnp.atleast_2d(term.diagonal()).mean(axis=0)

    def each(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return jax.vmap(lambda row: function(row[None]).mean(axis=0))

    def tied(v: Array) -> Array:
        return v - each(lambda row: term.free(row, row))(v)

    def precondition(v: Array) -> Array:
        return tied(v / jnp.where(diagonal > 0, diagonal, 1)[None])

    def solve(product: Callable[[Array], Array], rhs: Array) -> Array:
        rtol = float(jnp.finfo(rhs.dtype).eps) ** 0.5
        return conjugate_gradients(
            product, tied(rhs), precondition, rtol, 5 * rhs.shape[1]
        ).solution

    samples = tied(jnp.asarray(samples))
    solved = lax.custom_linear_solve(each(term.gradient), samples, solve, symmetric=True)
    return samples, solved, each(term.gradient)(samples), diagonal


def _residuals(weights: Numbers) -> Numbers:
    """Random signs, the same for the k-th row with weight whatever other rows there are."""
    xp, used = namespace(weights), weights > 0
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), _PROBES * len(weights))
    place = xp.arange(_PROBES)[:, None] * xp.sum(used) + xp.cumsum(used)[None] - 1
    roots = xp.sqrt(xp.where(used, weights / xp.sum(weights), 1))
    return xp.asarray(signs)[place] * xp.where(used, roots, 0)[None]
