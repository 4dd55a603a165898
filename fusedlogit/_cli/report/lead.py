"""The top of a page: what a reader may conclude, and the figures that it rests on."""

from dataclasses import dataclass

import numpy as np

from fusedlogit._cli.study import SAME_FOR_ALL, Discrimination, Study, discrimination
from fusedlogit._display.printout import counted, listed, number, to_error, with_interval
from fusedlogit._results import Model
from fusedlogit._results.baseline import EMPTY
from fusedlogit._results.comparison import Comparison
from fusedlogit._results.validation import Estimate, Validation
from fusedlogit._views.assessments import validation
from fusedlogit._views.assessments.comparison import conclusions
from fusedlogit._views.labels import metric_label

_NEW_SAMPLES = "Only new samples can show how a model does elsewhere."


@dataclass(frozen=True)
class Lead:
    title: str
    subtitle: str
    conclusions: list[str]
    figures: list[tuple[str, str]]
    caution: str


def of_study(study: Study) -> Lead:
    model, cv, figures = study.model, study.cv, []
    caution = "This model has not been validated. 'fusedlogit cv' scores it on held-out rows."
    if cv is not None:
        metric = _metric(cv.metric, cv.higher_is_better)
        mean, se = (float(np.asarray(v)[cv.index(study.rule)]) for v in (cv.mean, cv.se))
        figures.append((f"cross-validated {metric}", _with_error(mean, se)))
        caution = f"Scores are on held-out rows; ± gives a standard error. {_NEW_SAMPLES}"
        if study.nested is not None:
            figures = [(f"nested {metric}", _with_error(study.nested.mean, study.nested.se))]
            caution = (
                "Nested scores come from rows that took no part in choosing the strengths; ± gives "
                f"a standard error. {_NEW_SAMPLES}"
            )
        elif cv.mean.size > 1:
            caution = (
                "The best cross-validated score is optimistic: the rows that give it also chose "
                "the strengths. Judge it with --nested, or on new samples. ± is a standard error."
            )
        if cv.baseline is not None:
            name = f"{metric_label(cv.metric)}, {cv.baseline.name}"
            figures.append((name, _with_error(cv.baseline.mean, cv.baseline.se)))
        if (found := study.discrimination) is not None:
            kind = "cross-validated" if study.nested is None else "nested"
            first = _discrimination(found, cv.baseline.name if cv.baseline else "", kind)
            figures = first + figures * (found.metric != cv.metric)
    if (at := study.at_time) is not None:
        figures.append((f"AUC at time {number(at.time)}", f"{at.auc:.2f}"))
        if at.reference != SAME_FOR_ALL:
            figures.append((f"the same AUC, {at.reference}", f"{at.reference_auc:.2f}"))
    if (answers := study.answers) is not None and answers.answered:
        name = f"wrong among the {answers.answered:.0%} that are answered"
        figures.append((name, f"{answers.error:.1%}"))
    figures.append(("features selected", f"{model.n_selected:,} of {len(model.coef):,}"))
    if blocks := study.summary.blocks:
        counts = listed(f"{count:,} of {name}" for name, count in blocks.items())
        figures[-1] = f"features selected: {counts}", figures[-1][1]
    title = f"A model of {model._schema.coding.name}"
    verdicts = [text for text in [study.conclusion()] if text]
    return Lead(title, _subtitle([model]), verdicts, figures, caution)


def of_comparison(comparison: Comparison) -> Lead:
    models = [comparison.results[name].best() for name in comparison.names[:-1]]
    metric = _metric(comparison.metric, comparison.higher_is_better)
    figures = [(name, _with_error(r.mean, r.se)) for name, r in comparison.results.items()]
    found = {name: discrimination(r._out_of_fold()) for name, r in comparison.results.items()}
    what = f"{metric}, ± a standard error"
    if len(known := {name: own for name, own in found.items() if own}) == len(found):
        label = metric_label(known[EMPTY].metric)
        figures = [(f"{label}, {name}", _with_interval(own.model)) for name, own in known.items()]
        what = f"{label}, with its 95% interval; "
        what += f"the verdict is by the {metric_label(comparison.metric)}"
    return Lead(
        f"Models of {models[0]._schema.coding.name}",
        _subtitle(models),
        _verdicts(comparison),
        figures,
        f"Each figure is the nested {what}. Every model chose its strengths "
        "without the rows that score it. The score of whichever model you pick from these is again "
        "a little optimistic.",
    )


def of_validation(result: Validation) -> Lead:
    scores, others = result.scores, result.against_scores
    first = next(iter(scores))
    figures = [(f"{metric_label(first)}, with its 95% interval", with_interval(*scores[first]))]
    if others:
        figures.append((f"{metric_label(first)} of the other model", with_interval(*others[first])))
        figures.append(("their difference, paired", with_interval(*result.difference(first)[:3])))
    for name in ("calibration_slope", "observed_to_expected"):
        if name in scores:
            label = f"{validation.measure_label(result, name)} (1 is ideal)"
            figures.append((label, with_interval(*scores[name])))
    return Lead(
        f"Validation of a model of {result.model._schema.coding.name or 'the response'}",
        validation.cohort(result),
        validation.conclusions(result),
        figures,
        "The model was applied as it was saved. This is an external validation only if none of "
        "these rows had a part in making or choosing it.",
    )


def _verdicts(comparison: Comparison) -> list[str]:
    """Each model against its baseline, and the best against its rivals at the 5% level."""
    verdicts = conclusions(comparison)
    if not any(result.gain.low > 0 for result in comparison.results.values()):
        return verdicts
    names, sign = comparison.names[:-1], -1 if comparison.higher_is_better else 1

    def beats(a: str, b: str) -> bool:
        return comparison._better(a, b, comparison.difference(a, b)) == a

    best = min(names, key=lambda name: np.nan_to_num(sign * comparison.mean[name], nan=np.inf))
    beaten = [name for name in names if name != best and beats(best, name)]
    close = [name for name in names if name != best and name not in beaten]
    clauses = [f"better than {_quoted(beaten)}"] * bool(beaten)
    clauses += [f"not shown to be better than {_quoted(close)}"] * bool(close)
    if clauses:
        verdicts.append(f"{_quoted([best])} has the best score. It is {', but '.join(clauses)}.")
    return verdicts


def _quoted(names: list[str]) -> str:
    return listed(f"“{name}”" for name in names)


def _subtitle(models: list[Model]) -> str:
    schema = models[0]._schema
    text = f"{models[0].loss._name} loss, {counted(models[0].n_rows, 'row')}"
    if schema.n_dropped:
        text += f" after dropping {schema.n_dropped:,} with missing values"
    if schema.n_filled:
        text += ", missing values filled in"
    # Standardizing changes only what a penalty does.
    found = {model.standardized for model in models if model.penalty is not None}
    if len(found) > 1:
        return f"{text}, columns standardized for some of the models"
    return text + "".join(f", columns {'' if is_so else 'not '}standardized" for is_so in found)


def _metric(name: str, higher_is_better: bool) -> str:
    return f"{metric_label(name)} ({'higher' if higher_is_better else 'lower'} is better)"


def _with_error(mean: float, se: float) -> str:
    figures = to_error(se, mean, se)
    return number(mean) if figures[0].places is None else " ± ".join(map(number, figures))


def _discrimination(found: Discrimination, baseline: str, kind: str) -> list[tuple[str, str]]:
    label = metric_label(found.metric)
    figures = [(f"{kind} {label}, with its 95% interval", _with_interval(found.model))]
    if found.baseline is not None:
        figures.append((f"{label}, {baseline}", _with_interval(found.baseline)))
    return figures


def _with_interval(estimate: Estimate) -> str:
    """A model that ranks no row above another has no spread."""
    return with_interval(*estimate) if estimate.high > estimate.low else number(estimate.estimate)
