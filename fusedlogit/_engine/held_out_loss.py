"""The cross-validated loss and its gradient in a penalty's strengths and weights."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._parts import Packed, cast_floats
from .._penalties.arguments import Layout
from .._penalties.base import lower
from .._penalties.terms import Terms, Theta
from .._solvers.derivative import implicit
from .batch import Batch
from .compiling import program
from .designs import fetch
from .fits import Fits
from .fold_group import FoldGroup
from .knobs import Knobs
from .lanes import Lanes, Stage
from .schedule import Points
from .task import Task
from .walker import Start, Walker

_FOLDS_AT_ONCE = 5


class HeldOutLoss:
    """Folds are lanes, and each evaluation starts from the solutions of the one before."""

    def __init__(
        self,
        task: Task,
        knobs: Knobs,
        train: Sequence[np.ndarray],
        test: Sequence[np.ndarray],
        init: Start,
    ):
        self._task, self._knobs = task, knobs
        self._groups = []
        self._total = sum(weights.sum() for weights in test)
        for members in np.array_split(np.arange(len(train)), -(-len(train) // _FOLDS_AT_ONCE)):
            group = FoldGroup.of(task, np.stack([train[fold] for fold in members]), _FOLDS_AT_ONCE)
            # Spare folds repeat the first, and count for nothing.
            counts = np.arange(_FOLDS_AT_ONCE) < len(members)
            held_out = task.padded(np.stack([test[fold] for fold in members]))
            held_out = held_out[np.arange(_FOLDS_AT_ONCE) * counts].astype(task.dtype)
            self._groups.append((members, Walker(group, 1, init), held_out, counts))

    def _fits(self, point: dict[str, np.ndarray]) -> Iterator[Fits]:
        penalty = self._knobs.penalty_at(point)
        points = Points.of(penalty, self._task.loss)
        terms = jax.tree.map(np.asarray, lower(penalty, self._task.layout))
        for _, walker, _, _ in self._groups:
            walker.restart(terms)
            yield walker.finish(points)

    def value_and_gradient(self, point: dict[str, np.ndarray]) -> tuple[Any, dict[str, Any]]:
        dtype = self._task.dtype
        penalty = jax.tree.map(
            lambda x: np.asarray(x) if type(x) is float else x, self._knobs.penalty
        )
        packed, factors = cast_floats((Packed.of(penalty), jax.tree.map(np.asarray, point)), dtype)
        parts = [
            _value_and_gradient(
                factors, packed, self._task.layout, fits.index, fits.stage,
                fits.solved.theta, held_out, counts,
            )
            for fits, (_, _, held_out, counts) in zip(self._fits(point), self._groups, strict=True)
        ]  # fmt: skip
        return jax.tree.map(lambda *values: sum(map(fetch, values)) / self._total, *parts)

    def batches(self, point: dict[str, np.ndarray]) -> Iterator[Batch]:
        """The folds' fits at a point."""
        for fits, (members, _, _, counts) in zip(self._fits(point), self._groups, strict=True):
            if not self._task.confined(fits.lanes.strengths)[: self._task.design.p].all():
                fits = fits.with_separation()
            yield fits.to_batch(counts[:, None], members, np.zeros((len(counts), 1), int))


@program(2)
@jax.value_and_grad
def _value_and_gradient(
    point: dict[str, Array],
    start: Packed,
    layout: Layout,
    index: Array,
    stage: Stage,
    thetas: Array,
    held_out: Array,
    counts: Array,
) -> Array:
    penalty = Knobs(start.unpack()).penalty_at(point)
    terms: Terms = cast_floats(lower(penalty, layout), thetas.dtype)
    terms = terms.restrict(index[0]) if stage.is_shared else jax.vmap(terms.restrict)(index)
    strengths = jnp.stack([jnp.asarray(s, thetas.dtype) for s in penalty._strengths()])

    def one(stage: Stage, theta: Theta, test: Array) -> Array:
        problem = stage.problem(Lanes(strengths, {}))
        response = problem.response
        eta = response.outward(problem.eta(implicit(problem, theta)))
        return response.loss._held_out_value(eta, response.y, response.weights, test)

    values = stage._replace(terms=terms).over_folds(one, thetas[:, 0], held_out, axis="folds")
    return jnp.sum(jnp.where(counts, values, 0))
