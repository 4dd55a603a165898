"""What the report shows of a result: its plots, its tables, and how to read them."""

import base64
import io
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from fusedlogit._results import CrossValidation, Model
from fusedlogit._results.cross_validation import Rule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS_PER_INCH = 96
_OPEN_LISTING = 40  # longer lists of features are folded away
_OPEN_CLASSES = 12
_LONGEST_LISTING = 3000


@dataclass(frozen=True)
class Figure:
    source: str
    width: int
    caption: str


@dataclass
class Section:
    title: str
    text: str = ""
    figures: list[Figure] = field(default_factory=list)
    tables: list[Markup] = field(default_factory=list)
    folded: dict[str, Markup] = field(default_factory=dict)


def cross_validation(cv: CrossValidation, rule: Rule) -> Section:
    section = Section("Cross-validation", tables=[_tables(cv)])
    if not cv.path.shape:
        section.text = "The strengths were given, so there was nothing to choose."
        return section
    better = "Higher" if cv.higher_is_better else "Lower"
    section.text = (
        "The saved model has the best mean score"
        if rule == "min"
        else "The saved model is the most penalized within one standard error of the best score"
    ) + ", and is fitted on all rows."
    ax, caption = cv.plot(), f"The held-out score over the grid. {better} is better."
    if _zoom_in(ax, cv):
        caption += " Far worse scores are off the scale."
    section.figures = [_figure(ax, caption)]
    return section


def _zoom_in(ax: "Axes", cv: CrossValidation) -> bool:
    """Overfitted models can score so badly that the rest of the curve would look flat."""
    if cv.mean.ndim != 1:
        return False
    best, sign = cv.best_index, -1 if cv.higher_is_better else 1
    sparsest = cv.mean[cv.path.n_selected.argmin()]
    scale = abs(sparsest - cv.mean[best]) + cv.se[best]
    if not 0 < 10 * scale < np.nanmax(np.abs(cv.mean - cv.mean[best])):
        return False
    ax.set_ylim(*sorted(cv.mean[best] + sign * scale * step for step in (-1.5, 6)))
    return True


def coefficients(model: Model, cv: CrossValidation | None, rule: Rule) -> Section:
    section = Section(
        "The model",
        "Coefficients are per unit of each feature as it is in the file, so their sizes compare "
        "only between features with the same unit. All are in coefficients.csv.",
    )
    if model.n_selected:
        section.figures.append(_figure(model.plot(), "The coefficients of the saved model."))
    else:
        section.text = "No feature was selected: the model predicts the same for every sample."
    if cv is not None and len(cv.path.shape) == 1 and cv.path.n_selected.any():
        caption = "How the coefficients change along the grid."
        section.figures.append(_figure(cv.path.plot(), caption))
    section.tables.append(_tables(model if model.n_selected > _OPEN_LISTING else model.summary()))
    if _OPEN_LISTING < model.n_selected <= _LONGEST_LISTING:
        section.folded[f"All {model.n_selected:,} selected features"] = _tables(model.summary())
    return section


def held_out(cv: CrossValidation, rule: Rule) -> Section:
    section = Section(
        "Held-out predictions",
        "Each row is predicted by the model of the fold that left it out, at the chosen "
        "strengths. As they were chosen on these rows, this too is optimistic.",
    )
    classes = cv.path.classes
    if cv.predictions is None:
        section.text = "They were too many to keep. Run cv again with the chosen strengths."
    elif cv.path._hazard is not None:
        curves = cv.survival_curves(rule)
        section.figures = [_figure(curves.plot(), "Kaplan–Meier curves by held-out risk.")]
        section.tables = [_tables(curves)]
    elif classes is None:
        caption = "Observed against predicted values; on the line they are equal."
        section.figures = [_figure(_plot_agreement(cv, rule), caption)]
    else:
        if len(classes) == 2:
            caption = "Calibration: near the diagonal, probabilities can be taken at face value."
            section.figures = [
                _figure(cv.roc(rule).plot(), "The ROC curve, pooled over the folds."),
                _figure(cv.calibration(rule).plot(), caption),
            ]
        confusion = cv.confusion(rule)
        if len(classes) > 2:
            section.figures = [_figure(confusion.plot(), "Which classes are mistaken for which.")]
        if len(classes) > _OPEN_CLASSES:
            section.folded = {"The same as a table": _tables(confusion)}
        else:
            section.tables = [_tables(confusion)]
    return section


def _plot_agreement(cv: CrossValidation, rule: Rule) -> "Axes":
    from fusedlogit._display.canvas import BLUE, GREY, axes

    assert cv.predictions is not None
    used = cv.weights > 0
    predicted = cv.path.loss._mean(cv.predictions[cv.index(rule)][used])
    ax = axes(None, 5.5, 4.6)
    ax.scatter(predicted, cv.y[used], s=14, alpha=0.5, color=BLUE, linewidths=0, rasterized=True)
    middle = float(predicted.mean())
    ax.axline((middle, middle), slope=1, color=GREY, linewidth=1)
    ax.set(xlabel="predicted, held out", ylabel="observed")
    return ax


def _tables(result: Any) -> Markup:
    """A result's printout, which escapes its own text, less its advice to Python users."""
    printout = result._printout()
    notes = [note for note in printout.notes if "summary()" not in note]
    return Markup(replace(printout, notes=notes).html())


def _figure(ax: "Axes", caption: str) -> Figure:
    """A plot as an image's source. As an image, SVG can neither run scripts nor style the page."""
    import matplotlib.pyplot as plt

    figure: Any = ax.figure
    image = io.BytesIO()
    # Text stays text, so the browser supplies the scripts that Matplotlib's font lacks.
    with plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fusedlogit"}):
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    plt.close(figure)
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Figure(source, round(figure.get_figwidth() * _PIXELS_PER_INCH), caption)
