"""The decision curve: what is gained by acting on the rows whose predicted risk passes a threshold.

    net benefit at t = TP/n − (FP/n)·t/(1 − t)

Vickers and Elkin (2006), "Decision curve analysis". For survival, the share of true positives among
those rows is their Kaplan-Meier risk: Vickers, Cronin, Elkin and Gonen (2008), "Extensions to
decision curve analysis".
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, Rounded, TextTable
from fusedlogit._losses import Surv
from fusedlogit._scoring.at_time import observed_survival
from fusedlogit._scoring.ranking import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THRESHOLDS = np.arange(1, 100) / 100
Curve = Float[np.ndarray, " thresholds"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DecisionCurve(Printable):
    """The net benefit at each of the `thresholds`: of acting on the `model`, on the model that it
    is set `against` if there is one, and on `everyone`. That of acting on no one is zero."""

    thresholds: Curve
    model: Curve
    against: Curve | None
    everyone: Curve

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curves as far as either model has any benefit, and return the axes."""
        ax, curves = canvas.axes(ax, 6.0), self._curves()
        for (name, curve), color in zip(curves.items(), self._colors(), strict=True):
            ax.plot(self.thresholds, curve, color=color, label=name)
        ax.axhline(0, color="black", linestyle=":", linewidth=1, label="act on no one")
        is_useful = np.any([curve > 0 for curve in curves.values()], axis=0)
        top = max(np.nanmax(list(curves.values())), 0.01)
        right = min(self.thresholds[is_useful].max(initial=0) + 0.1, 1)
        ax.set(xlim=(0, right), ylim=(-0.25 * top, 1.1 * top), title="Decision curve")
        ax.set(xlabel="risk above which one would act", ylabel="net benefit")
        ax.legend(fontsize="small", frameon=False)
        return ax

    def _curves(self) -> dict[str, Curve]:
        other = {} if self.against is None else {"the other model": self.against}
        return {"the model": self.model, **other, "act on everyone": self.everyone}

    def _colors(self) -> list[str]:
        return [canvas.BLUE, *[canvas.RED] * (self.against is not None), canvas.GREY]

    def _printout(self) -> Printout:
        shown = np.isin(self.thresholds, (0.05, 0.1, 0.2, 0.3, 0.4, 0.5))
        columns = {
            name: [Rounded(x, 3) for x in curve[shown]] for name, curve in self._curves().items()
        }
        return Printout(
            "Net benefit", tables=[TextTable.of({"threshold": self.thresholds[shown], **columns})]
        )


def net_benefit(risk: Rows, y: np.ndarray | Surv, weights: Rows, time: float | None) -> Curve:
    benefits = np.zeros(len(THRESHOLDS))
    for k, threshold in enumerate(THRESHOLDS):
        if not (own := weights * (risk >= threshold)).any():
            break
        true = (
            1 - observed_survival(y, time or 0, own)[0]
            if isinstance(y, Surv)
            else own @ y / own.sum()
        )
        benefits[k] = own.sum() / weights.sum() * (true - (1 - true) * threshold / (1 - threshold))
    return benefits
