"""The sections on what a model holds, and how far its features can be trusted."""

from fusedlogit._cli.report.parts import Figure, Section, figure, markup
from fusedlogit._cli.study import Study
from fusedlogit._views import printouts
from fusedlogit._views.summary import marker_table, set_table

_OPEN_LISTING = 40  # longer lists are folded away
_OPEN_REGIONS = 20
_LONGEST_LISTING = 3000


def sections(study: Study, *, with_path: bool) -> list[Section]:
    found = [_coefficients(study, with_path)]
    if study.summary.signed_regions:
        found.insert(0, _regions(study))
    if study.stability is not None:
        text = (
            "A feature that half of the rows seldom select may owe its place to chance, or to a "
            "correlated feature that could stand in for it."
        )
        found.append(
            Section("Stability", text, [], [markup(study.stability_printout(_OPEN_LISTING))])
        )
    if study.inference is not None:
        found.append(_intervals(study))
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
    elif not study.has_regions:
        section.figures.append(_sizes(study))
    if with_path and cv is not None and len(cv.path.shape) == 1 and cv.path.n_selected.any():
        caption = "How the coefficients change along the grid."
        section.figures.append(figure(cv.path.plot(), caption))
    if any(study.summary.markers.values()):
        section.tables.append(markup(marker_table(study.summary.markers)))
    if study.summary.sets:
        section.tables.append(markup(set_table(study.summary.sets, _LONGEST_LISTING)))
    is_long = model.n_selected > _OPEN_LISTING
    section.tables.append(markup(model if is_long else printouts.of_model(model, limit=None)))
    if is_long and model.n_selected <= _LONGEST_LISTING:
        listing = markup(printouts.of_model(model, limit=None))
        section.folded[f"All {model.n_selected:,} selected features"] = listing
    return section


def _sizes(study: Study) -> Figure:
    if study.model._hazard is None:
        return figure(study.model.plot(standardized=True), "The standardized coefficients.")
    return figure(study.model.plot(kind="forest"), "Hazard ratios; above 1 the risk is higher.")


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
    tables = [markup(study.regions_printout(_OPEN_REGIONS))]
    section = Section("Regions", text, [figure(ax, caption)], tables)
    if _OPEN_REGIONS < count <= _LONGEST_LISTING:
        section.folded[f"All {count:,} regions"] = markup(study.regions_printout(None))
    return section


def _intervals(study: Study) -> Section:
    inference = study.inference
    assert inference is not None
    text = "These are the intervals of a fit without a penalty."
    if inference.frequency is not None:
        text = (
            "Half of the rows select features and the other half test them, many times over. So "
            "the estimates are not shrunk, and differ from the saved model's."
        )
    section = Section("Intervals", text, tables=[markup(inference)])
    if len(inference._listed()):
        section.figures = [figure(inference.plot(), "Each effect, with its confidence interval.")]
    return section
