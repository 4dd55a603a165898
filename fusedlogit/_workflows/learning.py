"""The filters and the penalty weights that each training set works out from its own rows."""

import threading
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from .._data.preprocessing import Filtered, support_of, training_rows
from .._engine.job import Job, Settings
from .._engine.recalling import Recalled
from .._engine.ridge import ridge_fits
from .._engine.steps import FoldSteps, FoldWeights, Steps
from .._errors import InputError, prefixed
from .._penalties import Penalty
from .._penalties.arguments import numbers
from .._penalties.terms import INFINITE_WEIGHT
from .top_features import TopFeatures


def has_steps(settings: Settings) -> bool:
    summands = () if settings.penalty is None else settings.penalty._terms
    return bool(settings.selectors) or any(summand._learns for summand in summands)


def with_steps(job: Job) -> Job:
    if not has_steps(job.settings):
        return job
    if job.terms.clip(np.zeros((1, job.design.slots))).any():
        raise InputError(
            "A filter or adaptive weights may leave a column out, but Bounds keeps a coefficient "
            "from zero. Let the bounds include zero."
        )
    learner = _Learner(job)
    flags = [summand._learns for summand in learner.summands for _ in range(summand._n_terms)]
    return replace(job, steps=Steps(learner.learn, tuple(flags) if any(flags) else ()))


def with_filtered(job: Job) -> Job:
    """With the record of what the selectors keep of all the rows, for the results."""
    settings = job.settings
    if job.steps is None or not settings.selectors or settings.filtered is not None:
        return job
    (kept,), _ = job.steps.learn(job.dataset.weights[None])
    return job.changed(filtered=Filtered(", then ".join(map(repr, settings.selectors)), kept))


class _Learner:
    def __init__(self, job: Job):
        self.summands = () if job.penalty is None else job.penalty._terms
        self._job, self._recalled = job, Recalled()
        self._lock = threading.Lock()  # a user's code need not be safe to call from two threads

    def learn(self, weights: FoldWeights) -> FoldSteps:
        with self._lock:
            return self._recalled.get("steps", self._learn, weights)

    def _learn(self, weights: FoldWeights) -> FoldSteps:
        job, kept, own = self._job, self._kept(weights), list[np.ndarray | None]()
        learning = [summand for summand in self.summands if summand._learns]
        is_adaptive = any(isinstance(summand._arguments()["weights"], str) for summand in learning)
        ridges = ridge_fits(job, weights, kept) if is_adaptive else [None] * len(weights)
        for summand in self.summands if learning else ():
            if not summand._learns:
                own += [None] * summand._n_terms
                continue
            by_fold = [self._weights(summand, *pair) for pair in zip(weights, ridges, strict=True)]
            for values in map(np.array, zip(*by_fold, strict=True)):
                # An infinite weight leaves its feature out, after which any weight will do.
                is_out = values.reshape(len(kept), -1, job.design.slots).min(1) >= INFINITE_WEIGHT
                kept = kept & ~is_out[:, : kept.shape[1]]
                own.append(np.where(is_out[:, None] if values.ndim == 3 else is_out, 1, values))
        return FoldSteps(kept, tuple(own))

    def _kept(self, weights: FoldWeights) -> Bool[np.ndarray, "G p"]:
        job, is_filtered = self._job, self._job.dataset.is_filtered
        kept = np.tile(is_filtered, (len(weights), 1))
        for selector in job.settings.selectors:
            if isinstance(selector, TopFeatures):
                kept = selector._kept(job, weights, kept)
                continue
            for flags, row in zip(kept, weights, strict=True):
                features = np.flatnonzero(flags)
                X, y, _ = training_rows(job.dataset, row, features)
                flags[features] = support_of(selector, X, y)
        return kept | ~is_filtered

    def _weights(
        self, summand: Penalty, weights: np.ndarray, ridge: np.ndarray | None
    ) -> list[np.ndarray]:
        """Those of each of the summand's terms, on the slots, for one training set."""
        job, rule = self._job, summand._arguments()["weights"]
        with prefixed("In the weights of a training set: "), np.errstate(divide="ignore"):
            if callable(rule):
                given = rule(*training_rows(job.dataset, weights, np.arange(job.design.p)))
                if given is None:
                    raise InputError("the function returned None. It must return the weights.")
                given = numbers(np.asarray(given), "what the function returned", finite=False)
            else:
                assert ridge is not None
                given = summand._adaptive(ridge, job.layout.within(summand._on))
            terms = summand._replace(weights=given)._lowered(job.layout)
        found = [np.asarray(vars(term)["weights"]) for term in terms]
        by_class = job.layout.classes, job.design.slots
        return [np.broadcast_to(values, by_class[-values.ndim :]) for values in found]
