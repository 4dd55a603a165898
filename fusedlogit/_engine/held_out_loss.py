"""The cross-validated loss and its gradient in a penalty's strengths and weights."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._families import family_of
from .._inference.derivative import implicit
from .._parts import Numbers, Packed, cast_floats
from .._penalties import Penalty
from .._penalties.arguments import Layout
from .._penalties.base import lower
from .._problem.posed import Posed
from .._problem.problem import Lane
from .._runtime.compiling import Program
from .._xla.devices import fetch
from .batch import Batch
from .fits import Fits
from .folds import on_folds
from .job import Job
from .knobs import Knobs
from .lanes import over
from .schedule import Points
from .walker import Walker

LogFactors = dict[str, np.ndarray]

_FOLDS_AT_ONCE = 5


class HeldOutLoss:
    """Folds are lanes, and each evaluation starts from the solutions of the one before."""

    def __init__(
        self,
        job: Job,
        knobs: Knobs,
        n_folds: int,
        train: Callable[[int], np.ndarray],
        test: Callable[[int], np.ndarray],
        own_job: Callable[[int], Job] | None = None,
    ):
        """`own_job` gives the job of a fold, if folds cannot share `X`."""
        size = _FOLDS_AT_ONCE if own_job is None else 1
        self._job, self._knobs = job, knobs
        self._groups = []
        self._total = sum(test(fold).sum() for fold in range(n_folds))
        for members in np.array_split(np.arange(n_folds), -(-n_folds // size)):
            job = (job if own_job is None else own_job(members[0])).changed(
                n_folds=n_folds, points=1
            )
            group = on_folds(job, np.stack([train(fold) for fold in members]), size)
            # Spare folds repeat the first, and count for nothing.
            counts = np.arange(size) < len(members)
            held_out = job.padded(np.stack([test(fold) for fold in members]))
            held_out = held_out[np.arange(size) * counts].astype(job.dtype)
            walker = Walker(group, len(members), 1, job.init, has_pilot=job.init is None)
            self._groups.append((members, walker, held_out, counts))

    def _fits(self, point: LogFactors) -> Iterator[Fits]:
        penalty = self._knobs.penalty_at(point)
        for _, walker, _, _ in self._groups:
            moved = walker.job.at(penalty)
            walker.stages = [stage.changed(terms=moved.terms) for stage in walker.stages]
            yield walker.finish(Points.of(moved.penalty, moved.loss))

    def value_and_gradient(self, point: LogFactors) -> tuple[np.ndarray, LogFactors]:
        dtype = self._job.dtype
        penalty = jax.tree.map(
            lambda x: np.asarray(x) if type(x) is float else x, self._knobs.penalty
        )
        packed, factors = cast_floats((Packed.of(penalty), jax.tree.map(np.asarray, point)), dtype)
        parts = [
            _value_and_gradient(
                factors, packed, Packed.of(fits.job.layout), *fits.for_products(), held_out, counts
            )
            for fits, (_, _, held_out, counts) in zip(self._fits(point), self._groups, strict=True)
        ]
        return jax.tree.map(lambda *values: sum(map(fetch, values)) / self._total, *parts)

    def batches(self, point: LogFactors) -> Iterator[Batch]:
        """The folds' fits at a point."""
        for fits, (members, _, _, counts) in zip(self._fits(point), self._groups, strict=True):
            if not self._job.confined(fits.round.lanes.strengths).all():
                fits = fits.with_separation()
            yield fits.to_batch(members, np.zeros((len(counts), 1), int), None)


def _held_out_loss(
    point: dict[str, Array],
    start: Packed[Penalty],
    layout: Packed[Layout],
    posed: Posed,
    thetas: Numbers,
    held_out: Numbers,
    counts: Numbers,
) -> Array:
    penalty = Knobs(start.unpack()).penalty_at(point)
    terms = cast_floats(lower(penalty, layout.unpack()), thetas.dtype)
    posed = posed._replace(terms=terms)
    strengths = jnp.stack([jnp.asarray(s, thetas.dtype) for s in penalty._strengths()])

    def of_fold(g: Array, theta: Array, test: Array) -> Array:
        problem = posed.problem(g).at(Lane(strengths, {}))
        response = problem.response
        eta = response.outward(problem.eta(implicit(problem, theta)))
        return family_of(response.loss).traced_held_out(eta, response.y, response.weights, test)

    values = over(of_fold, jnp.arange(len(thetas)), thetas[:, 0], held_out, axis="folds")
    return jnp.sum(jnp.where(counts, values, 0))


_value_and_gradient = Program(jax.value_and_grad(_held_out_loss))
