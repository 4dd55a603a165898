"""The tables that the commands print, most of which the report shows too."""

from dataclasses import replace

import numpy as np

from fusedlogit._cli.study import MAX_FALSE, SAME_FOR_ALL, Answers, AtTime, Study
from fusedlogit._data import Dataset
from fusedlogit._display.printout import (
    Printout,
    TextTable,
    counted,
    listed,
    number,
    shorten,
    with_interval,
)
from fusedlogit._results.comparison import Comparison
from fusedlogit._views import describing
from fusedlogit._views.describing import missing_values
from fusedlogit._views.genome import chain_labels
from fusedlogit._views.labels import metric_label
from fusedlogit._views.regions import end_notes, region_table
from fusedlogit._views.summary import set_table

_LISTED = 12


def describe(dataset: Dataset) -> dict[str, str]:
    """Facts about the rows, the features and the response, to show a misreading before the fit."""
    schema = dataset.schema
    kept = dataset.weights > 0 if schema.n_dropped else slice(None)
    y = dataset.y[kept]
    facts = {"rows": f"{len(dataset.weights):,}"}
    if unused := int((dataset.weights == 0).sum()) - schema.n_dropped:
        facts["rows"] += f", {unused:,} of them with weight zero"
    names = schema.terms.plain_names
    facts["features"] = f"{len(names):,} ({listed(names, 3)})" if names else "none"
    facts |= missing_values(schema)
    factors = {p.column: p.levels for p in schema.terms.parts if p.levels is not None}
    if factors:
        shown = [f"{shorten(name, 40)} ({listed(levels, 5)})" for name, levels in factors.items()]
        more = f"; and {len(shown) - 12:,} more" if len(shown) > 12 else ""
        facts["factors"] = "; ".join(shown[:12]) + more
    facts["response"] = str(schema.coding.name)
    if schema.classes is not None:
        counts = np.bincount(dataset.outcomes[kept], minlength=len(schema.classes))
        sizes = (f"{shorten(label, 45)} ({counts[k]:,})" for k, label in enumerate(schema.classes))
        facts["classes"] = listed(sizes, 30)
        if len(schema.classes) == 2:
            facts["positive class"] = shorten(schema.classes[-1], 60)
    elif isinstance(y, np.ndarray):
        facts["response"] += f", from {number(y.min())} to {number(y.max())}"
    else:
        facts["response"] += f", with {counted(int(y.event.sum()), 'event')}"
        facts["response"] += (
            "" if y._competing is None else f" and {y._competing.sum():,.0f} of other causes"
        )
    return facts


def of_study(study: Study) -> str:
    parts = []
    if study.cv is not None:
        parts.append(str(study.nested or study.cv))
    if (found := study.discrimination) is not None:
        facts = {"the model": with_interval(*found.model)}
        if found.baseline is not None and study.cv is not None and study.cv.baseline is not None:
            facts[study.cv.baseline.name] = with_interval(*found.baseline)
        title = f"{'Nested' if study.nested else 'Held-out'} {metric_label(found.metric)}"
        parts.append(Printout(f"{title}, with its 95% interval", facts).text())
    if study.cv is None or study.nested is not None or study.rule != "min":
        parts.append(str(study.model))
    parts += [table.text() for table in measure_tables({"the model": study})]
    return "\n\n".join([*parts, *_details(study)])


def of_comparison(comparison: Comparison, studies: dict[str, Study]) -> str:
    parts = [str(comparison), *(table.text() for table in measure_tables(studies))]
    for name, study in studies.items():
        facts = {
            "penalty": describing.setting(study.model)["penalty"],
            "selected": describing.selected_names(study.model),
        }
        parts += [Printout(f"{name}, fitted on all rows", facts).text(), *_details(study)]
    return "\n\n".join(parts)


def measure_tables(studies: dict[str, Study]) -> list[TextTable]:
    """The table of --at or of --min-confidence, if either was given."""
    if at_time := {name: study.at_time for name, study in studies.items() if study.at_time}:
        return [_at_time_table(at_time)]
    answers = {name: study.answers for name, study in studies.items() if study.answers}
    return [_answers_table(answers)] if answers else []


def _details(study: Study) -> list[str]:
    parts = []
    if study.annotation.chains is not None and study.summary.signed_regions:
        parts.append(regions_printout(study, _LISTED).text())
    if study.summary.sets:
        parts.append(set_table(study.summary.sets, _LISTED).text())
    if study.stability is not None:
        parts.append(stability_printout(study, _LISTED).text())
    if (test := study.proportional_hazards) is not None:
        parts.append(
            Printout("Proportional hazards", {"test": test._printout().facts["conclusion"]}).text()
        )
    return parts if study.inference is None else [*parts, str(study.inference)]


def regions_printout(study: Study, limit: int | None) -> Printout:
    """The `limit` regions with the largest sums of coefficients, in their order."""
    regions = study.summary.signed_regions
    sizes = np.array([abs(region.mean) * (region.stop - region.start) for region in regions])
    shown = np.sort(np.argsort(-sizes, kind="stable")[:limit])
    table = region_table([regions[k] for k in shown], study.annotation.unit)
    table = replace(table, caption="", omitted=len(regions) - len(shown))
    notes = [] if chain_labels(study.model) is None else end_notes(regions)
    return Printout("The largest regions" if table.omitted else "Regions", {}, [table], notes)


def stability_printout(study: Study, limit: int) -> Printout:
    assert study.stability is not None
    frequency, names = study.stability.frequency, study.model._plain_names
    selected, free = set(study.model._support().tolist()), set(study.model.unpenalized.tolist())
    shown = [j for j in (-frequency).argsort(kind="stable").tolist() if j not in free]
    shown = [j for j in shown if frequency[j] >= 0.5 or j in selected]
    rows = [[names[j], frequency[j], "yes" * (j in selected)] for j in shown[:limit]]
    table = TextTable(["feature", "frequency", "in the model"], rows, omitted=len(shown[limit:]))
    facts = {"stable": "none can be shown: too many features are selected to bound the false ones"}
    if study.stable is not None:
        facts["stable"] = listed(study.stable, limit) or "none"
        facts["bound"] = f"at most {MAX_FALSE} false feature is expected among the stable ones"
    title = f"Selection in {study.stability.subsamples} half-samples, at the chosen strengths"
    return Printout(title, facts, [table] if rows else [])


def _at_time_table(by_model: dict[str, AtTime]) -> TextTable:
    first = next(iter(by_model.values()))
    rows = [[name, own.auc, own.brier] for name, own in by_model.items()]
    references: dict[tuple[str, float, float], list[str]] = {}
    for name, own in by_model.items():
        scores = round(own.reference_auc, 6), round(own.reference_brier, 6)
        references.setdefault((own.reference, *scores), []).append(name)
    for (reference, auc, brier), names in references.items():
        is_own = len(by_model) > 1 and reference != SAME_FOR_ALL
        rows.append([reference + f" (for {listed(names)})" * is_own, auc, brier])
    header = ["prediction", "AUC (higher is better)", "Brier score (lower is better)"]
    return TextTable(header, rows, f"Held-out survival at time {number(first.time)}")


def _answers_table(by_model: dict[str, Answers]) -> TextTable:
    least = next(iter(by_model.values())).min_confidence
    rows = [[name, own.answered, own.error, own.curve.at(0)[1]] for name, own in by_model.items()]
    header = ["prediction", "share answered", "error among them", "error among all"]
    caption = f"Held-out answers with a probability of at least {number(least)}"
    return TextTable(header, rows, caption)
