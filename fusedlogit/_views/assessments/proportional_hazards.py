"""The tests of proportional hazards, and the residuals behind them."""

import numpy as np

from fusedlogit._data.messages import suggestion
from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import Printout, TextTable, counted, listed, number
from fusedlogit._errors import InputError
from fusedlogit._results.proportional_hazards import ProportionalHazards
from fusedlogit._views.describing import rounded_p

_LISTED = 30
# The trend is a local mean, whose weights have this spread as a share of the time axis.
_BANDWIDTH = 0.15


def printout(test: ProportionalHazards) -> Printout:
    overall = f"p = {number(rounded_p(test.p_value[-1]))} for all the terms together"
    conclusion = f"These data do not show that any hazard ratio changes with time ({overall})."
    if test.p_value[-1] < 0.05:
        order = np.argsort(test.p_value[:-1], kind="stable")
        suspects = [test.terms[k] for k in order if test.p_value[k] < 0.05] or [
            test.terms[order[0]]
        ]
        conclusion = (
            f"Hazard ratios change with time ({overall}), most clearly for {listed(suspects, 4)}."
        )
    shown = [*np.sort(np.argsort(test.p_value[:-1], kind="stable")[:_LISTED]), -1]
    rows = [
        [test.terms[k], test.chi_squared[k], test.df[k], rounded_p(test.p_value.item(k))]
        for k in shown
    ]
    table = TextTable(["term", "chi-squared", "df", "p"], rows, omitted=len(test.terms) - len(rows))
    facts = {"conclusion": conclusion, "data": counted(len(test.time), "event")}
    return Printout("Test of proportional hazards", facts, [table], test._notes)


def plot(test: ProportionalHazards, ax: Axes | None, feature: str | None) -> Axes:
    if feature is None:
        j = int(np.argmax(test._term_of == test.p_value[:-1].argmin()))
    elif feature in test.features:
        j = test.features.index(feature)
    elif feature in test.terms[:-1]:
        j = int(np.argmax(test._term_of == test.terms.index(feature)))
    else:
        raise InputError(f"There is no feature {feature!r}. {suggestion(feature, test.features)}")
    ax, x, y = canvas.axes(ax), test._progress, test.residuals[:, j]
    ax.scatter(x, y, 10, canvas.GREY, alpha=0.5, linewidths=0, rasterized=True)
    grid = np.linspace(x.min(), x.max(), 60)
    near = np.exp(-0.5 * ((grid[:, None] - x) / (_BANDWIDTH * np.ptp(x) or 1)) ** 2)
    near /= near.sum(axis=1, keepdims=True)
    trend, reach = near @ y, 1.96 * y.std() * np.sqrt(np.sum(near**2, axis=1))
    ax.fill_between(grid, trend - reach, trend + reach, color=canvas.BLUE, alpha=0.18, linewidth=0)
    ax.plot(grid, trend, color=canvas.BLUE, label="trend, with its 95% band")
    ax.axhline(
        test.coef[j], color="black", linestyle="--", linewidth=0.8, label="a constant effect"
    )
    ticks = np.unique(np.minimum(np.searchsorted(x, grid[::11]), len(x) - 1))
    ax.set_xticks(x[ticks], [number(float(f"{time:.3g}")) for time in test.time[ticks]])
    ax.set(xlabel="time, spaced by the Kaplan–Meier curve", ylabel="log hazard ratio")
    p_value = number(rounded_p(test.p_value.item(test._term_of.item(j))))
    ax.set_title(f"{canvas.label(test.features[j], 50)} (p = {p_value})", fontsize="medium")
    ax.legend(fontsize="small")
    return ax
