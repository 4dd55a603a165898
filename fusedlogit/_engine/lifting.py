"""Solves for latent parts of the coefficients, if the penalty is simpler in those.

A coefficient is the sum of its parts, and each part has a slot that reads the feature's column.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._matrices.aliased import AliasedDesign
from .._penalties.arguments import Layout
from .._penalties.overlapping import LatentTerm
from .._penalties.summed import Terms
from .batch import Batch, Start
from .strategy import padded_shape
from .task import Recalled, Task


class Lifting(NamedTuple):
    task: Task
    source: np.ndarray  # the feature of each part

    @classmethod
    def of(cls, task: Task) -> Self | None:
        strategy, terms = task.strategy, task.terms.terms
        is_on_host = strategy.place in ("memory", "disk")
        if len(terms) != 1 or not is_on_host or not isinstance(terms[0], LatentTerm):
            return None
        source, on_parts = terms[0].parts(strategy.p)
        slots = padded_shape(strategy.n, len(source), True)[1]
        lifted = task.changed(
            p=len(source), shape=(task.design.rows, slots), terms=Terms([on_parts(slots)])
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
