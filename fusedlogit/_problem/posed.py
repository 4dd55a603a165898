"""The posed problem, which is what both the everyday and the pure calls hand to a program."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._losses import Loss
from .._losses.base import Predictor, Target
from .._matrices.columns import columns_of
from .._matrices.stores import Store, Taken
from .._parts import Numbers, Packed, namespace
from .._penalties.summed import Terms
from .._penalties.terms import WorkingSet
from .._runtime.indexing import get, take
from .problem import Problem
from .response import Response, Units
from .scaling import Scaling


class Fold(NamedTuple):
    """Some weights on the rows, and what follows from them. A leading axis holds several folds."""

    weights: Float[Numbers, "*G n"]
    scaling: Scaling
    units: Units
    null_intercept: Float[Numbers, "*G K"]  # that of the model without features
    # For each term, the weights that were worked out on these rows, or None if it keeps its own.
    penalty_weights: tuple[Numbers | None, ...] = ()

    def null_theta(self) -> Float[Numbers, "*G K slots"]:
        """The model without features, as a solver's unknown."""
        xp, level = namespace(self.null_intercept), self.null_intercept[..., None]
        zeros = xp.zeros((*level.shape[:-1], np.shape(self.scaling.scale)[-1] - 1), level.dtype)
        return xp.concatenate([zeros, level], axis=-1)


class Posed(NamedTuple):
    """All that defines the fits of a group of folds, except the point of the grid."""

    loss: Packed[Loss]
    y: Target
    offset: Predictor
    terms: Terms  # without strengths
    folds: Fold
    store: Store
    # A working set for each fold, or one that they share. None stands for all the slots.
    sets: WorkingSet | None = None

    def fold(self, g: Array | int = 0) -> Fold:
        return jax.tree.map(lambda array: _of_fold(array, g), self.folds)

    def problem(self, g: Array | int = 0, listed: bool = False) -> Problem:
        """Fold `g` on its working set. It can be solved once `Problem.at` has given it strengths.

        If `listed`, the columns are read through a list, and not gathered into a block.
        """
        fold, chosen = self.fold(g), jax.tree.map(lambda array: _of_fold(array, g), self.sets)
        store, scaling, terms = (
            self.store,
            fold.scaling,
            self.terms.reweighted(fold.penalty_weights),
        )
        if isinstance(store, Taken):
            store = Taken(_of_fold(store.values, g))
        if chosen is not None:
            scaling = jax.tree.map(lambda values: take(values, chosen.members), scaling)
            terms = terms.restrict(chosen)
        center, scale, gain = map(jnp.asarray, (scaling.center, scaling.scale, scaling.gain))
        columns = columns_of(store, chosen, center, gain, listed)
        response = Response(self.loss, self.y, jnp.asarray(fold.weights), self.offset)
        # These only size the steps, so no derivative depends on them.
        units, variance = lax.stop_gradient((fold.units, jnp.asarray(scaling.variance)))
        diagonal = variance * units.curvature
        return Problem(columns, response, terms.rescale(scale), units, diagonal, diagonal, ())


def _of_fold(array: Array, g: Array | int) -> Array:
    """An array of length one is shared by all the folds."""
    return get(array, g) if len(array) > 1 else array.reshape(array.shape[1:])
