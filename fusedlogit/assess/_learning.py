"""Learning curves: the held-out score against the number of training rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from jaxtyping import Float

from fusedlogit._data.sampling import generator, subsamples
from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, Table, counted
from fusedlogit._errors import InputError
from fusedlogit._penalties import Penalty
from fusedlogit._results import describing
from fusedlogit._results.cross_validation import Rule
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike
from fusedlogit._workflows.job import Options, Request
from fusedlogit.assess._trials import outer_folds, run_trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearningCurve(Printable):
    """The held-out score at each of `sizes`. `n_rows` and `n_selected` are means over folds."""

    sizes: Float[np.ndarray, " sizes"]
    n_rows: Float[np.ndarray, " sizes"]
    mean: Float[np.ndarray, " sizes"]
    se: Float[np.ndarray, " sizes"]
    fold_scores: Float[np.ndarray, "folds sizes"]
    n_selected: Float[np.ndarray, " sizes"]
    metric: str
    _facts: dict[str, str]
    _notes: list[str]

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the curve and return the axes. Pass them on, with a `label`, to compare models."""
        ax, order = canvas.axes(ax), np.argsort(self.n_rows)
        x, mean, se = self.n_rows[order], self.mean[order], self.se[order]
        (line,) = ax.plot(x, mean, "o-", label=label and f" {canvas.label(label)}")
        ax.fill_between(x, mean - se, mean + se, color=line.get_color(), alpha=0.18, linewidth=0)
        ax.set(xlabel="training rows", ylabel=f"held-out {canvas.label(self.metric)}")
        if label:
            ax.legend(frameon=False)
        return ax

    def _printout(self) -> Printout:
        rows = np.column_stack([self.sizes, self.n_rows, self.n_selected, self.mean, self.se])
        table = Table(["size", "training rows", "features", self.metric, "se"], rows.tolist())
        title = f"Learning curve, {counted(len(self.fold_scores), 'fold')}"
        return Printout(title, self._facts, [table], self._notes)


def learning_curve(
    X: Any,
    y: Any,
    penalty: Penalty | None,
    *,
    sizes: Sequence[float] = (0.25, 0.5, 0.75, 1.0),
    folds: Any = 5,
    inner_folds: int = 5,
    metric: MetricLike = None,
    rule: Rule = "min",
    seed: int = 0,
    **same: Unpack[Options],
) -> LearningCurve:
    """Score models trained on these shares of each fold's training rows, on the same test rows.

    Subsets keep the share of each class, and each lies within the next larger. If the penalty has
    a grid, each subset chooses from it as in `nested_cross_validate`, whose arguments these are.
    """
    shares = _checked_sizes(sizes)
    request = Request.of(X, y, penalty, same)
    dataset, outer = request.dataset, outer_folds(request, folds, metric, rule, seed)
    rng, weights = generator(seed), dataset.weights
    used = [
        subsamples(dataset, weights * outer.train(k) > 0, shares, rng) for k in range(len(outer))
    ]

    def training(size: int, fold: int) -> np.ndarray:
        return weights * outer.train(fold) * used[fold][size]

    trials = run_trials(request, outer, len(shares), training, inner_folds, metric, rule, seed)
    cv, scores = trials[0].plain, np.column_stack([trial.scores for trial in trials])
    mean, se = mean_and_se(scores, cv.fold_weights, cv._summed)
    facts = describing.setting(cv.path) | {"metric": describing.metric_name(cv)}
    if request.shape:
        facts["choice"] = f"by {inner_folds} inner folds and the rule {rule!r}"
    status = np.stack([trial.plain.fold_status for trial in trials])
    return LearningCurve(
        sizes=shares,
        n_rows=np.mean([rows.sum(axis=1) for rows in used], axis=0),
        mean=mean,
        se=se,
        fold_scores=scores,
        n_selected=np.array([trial.n_selected.mean() for trial in trials]),
        metric=cv.metric,
        _facts=facts,
        _notes=describing.pooling_notes(cv) + describing.status_notes(status, "fits"),
    )


def _checked_sizes(sizes: Any) -> np.ndarray:
    try:
        shares = np.array(sizes, float)
    except (TypeError, ValueError):
        shares = np.array(np.nan)
    if shares.ndim != 1 or shares.size == 0 or not ((shares > 0) & (shares <= 1)).all():
        raise InputError(
            f"sizes={sizes!r} must list shares of the training rows, above 0 and at most 1, such "
            "as [0.25, 0.5, 1]."
        )
    return shares
