"""How often each feature is selected when the fit is repeated on subsamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data.pairs import MAX_FOLDS
from fusedlogit._data.sampling import generator
from fusedlogit._data.sampling import subsamples as draw
from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, Table, counted, number
from fusedlogit._engine.sizes import refuse_if_too_large
from fusedlogit._errors import InputError
from fusedlogit._penalties import Penalty
from fusedlogit._results import Path, describing
from fusedlogit._results.plots.paths import draw_feature_curves
from fusedlogit._results.sparse import is_selected
from fusedlogit._workflows.job import Job, Options, Request
from fusedlogit._workflows.trouble import Trouble

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = 15
_BARS = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelectionFrequency(Printable):
    """`counts` says in how many subsamples each feature was selected, at each grid point.

    `path` holds the fits on all rows, and with them the grid.
    """

    counts: Int[np.ndarray, "*grid p"]
    subsamples: int
    fraction: float
    path: Path

    @property
    def frequency(self) -> Float[np.ndarray, "*grid p"]:
        """The share of the subsamples that selected each feature."""
        return self.counts / self.subsamples

    @property
    def feature_names(self) -> Sequence[str]:
        """One name for each feature."""
        return self.path.feature_names

    def selected(self, threshold: float = 0.8) -> list[str]:
        """The features that reach this frequency somewhere on the grid, the steadiest first."""
        if not (isinstance(threshold, Real) and 0 < float(threshold) <= 1):
            raise InputError(f"threshold={threshold!r} must be above 0 and at most 1.")
        ranked, highest, _ = self._ranking()
        return [self.feature_names[int(j)] for j in ranked if highest[j] >= threshold]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the frequencies, and return the axes.

        With a grid they run along its first axis, averaged over any others; without, as bars.
        """
        ranked, highest, _ = self._ranking()
        names, shape = [self.feature_names[int(j)] for j in ranked], self.path.shape
        if not shape:
            ax = canvas.axes(ax, 7.0, 1.4 + 0.2 * max(len(names[:_BARS]), 4))
            ax.barh(range(len(names[:_BARS])), highest[ranked[:_BARS]], color=canvas.BLUE)
            canvas.name_rows(ax, names[:_BARS])
            ax.set(xlabel="selection frequency", xlim=(0, 1))
            ax.set_ylim(max(len(names[:_BARS]), 1) - 0.4, -0.6)
            return ax
        others = tuple(range(1, len(shape)))
        key, values = next(iter(self.path.grid.items()))
        curves = self.counts[..., ranked].mean(axis=others) / self.subsamples
        ax = draw_feature_curves(ax, key, values.mean(axis=others), curves, names, "steadiest")
        ax.set(ylabel="selection frequency", ylim=(-0.02, 1.02))
        return ax

    def _ranking(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features ever selected, by their mean frequency; and each one's highest and mean."""
        counts = self.counts.reshape(-1, self.counts.shape[-1])
        highest, mean = counts.max(axis=0) / self.subsamples, counts.mean(axis=0) / self.subsamples
        return np.argsort(-mean, kind="stable")[: np.count_nonzero(mean)], highest, mean

    def _printout(self) -> Printout:
        ranked, highest, mean = self._ranking()
        columns = {"mean over the grid": mean, "highest": highest}
        columns = columns if self.path.shape else {"frequency": highest}
        rows = [
            [self.feature_names[int(j)], *(column[j] for column in columns.values())]
            for j in ranked[:_LISTED]
        ]
        sizes = self.counts.sum(axis=-1) / self.subsamples
        span = " to ".join(dict.fromkeys(map(number, (sizes.min(), sizes.max()))))
        facts = describing.setting(self.path) | {
            "selected": f"{span} features in the average subsample, {len(ranked)} in any"
        }
        table = Table(["feature", *columns], rows, omitted=len(ranked) - len(rows))
        title = f"Selection frequency in {counted(self.subsamples, 'subsample')}"
        return Printout(
            f"{title} of {self.fraction:.0%} of the rows", facts, [table] if rows else []
        )


def selection_frequency(
    X: Any,
    y: Any,
    penalty: Penalty,
    *,
    subsamples: int = 100,
    fraction: float = 0.5,
    seed: int = 0,
    **same: Unpack[Options],
) -> SelectionFrequency:
    """Refit on random subsamples, and count how often each feature is selected.

    Each subsample draws `fraction` of the rows without replacement, keeping the share of each
    class or of events. The other keywords are those of `fit`.
    """
    if not (isinstance(subsamples, Integral) and 1 <= subsamples <= MAX_FOLDS):
        raise InputError(f"subsamples={subsamples!r} must be a whole number from 1 to {MAX_FOLDS}.")
    if not (isinstance(fraction, Real) and 0 < float(fraction) < 1):
        raise InputError(f"fraction={fraction!r} must lie between 0 and 1, such as 0.5.")
    if penalty is None:
        raise InputError("Without a penalty every feature is selected. Give one, such as L1().")
    request, rng = Request.of(X, y, penalty, same), generator(seed)
    dataset, job = request.dataset, Job.of(request, subsamples + 1)
    (n, p), weights = dataset.X.shape, dataset.weights
    refuse_if_too_large(
        2.0 * job.size * p + 8.0 * subsamples * n,
        f"Counting {p:,} features at {job.size:,} grid points in {subsamples:,} subsamples",
        "Use a smaller Grid, or fewer subsamples.",
    )
    shares = np.array([fraction])
    drawn = [weights * draw(dataset, weights > 0, shares, rng)[0] for _ in range(subsamples)]
    counts = np.zeros((job.size, p), np.int16)
    builder, trouble = job.builder(), Trouble(job)
    for batch in job.sweep([weights, *drawn]):
        trouble.add(batch)
        builder.add(batch.take(batch.fold == 0))
        selected = is_selected(batch.coef, batch.coef.ndim == 3) & (batch.fold > 0)[:, None]
        lanes, columns = selected.nonzero()
        np.add.at(counts, (batch.point[lanes], batch.columns[columns]), 1)
    trouble.warn()
    path = builder.build()
    return SelectionFrequency(
        counts=counts.reshape(*path.shape, p),
        subsamples=int(subsamples),
        fraction=float(fraction),
        path=path,
    )
