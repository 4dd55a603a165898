"""True against predicted classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, TextTable, as_text, number
from fusedlogit._scoring.inputs import are_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_COLUMNS = 6
_ANNOTATED_CLASSES = 25


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConfusionTable(Printable):
    """True against predicted labels, from `confusion_table`.

    Attributes:
        counts: `counts[i, j]` is the weight of the rows of class i that were predicted as class j.
        abstained: The weight of each class's rows that got no answer. They are counted nowhere
            else.
        classes: The labels, in the table's order.

    Examples:
        >>> table = fl.metrics.confusion_table([0, 0, 1, 1], [0, 1, 1, 1])
        >>> table.sensitivity, table.specificity
        (1.0, 0.5)
    """

    counts: Float[np.ndarray, "K K"]
    abstained: Float[np.ndarray, " K"]
    classes: tuple[object, ...]
    _weighted: bool = False
    _untested: str | None = None  # why there is no p-value

    @property
    def error(self) -> float:
        """The share of predictions that are wrong."""
        return float(_share(self.counts.sum() - np.trace(self.counts), self.counts.sum()))

    @property
    def balanced_error(self) -> float:
        """The mean of each true class's share of mistakes. Classes with no answers do not count."""
        found = self._sensitivities()[self.counts.any(axis=1)]
        return float(_share(len(found) - found.sum(), len(found)))

    @property
    def predictive_value(self) -> Float[np.ndarray, " K"]:
        """For each class, the share of the rows predicted as it that are it.

        With two classes, these are the negative and the positive predictive value.
        """
        return _share(np.diag(self.counts), self.counts.sum(axis=0))

    @property
    def sensitivity(self) -> float | np.ndarray:
        """The share of positive rows that are found; with more than two classes, one for each."""
        return self._of_positive(self._sensitivities())

    @property
    def specificity(self) -> float | np.ndarray:
        """The share of other rows not called positive; with more than two classes, one for each."""
        return self._of_positive(self._specificities())

    @property
    def chi_squared(self) -> float:
        """Pearson's statistic against independence, without a continuity correction."""
        observed, expected = self._observed_and_expected()
        return float(((observed - expected) ** 2 / expected).sum())

    @property
    def df(self) -> int:
        """The test's degrees of freedom. Empty rows and columns do not count."""
        rows, columns = self._observed_and_expected()[0].shape
        return max(rows - 1, 0) * max(columns - 1, 0)

    @property
    def p_value(self) -> float:
        """The chance of so large a `chi_squared` if predictions were unrelated to the truth.

        It is NaN unless the weights are whole numbers, which the test takes as repeated rows. It
        is NaN for the held-out predictions of a cross-validation too; `gain` tests those.
        """
        if self._untested:
            return np.nan
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.chi_squared)) if self.df else 1.0

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the table, shaded by the share of each true class, and return the axes."""
        columns, counts = self._with_abstentions()
        margin = 0.075 * min(max(len(as_text(label)) for label in self.classes), 30)
        side = min(2.8 + 0.28 * len(columns), 12)
        ax = canvas.axes(ax, side + 0.6 + margin, side + 0.6 * margin)
        shares = np.nan_to_num(_share(counts, counts.sum(axis=1, keepdims=True)))
        ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        if len(self.classes) <= _ANNOTATED_CLASSES:
            size = "medium" if len(columns) <= _NAMED_COLUMNS else "x-small"
            for i, j in np.argwhere((counts > 0) | (len(columns) <= _NAMED_COLUMNS)):
                color = "white" if shares[i, j] > 0.55 else "black"
                text = number(np.round(counts[i, j], 1))
                ax.text(j, i, text, ha="center", va="center", color=color, fontsize=size)
        canvas.name_columns(ax, columns)
        canvas.name_rows(ax, self.classes)
        ax.spines[:].set_visible(True)
        title = f"Error {self.error:.1%}" if self.counts.any() else "No row is answered"
        if self.abstained.any() and self.counts.any():
            title += f" among the {self.counts.sum() / counts.sum():.0%} answered"
        title += ", weighted counts" * self._weighted
        ax.set(xlabel="predicted", ylabel="true", title=title)
        return ax

    def _of_held_out_rows(self) -> Self:
        """This table without its p-value.

        The test needs independent rows. Held-out predictions depend on each other, so on noise it
        would often reject.
        """
        return replace(self, _untested="each prediction depends on the other rows' outcomes")

    def _sensitivities(self) -> Float[np.ndarray, " K"]:
        return _share(np.diag(self.counts), self.counts.sum(axis=1))

    def _specificities(self) -> Float[np.ndarray, " K"]:
        others = self.counts.sum() - self.counts.sum(axis=1)
        return _share(others - (self.counts.sum(axis=0) - np.diag(self.counts)), others)

    def _by_class(self) -> TextTable:
        sizes = self.counts.sum(axis=1) + self.abstained
        size_name = "weight" if self._weighted else "rows"
        columns = {"class": map(as_text, self.classes), size_name: sizes}
        if self.abstained.any():
            columns["answered"] = _share(self.counts.sum(axis=1), sizes)
        columns |= {"sensitivity": self._sensitivities(), "specificity": self._specificities()}
        columns["predictive value"] = self.predictive_value
        return TextTable.of(columns, "Each class against the rest")

    def _of_positive(self, by_class: np.ndarray) -> float | np.ndarray:
        return float(by_class[-1]) if len(self.classes) <= 2 else by_class

    def _observed_and_expected(self) -> tuple[np.ndarray, np.ndarray]:
        observed = self.counts[self.counts.any(axis=1)][:, self.counts.any(axis=0)]
        return observed, _share(np.outer(observed.sum(1), observed.sum(0)), observed.sum())

    def _with_abstentions(self) -> tuple[list[object], np.ndarray]:
        if not self.abstained.any():
            return list(self.classes), self.counts
        return [*self.classes, "(abstained)"], np.column_stack([self.counts, self.abstained])

    def _printout(self) -> Printout:
        facts, notes = {"error": number(self.error)}, []
        facts["balanced error"] = number(self.balanced_error)
        if len(self.classes) == 2:
            facts = {"positive class": str(self.classes[1])} | facts
            facts["sensitivity"] = number(self.sensitivity)
            facts["specificity"] = number(self.specificity)
        if self._untested:
            notes.append(f"There is no p-value, because {self._untested}.")
        else:
            test = f"{number(self.chi_squared)} on {self.df} df, p = {self.p_value:.3g}"
            facts["chi-squared"] = test
            if self.df and self._observed_and_expected()[1].min() < 5:
                notes.append("Some expected counts are below 5, so the p-value is rough.")
        columns, counts = self._with_abstentions()
        names = [as_text(label) for label in self.classes]
        if len(names) > _NAMED_COLUMNS:
            columns[: len(names)] = [f"[{k}]" for k in range(len(names))]
            names = [f"[{k}] {name}" for k, name in enumerate(names)]
        rows = [[name, *row] for name, row in zip(names, counts.tolist(), strict=True)]
        tables = [TextTable(["true \\ predicted", *columns], rows), self._by_class()]
        title = "Confusion table" + ", weighted counts" * self._weighted
        return Printout(title, facts, tables, notes)


def tabulate(
    true: Int[np.ndarray, " n"],
    predicted: Int[np.ndarray, " n"],
    weights: Float[np.ndarray, " n"],
    classes: Sequence[object],
) -> ConfusionTable:
    """The table of these positions in `classes`; a prediction past the last is an abstention."""
    whole = are_counts(weights)
    weights = weights.round() if whole else weights
    counts = np.zeros((len(classes), len(classes) + 1))
    np.add.at(counts, (true, predicted), weights)
    return ConfusionTable(
        counts=counts[:, :-1],
        abstained=counts[:, -1],
        classes=tuple(classes),
        _weighted=not np.isin(weights, (0, 1)).all(),
        _untested=None if whole else "the weights are not whole numbers",
    )


def _share(part: float | np.ndarray, whole: float | np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.divide(part, whole)
