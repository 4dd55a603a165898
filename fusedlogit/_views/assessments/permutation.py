"""The real score among those of the shuffles."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import Printout, counted, number
from fusedlogit._results.permutation import TIE, PermutationTest
from fusedlogit._views import describing


def printout(test: PermutationTest) -> Printout:
    cv, count = test.cv, len(test.null_scores)
    low, middle, high = map(number, np.quantile(test.null_scores, [0.025, 0.5, 0.975]))
    facts = describing.setting(cv.path) | {
        "metric": describing.metric_name(cv),
        "best score": number(test.score),
        "when shuffled": f"median {middle}, and 95% from {low} to {high}",
        "p-value": f"{_p(test)}, as {test._as_good()} of {count} scored at least as well",
    }
    notes = describing.scoring_notes(cv)
    if not test._as_good():
        notes.append("That is the smallest p-value that so many shuffles can give.")
    if len(cv.path.unpenalized):
        notes.append(
            "The unpenalized columns are tested too. To ask what the other features add to "
            "them, use compare."
        )
    notes += describing.status_notes(cv.fold_status, "fits in the folds")
    title = f"Permutation test, {counted(count, 'shuffle')} on {describing.folds_text(cv)}"
    return Printout(title, facts, [], notes)


def plot(test: PermutationTest, ax: Axes | None) -> Axes:
    ax, null = canvas.axes(ax), test.null_scores[np.isfinite(test.null_scores)]
    low, high = np.min(null, initial=test.score), np.max(null, initial=test.score)
    span = (low, high) if high - low > TIE * abs(high) else (low - 0.5, high + 0.5)
    ax.hist(null, 40, range=span, color=canvas.GREY, label="shuffled responses")
    ax.axvline(test.score, color=canvas.RED, label=f"real response, p = {_p(test)}")
    metric = canvas.label(describing.metric_name(test.cv), 60)
    ax.set(xlabel=f"best held-out {metric}", ylabel="shuffles")
    ax.locator_params(axis="y", integer=True)
    ax.margins(y=0.2)
    ax.legend(fontsize="small")
    return ax


def _p(test: PermutationTest) -> str:
    return number(describing.rounded_p(test.p_value))
