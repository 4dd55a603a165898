"""Solves for latent parts of the coefficients, if the penalty is simpler in those.

A coefficient is the sum of its parts, and each part has a slot that reads the feature's column.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from .._matrices.aliased import AliasedDesign
from .._matrices.stores import Dense
from .._penalties.arguments import Layout
from .._penalties.overlapping import LatentTerm
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.posed import Posed
from .._runtime.indexing import take
from .batch import Batch, Start
from .strategy import padded_shape
from .task import Recalled, Task


def latent_term(terms: Terms) -> LatentTerm | None:
    """Only a penalty that is this one term is simpler in the parts."""
    alone = terms.terms[0] if len(terms.terms) == 1 else None
    return alone if isinstance(alone, LatentTerm) else None


class Lifting(NamedTuple):
    """On the host, where `X` is not copied."""

    task: Task
    source: np.ndarray  # the feature of each part

    @classmethod
    def of(cls, task: Task) -> Self | None:
        strategy, term = task.strategy, latent_term(task.terms)
        if term is None or strategy.place not in ("memory", "disk"):
            return None
        # A feature in no set is unpenalized, and is its own only part.
        members = np.asarray(term.members.slot)
        source = np.append(members, np.setdiff1d(np.arange(strategy.p), members))
        slots = padded_shape(strategy.n, len(source), True)[1]
        lifted = task.changed(
            p=len(source), shape=(task.design.rows, slots), terms=Terms([term.on_parts(slots)])
        )
        design = AliasedDesign(task.design, source, slots)
        layout = Layout((len(source), *task.layout.coef_shape[1:]), slots)
        return cls(replace(lifted, design=design, layout=layout, _recalled=Recalled()), source)

    def start(self, init: Start) -> Start:
        if init is None:
            return None
        return (np.asarray(init[0]).T / np.bincount(self.source)).T[self.source], init[1]

    def restore(self, batch: Batch) -> Batch:
        features = self.source[batch.columns]
        order = np.argsort(features, kind="stable")
        columns, first = np.unique(features[order], return_index=True)
        return batch._replace(columns=columns, coef=np.add.reduceat(batch.coef[:, order], first, 1))


class TracedLifting(NamedTuple):
    """Inside a program, on a copy of the columns. There every feature is in some set."""

    posed: Posed
    source: Int[Array, " parts+2"]  # the slot that each part reads, and the two last slots
    slots: int  # before lifting

    @classmethod
    def of(cls, posed: Posed) -> Self | None:
        term, slots = latent_term(posed.terms), posed.store.slots
        if term is None or not isinstance(posed.store, Dense):
            return None
        source = jnp.append(term.members.slot, np.array([slots - 2, slots - 1], np.int32))
        scaling = jax.tree.map(lambda values: take(values, source), posed.folds.scaling)
        lifted = posed._replace(
            terms=Terms([term.on_parts(len(source))]),
            folds=posed.folds._replace(scaling=scaling),
            store=Dense(posed.store.block(source)),
        )
        return cls(lifted, source, slots)

    def start(self, theta: Theta) -> Theta:
        """Each coefficient is split equally among its parts."""
        counts = self.restore(jnp.ones_like(theta, shape=(1, len(self.source))))
        return take(theta / counts, self.source)

    def restore(self, parts: Array) -> Array:
        blank = jnp.zeros_like(parts, shape=(*parts.shape[:-1], self.slots))
        return blank.at[..., self.source].add(parts)
