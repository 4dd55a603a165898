"""The nested score, and what each outer fold chose."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import Printout, TextTable, counted, number
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._views import describing
from fusedlogit._views.labels import metric_label, strength_axis

_LISTED = 10


def printout(nested: NestedCrossValidation) -> Printout:
    cv, folds = nested.cv, len(nested.fold_scores)
    conclusion = describing.conclusion(nested)
    facts = {} if conclusion is None else {"conclusion": conclusion}
    facts |= describing.setting(cv.path) | {"metric": describing.metric_name(cv)}
    facts["nested score"] = describing.with_se(nested.mean, nested.se)
    if (baseline := nested.baseline) is not None:
        facts[baseline.name] = describing.with_se(baseline.mean, baseline.se)
    title = f"Nested cross-validation, {describing.folds_text(cv)}"
    caption = "There is no grid to choose from"
    if nested.chosen:
        title += f" with {nested.inner_folds} inside"
        caption = f"Chosen within each outer fold, by the rule {nested.rule!r}"
        if best := cv._marks().get("best"):
            facts["best plain score"] = f"{number(cv.mean[best])}, which is optimistic"
    columns = {"fold": range(folds), **nested.chosen, "features": nested.n_selected}
    if not cv.pooled:
        columns[cv.metric] = nested.fold_scores
    notes = describing.scoring_notes(cv)
    if beyond := int(np.isinf(next(iter(nested.chosen.values()), [])).sum()):
        notes.append(
            f"In {counted(beyond, 'outer fold')} every fit passed max_features, so the model "
            "without penalized features was used."
        )
    notes += describing.status_notes(cv.fold_status, "fits in the outer folds")
    return Printout(title, facts, [TextTable.of(columns, caption, _LISTED)], notes)


def plot(nested: NestedCrossValidation, ax: Axes | None) -> Axes:
    if not nested.chosen:
        return nested.cv.plot(ax)
    cv, (key, values) = nested.cv, next(iter(nested.cv.path.grid.items()))
    along = (slice(None), *cv._index("min")[1:])
    order = np.argsort(values[along])
    ax = canvas.axes(ax)
    x, plain = values[along][order], np.where(cv.path._eligible, cv.mean, np.nan)[along][order]
    ax.plot(x, plain, color=canvas.BLUE, label="plain cross-validation")
    ax.axhline(nested.mean, color=canvas.RED, label="nested, with its standard error")
    ax.axhspan(nested.mean - nested.se, nested.mean + nested.se, color=canvas.RED, alpha=0.12, lw=0)
    at_foot = {"transform": ax.get_xaxis_transform(), "color": "black", "alpha": 0.5}
    heights = np.full(len(nested.fold_scores), 0.02)
    ax.plot(nested.chosen[key], heights, "^", label="chosen in an outer fold", **at_foot)
    strength_axis(ax, x, key)
    ax.set_ylabel(f"held-out {canvas.label(metric_label(cv.metric))}")
    ax.margins(y=0.12)
    levels = [nested.mean - nested.se, nested.mean + nested.se]
    if (baseline := nested.baseline) is not None:
        ax.axhline(baseline.mean, color=canvas.GREY, linestyle="--", label=baseline.name)
        levels.append(baseline.mean)
    _keep_in_view(ax, np.array([*levels, cv.mean[cv._index("min")]]), plain)
    ax.legend(fontsize="small")
    return ax


def _keep_in_view(ax: Axes, levels: np.ndarray, curve: np.ndarray) -> None:
    """Weak penalties can score so badly that these levels would be lost at the axis's foot."""
    levels, curve = levels[np.isfinite(levels)], curve[np.isfinite(curve)]
    reach = 3 * np.ptp(levels)
    if reach > 0:
        shown = np.r_[levels, np.clip(curve, levels.min() - reach, levels.max() + reach)]
        ax.set_ylim(shown.min() - 0.12 * np.ptp(shown), shown.max() + 0.12 * np.ptp(shown))
