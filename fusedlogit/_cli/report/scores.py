"""The sections on how well a model predicts."""

from typing import TYPE_CHECKING

from fusedlogit._cli import measures
from fusedlogit._cli.report.parts import Section, figure, markup
from fusedlogit._cli.study import Study
from fusedlogit._cli.terminal import measure_tables
from fusedlogit._display import canvas
from fusedlogit._families import family_of
from fusedlogit._results.out_of_fold import OutOfFold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fusedlogit._results.comparison import Comparison

_OPEN_CLASSES = 12


def of_comparison(comparison: "Comparison", studies: dict[str, Study]) -> Section:
    return Section(
        "The comparison",
        "All models are scored on the same folds, so judge two of them by the interval of their "
        "difference, not by whether their bars overlap.",
        [figure(comparison.plot(), "The nested score of each model.")],
        [markup(comparison), *map(markup, measure_tables(studies))],
    )


def cross_validation(study: Study) -> Section:
    section = choice(study)
    section.tables, section.folded = [*section.folded.values()], {}
    if study.nested is not None:
        section.folded = {"The plain cross-validation, as a table": section.tables[0]}
        section.tables = [markup(study.nested)]
    return section


def choice(study: Study) -> Section:
    """The plain cross-validation, which chose the saved model."""
    cv = study.cv
    assert cv is not None
    section = Section("Cross-validation", folded={"The same as a table": markup(cv)})
    if not cv.path.shape:
        section.text = "The strengths were given, so there was nothing to choose."
        return section
    section.text = (
        "The saved model has the best mean score"
        if study.rule == "min"
        else "The saved model is the most penalized within one standard error of the best score"
    ) + ", and is fitted on all rows."
    better = "Higher" if cv.higher_is_better else "Lower"
    section.figures = [figure(cv.plot(), f"The held-out score over the grid. {better} is better.")]
    return section


def held_out(study: Study) -> Section:
    cv = study.cv
    assert cv is not None
    text = "Each row is predicted by the model of the fold that left it out"
    if study.nested is not None and cv.path.shape:
        text += ", at the strengths that this fold chose without it."
    elif cv.path.shape:
        text += ", at the chosen strengths. As they were chosen on these rows, this is optimistic."
    else:
        text += "."
    text += " Predictions are averaged over the repeats." * (cv.repeats > 1)
    text += " Here no class is weighted up." * (cv._balancing is not None)
    section = Section("Held-out predictions", text)
    if cv.predictions is None:
        section.text = "They were too many to keep. Run cv again with the chosen strengths."
        return section
    section.tables = [*map(markup, measure_tables({"this model": study}))]
    if cv.path._hazard is not None:
        _add_survival(section, study)
    elif cv.path.classes is None:
        caption = "Observed against predicted values; on the line they are equal."
        section.figures = [figure(_plot_agreement(study.held_out()), caption)]
    else:
        _add_classes(section, study, len(cv.path.classes))
    return section


def _add_survival(section: Section, study: Study) -> None:
    curves = study.held_out().survival_curves(3)
    caption = "Kaplan–Meier curves by held-out risk. Ticks mark censoring; any bands are 95%."
    section.figures = [figure(curves.plot(), caption)]
    section.tables.append(markup(curves))
    if study.at_time is not None:
        caption = "Near the diagonal, predicted survival can be taken at face value."
        section.figures.append(figure(study.at_time.calibration.plot(), caption))
        section.folded["The calibration as a table"] = markup(study.at_time.calibration)


def _add_classes(section: Section, study: Study, count: int) -> None:
    rows, answers = study.held_out(), study.answers
    confusion = rows.confusion() if answers is None else answers.confusion
    if count == 2:
        caption = "Calibration: near the diagonal, probabilities can be taken at face value."
        section.figures = [
            figure(rows.roc().plot(), "The ROC curve, pooled over the folds."),
            figure(rows.calibration(10).plot(), caption),
        ]
    else:
        section.figures = [figure(confusion.plot(), "Which classes are mistaken for which.")]
    if count > _OPEN_CLASSES:
        section.folded["The confusion table, and each class's measures"] = markup(confusion)
    else:
        section.tables.append(markup(confusion))
    if answers is not None:
        section.folded["The confusion table without abstaining"] = markup(rows.confusion())
    if answers is not None or count > 2:
        curve = (answers or measures.answers(rows, 0.0)).curve
        caption = "What abstaining gains and costs, for choosing --min-confidence."
        section.figures.append(figure(curve.plot(), caption))
        section.folded["Abstention as a table"] = markup(curve)


def _plot_agreement(rows: OutOfFold) -> "Axes":
    cv = rows.cv
    used = cv.weights > 0
    predicted = family_of(cv.path.loss).mean(rows._by_repeat()[:, used]).mean(axis=0)
    ax = canvas.axes(None, 5.5, 4.6)
    ax.scatter(
        predicted.ravel(),
        cv._response[used].ravel(),
        14,
        canvas.BLUE,
        alpha=0.5,
        linewidths=0,
        rasterized=True,
    )
    middle = float(predicted.mean())
    ax.axline((middle, middle), slope=1, color=canvas.GREY, linewidth=1)
    ax.set(xlabel="predicted, held out", ylabel="observed")
    return ax
