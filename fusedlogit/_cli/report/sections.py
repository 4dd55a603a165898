"""The sections of a page: how well a model predicts, what it holds, and how far to trust that."""

import base64
import io
from dataclasses import dataclass, field, replace

import matplotlib.figure
import matplotlib.pyplot as plt
from markupsafe import Markup
from matplotlib.axes import Axes

import fusedlogit as fl
from fusedlogit._cli.console import in_flags
from fusedlogit._cli.printouts import measure_tables, regions_printout, stability_printout
from fusedlogit._cli.study import Study, answers
from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, TextTable
from fusedlogit._families import family_of
from fusedlogit._results.comparison import Comparison
from fusedlogit._results.out_of_fold import OutOfFold
from fusedlogit._results.validation import Validation
from fusedlogit._views import printouts
from fusedlogit._views.assessments import validation
from fusedlogit._views.assessments.validation_plots import kinds
from fusedlogit._views.labels import in_words
from fusedlogit._views.summary import marker_table, set_table

_PIXELS_PER_INCH = 96
_OPEN_CLASSES = 12
_OPEN_LISTING = 40  # longer lists are folded away
_OPEN_REGIONS = 20
_LONGEST_LISTING = 3000
# By the kind of plot: a title, what to look for, and a caption.
_OF_VALIDATION = {
    "calibration": (
        "Calibration",
        "Near the diagonal, predictions can be taken at face value. A slope below 1 means that "
        "they are too extreme, and observed over expected below 1 that they are too high.",
        "Equally large groups of rows, by their prediction. Any bars are 95% intervals.",
    ),
    "discrimination": (
        "Discrimination",
        "How well the predictions tell rows apart, whatever their level.",
        "ROC curves or, for survival, thirds of the cohort by their predicted risk.",
    ),
    "net_benefit": (
        "Decision curve",
        "A model is worth using at the thresholds where its curve lies above all the others. A net "
        "benefit of 0.05 is like finding 5 more events in 100 people, with no more false alarms.",
        "The net benefit of acting on those whose predicted risk passes a threshold.",
    ),
    "shift": (
        "How the cohort differs",
        "A large shift means other patients, or another platform or unit. This is before any "
        "rescaling.",
        "The selected features that differ most. Red ones lie over a standard deviation away.",
    ),
}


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
    is_open: bool = True


def _markup(content: Printable | Printout | TextTable) -> Markup:
    """A printout, which escapes its own text, less its advice to Python users."""
    if isinstance(content, TextTable):
        return Markup(f'<div class="fusedlogit">{content.html()}</div>')
    printout = content if isinstance(content, Printout) else content._printout()
    notes = [in_flags(note) for note in printout.notes if "summary()" not in note]
    # The page has its own conclusion, at the top.
    facts = {name: fact for name, fact in printout.facts.items() if name != "conclusion"}
    return Markup(in_words(replace(printout, facts=facts, notes=notes).html()))


def _figure(ax: Axes, caption: str) -> Figure:
    """A plot as an image's source. As an image, SVG can neither run scripts nor style the page."""
    whole, image = ax.figure, io.BytesIO()
    assert isinstance(whole, matplotlib.figure.Figure)
    # Text stays text, so the browser supplies the scripts that Matplotlib's font lacks.
    with plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fusedlogit"}):
        whole.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    plt.close(whole)
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Figure(source, round(whole.get_figwidth() * _PIXELS_PER_INCH), caption)


def of_study(study: Study) -> list[Section]:
    if study.cv is None:
        return _of_model(study, with_path=False)
    choice = _choice(study, "The plain cross-validation, as a table" if study.nested else None)
    choice.tables += [_markup(study.nested)] if study.nested else []
    return [choice, _held_out(study), *_of_model(study, with_path=True)]


def of_comparison(comparison: Comparison, studies: dict[str, Study]) -> list[Section]:
    text = (
        "All models are scored on the same folds, so judge two of them by the interval of their "
        "difference, not by whether their bars overlap."
    )
    plot = _figure(comparison.plot(), "The nested score of each model.")
    tables = [_markup(comparison), *map(_markup, measure_tables(studies))]
    sections = [Section("The comparison", text, [plot], tables)]
    for name, study in studies.items():
        # The page stays short: a model shows its main section, and what the flags asked for.
        main, *rest = _of_model(study, with_path=False)
        rest += [_choice(study, "The same as a table")] if study.cv and study.cv.path.shape else []
        held_out = replace(_held_out(study), is_open=bool(study.at_time or study.answers))
        own = [main, held_out, *(replace(section, is_open=False) for section in rest)]
        sections += [replace(section, title=f"{name}: {section.title.lower()}") for section in own]
    return sections


def of_validation(result: Validation) -> list[Section]:
    text = "Intervals come from resampling the cohort, and a difference from the same resamples."
    notes = Printout("", tables=[validation.score_table(result)], notes=validation.notes(result))
    sections = [Section("Measures", text, tables=[_markup(notes)])]
    for kind in kinds(result):
        title, text, caption = _OF_VALIDATION[kind]
        sections.append(Section(title, text, [_figure(result.plot(kind=kind), caption)]))  # pyright: ignore
        if kind == "net_benefit":
            sections[-1].tables.append(_markup(result.net_benefit))
    for title, model in (("The model", result.model), ("The other model", result.against)):
        if model is not None:
            table = _markup(printouts.of_model(model, _LONGEST_LISTING))
            sections.append(
                Section(title, tables=[table], is_open=model.n_selected <= _OPEN_LISTING)
            )
    return sections


def _choice(study: Study, folded_as: str | None) -> Section:
    """The plain cross-validation, which chose the saved model. Its table may be folded away."""
    cv = study.cv
    assert cv is not None
    section = Section("Cross-validation", tables=[_markup(cv)])
    if folded_as is not None:
        section.folded[folded_as] = section.tables.pop()
    if not cv.path.shape:
        section.text = "The strengths were given, so there was nothing to choose."
        return section
    section.text = (
        "The saved model has the best mean score"
        if study.rule == "min"
        else "The saved model is the most penalized within one standard error of the best score"
    ) + ", and is fitted on all rows."
    better = "Higher" if cv.higher_is_better else "Lower"
    section.figures = [_figure(cv.plot(), f"The held-out score over the grid. {better} is better.")]
    return section


def _held_out(study: Study) -> Section:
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
    section.tables = [*map(_markup, measure_tables({"this model": study}))]
    if cv.path._hazard is not None:
        _add_survival(section, study)
    elif cv.path.classes is None:
        caption = "Observed against predicted values; on the line they are equal."
        section.figures = [_figure(_plot_agreement(study.held_out()), caption)]
    else:
        _add_classes(section, study, len(cv.path.classes))
    return section


def _add_survival(section: Section, study: Study) -> None:
    curves = study.held_out().survival_curves(3)
    caption = "The observed curves by held-out risk. Ticks mark censoring; any bands are 95%."
    section.figures = [_figure(curves.plot(), caption)]
    section.tables.append(_markup(curves))
    if study.at_time is not None:
        caption = "Near the diagonal, predicted survival can be taken at face value."
        section.figures.append(_figure(study.at_time.calibration.plot(), caption))
        section.folded["The calibration as a table"] = _markup(study.at_time.calibration)


def _add_classes(section: Section, study: Study, count: int) -> None:
    rows, sure = study.held_out(), study.answers
    confusion = rows.confusion() if sure is None else sure.confusion
    if count == 2:
        caption = "Calibration: near the diagonal, probabilities can be taken at face value."
        section.figures = [
            _figure(rows.roc().plot(), "The ROC curve, pooled over the folds."),
            _figure(rows.calibration(10).plot(), caption),
        ]
    else:
        section.figures = [_figure(confusion.plot(), "Which classes are mistaken for which.")]
    if count > _OPEN_CLASSES:
        section.folded["The confusion table, and each class's measures"] = _markup(confusion)
    else:
        section.tables.append(_markup(confusion))
    if sure is not None:
        section.folded["The confusion table without abstaining"] = _markup(rows.confusion())
    if sure is not None or count > 2:
        curve = (sure or answers(rows, 0.0)).curve
        caption = "What abstaining gains and costs, for choosing --min-confidence."
        section.figures.append(_figure(curve.plot(), caption))
        section.folded["Abstention as a table"] = _markup(curve)


def _plot_agreement(rows: OutOfFold) -> Axes:
    cv = rows.cv
    used = cv.weights > 0
    predicted = family_of(cv.path.loss).mean(rows._by_repeat()[:, used]).mean(axis=0)
    ax = canvas.axes(None, 5.5, 4.6)
    points = predicted.ravel(), cv._response[used].ravel()
    ax.scatter(*points, 14, canvas.BLUE, alpha=0.5, linewidths=0, rasterized=True)
    middle = float(predicted.mean())
    ax.axline((middle, middle), slope=1, color=canvas.GREY, linewidth=1)
    ax.set(xlabel="predicted, held out", ylabel="observed")
    return ax


def _of_model(study: Study, *, with_path: bool) -> list[Section]:
    found = [_coefficients(study, with_path)]
    if study.summary.signed_regions:
        found.insert(0, _regions(study))
    if study.stability is not None:
        text = (
            "A feature that half of the rows seldom select may owe its place to chance, or to a "
            "correlated feature that could stand in for it."
        )
        table = _markup(stability_printout(study, _OPEN_LISTING))
        found.append(Section("Stability", text, tables=[table]))
    if (test := study.proportional_hazards) is not None:
        caption = "The term with the least p-value. Under proportional hazards the trend is flat."
        text, figures = test._printout().facts["conclusion"], [_figure(test.plot(), caption)]
        found.append(Section("Proportional hazards", text, figures, [_markup(test)]))
    if study.inference is not None:
        found.append(_intervals(study.inference))
    return found


def _coefficients(study: Study, with_path: bool) -> Section:
    model, cv = study.model, study.cv
    text = (
        "Coefficients per unit are those that predict. Those per standard deviation (SD) compare "
        "between features."
    )
    text += " The penalty shrinks both toward zero." * (model.penalty is not None)
    section = Section("The model", text)
    if not model.n_selected:
        section.text = "No feature was selected: the model predicts the same for every sample."
    elif not study.has_regions and model._hazard is None:
        section.figures = [_figure(model.plot(standardized=True), "The standardized coefficients.")]
    elif not study.has_regions:
        caption = "Hazard ratios; above 1 the risk is higher."
        section.figures = [_figure(model.plot(kind="forest"), caption)]
    if with_path and cv is not None and len(cv.path.shape) == 1 and cv.path.n_selected.any():
        caption = "How the coefficients change along the grid."
        section.figures.append(_figure(cv.path.plot(), caption))
    if any(study.summary.markers.values()):
        section.tables.append(_markup(marker_table(study.summary.markers)))
    if study.summary.sets:
        section.tables.append(_markup(set_table(study.summary.sets, _LONGEST_LISTING)))
    is_long = model.n_selected > _OPEN_LISTING
    section.tables.append(_markup(model if is_long else printouts.of_model(model, limit=None)))
    if is_long and model.n_selected <= _LONGEST_LISTING:
        listing = _markup(printouts.of_model(model, limit=None))
        section.folded[f"All {model.n_selected:,} selected features"] = listing
    return section


def _regions(study: Study) -> Section:
    own, count = study.annotation, len(study.summary.signed_regions)
    # Without positions or stability, the plain plot along the penalty's chains serves.
    chains = own.chains if own.positions or study.stability else None
    ax = study.model.plot(
        kind="chains", positions=own.positions, chains=chains, stability=study.stability
    )
    text = "A region is a run of selected neighbours whose coefficients have one sign."
    if study.stability is not None:
        text += " Its stability is the mean share of half-samples that select its features."
    caption = "The coefficients " + ("by position." if own.positions else "along the chains.")
    tables = [_markup(regions_printout(study, _OPEN_REGIONS))]
    section = Section("Regions", text, [_figure(ax, caption)], tables)
    if _OPEN_REGIONS < count <= _LONGEST_LISTING:
        section.folded[f"All {count:,} regions"] = _markup(regions_printout(study, None))
    return section


def _intervals(inference: "fl.assess.Inference") -> Section:
    text = "These are the intervals of a fit without a penalty."
    if inference.frequency is not None:
        text = (
            "Half of the rows select features and the other half test them, many times over. So "
            "the estimates are not shrunk, and differ from the saved model's."
        )
    section = Section("Intervals", text, tables=[_markup(inference)])
    if len(inference._listed()):
        section.figures = [_figure(inference.plot(), "Each effect, with its confidence interval.")]
    return section
