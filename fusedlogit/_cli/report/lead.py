"""The top of a page: what a reader may conclude, and the figures that it rests on."""

import math
from dataclasses import dataclass

import numpy as np

from fusedlogit._cli.study import SAME_FOR_ALL, Study
from fusedlogit._display.printout import counted, listed, number
from fusedlogit._results import Model
from fusedlogit._results.comparison import Comparison
from fusedlogit._views.assessments.comparison import conclusions

_METRICS = {"auc": "AUC", "c_index": "C-index", "mse": "mean squared error", "cvl": "CVL"}
_METRICS |= {"brier": "Brier score", "error": "error rate", "l2e": "L2E loss"}
_METRICS |= {"balanced_error": "balanced error rate"}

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
        caution = f"Scores are on held-out rows, ± a standard error. {_NEW_SAMPLES}"
        if study.nested is not None:
            figures = [(f"nested {metric}", _with_error(study.nested.mean, study.nested.se))]
            caution = (
                "The nested score, ± a standard error, comes from rows that took no part in "
                f"choosing the strengths. {_NEW_SAMPLES}"
            )
        elif cv.mean.size > 1:
            caution = (
                "The best cross-validated score, ± a standard error, is optimistic: the rows that "
                "give it also chose the strengths. Judge it with --nested, or on new samples."
            )
        if cv.baseline is not None:
            figures.append((cv.baseline.name, _with_error(cv.baseline.mean, cv.baseline.se)))
    if (at := study.at_time) is not None:
        figures.append((f"AUC at time {number(at.time)}", f"{at.auc:.2f}"))
        if at.reference != SAME_FOR_ALL:
            figures.append((f"the same AUC, {at.reference}", f"{at.reference_auc:.2f}"))
    if (answers := study.answers) is not None and answers.answered:
        name = f"wrong among the {answers.answered:.0%} that are answered"
        figures.append((name, f"{answers.error:.1%}"))
    figures.append(("features selected", f"{model.n_selected:,} of {len(model.coef):,}"))
    title = f"A model of {model._schema.coding.name}"
    verdicts = [text for text in [study.conclusion()] if text]
    return Lead(title, _subtitle([model]), verdicts, figures, caution)


def of_comparison(comparison: Comparison) -> Lead:
    models = [comparison.results[name].best() for name in comparison.names[:-1]]
    metric = _metric(comparison.metric, comparison.higher_is_better)
    return Lead(
        f"Models of {models[0]._schema.coding.name}",
        _subtitle(models),
        _verdicts(comparison),
        [(name, _with_error(r.mean, r.se)) for name, r in comparison.results.items()],
        f"Each figure is the nested {metric}, ± a standard error. Every model chose its strengths "
        "without the rows that score it. The score of whichever model you pick from these is again "
        "a little optimistic.",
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
    elif schema.fills is not None:
        text += ", missing values filled in"
    # Standardizing changes only what a penalty does.
    found = {model.standardized for model in models if model.penalty is not None}
    if len(found) > 1:
        return f"{text}, columns standardized for some of the models"
    return text + "".join(f", columns {'' if is_so else 'not '}standardized" for is_so in found)


def _metric(name: str, higher_is_better: bool) -> str:
    return f"{_METRICS.get(name, name)} ({'higher' if higher_is_better else 'lower'} is better)"


def _with_error(mean: float, se: float) -> str:
    """Both to the second digit of the error."""
    if not 1e-9 * abs(mean) < se < math.inf:
        return number(mean)
    places = max(0, 1 - math.floor(math.log10(se)))
    return f"{mean:.{places}f} ± {se:.{places}f}"
