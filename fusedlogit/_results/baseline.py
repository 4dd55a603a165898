"""The score of the model without penalized features, which any other has to beat."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from jaxtyping import Float

from fusedlogit._families import Estimates
from fusedlogit._results.held_out import HeldOut, Predictions
from fusedlogit._results.path import Path
from fusedlogit._scoring.averaging import mean_and_se

EMPTY = "empty model"
UNPENALIZED = "unpenalized columns only"


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineScore:
    """The same metric on the same folds, for the "empty model" or "unpenalized columns only"."""

    name: str
    mean: float
    se: float
    fold_scores: Float[np.ndarray, " folds"] = field(repr=False)
    # For another metric. There is a model for each point of the loss's own grid.
    _predictions: Float[np.ndarray, "models slots ..."] | None = field(repr=False)
    _centers: Float[np.ndarray, "folds models"] | None = field(repr=False)
    _estimates: Estimates | None = field(default=None, repr=False)
    _ranks: Float[np.ndarray, "models slots"] | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        path: Path,
        held_out: HeldOut,
        scores: Float[np.ndarray, "folds models"],
        kept: Predictions | None,
    ) -> Self:
        metric, is_empty = held_out.metric, not len(path.unpenalized)
        if held_out.pooled and metric.name != "r2" and is_empty and not path._schema.had_offset:
            # It ranks no row above another. Pooled, the folds' intercepts would rank them backward.
            scores = np.where(np.isnan(scores), np.nan, held_out.score_of_a_constant())
        mean, se = mean_and_se(scores, held_out.fold_weights, metric.summed, held_out.repeats)
        best = np.argsort(-mean if metric.higher_is_better else mean)[0]
        return cls(
            name=EMPTY if is_empty else UNPENALIZED,
            mean=float(mean[best]),
            se=float(se[best]),
            fold_scores=scores[:, best].copy(),
            _predictions=kept and kept.eta,
            _centers=kept and kept.centers,
            _ranks=kept and kept.ranks,
            _estimates=(kept and kept.estimates) or None,
        )

    def _kept(self) -> Predictions | None:
        if self._predictions is None:
            return None
        return Predictions(self._predictions, self._centers, self._ranks, self._estimates or {})

    def _rescored(self, path: Path, held_out: HeldOut) -> Self | None:
        kept = self._kept()
        return kept and self.of(path, held_out, held_out.score_all(kept), kept)
