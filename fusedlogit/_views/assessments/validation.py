"""What a validation shows, in words and as a table."""

import numpy as np

from fusedlogit._display.printout import Printout, TextTable, counted, listed, number, with_interval
from fusedlogit._losses import Surv
from fusedlogit._results.validation import Estimate, Validation
from fusedlogit._views import describing
from fusedlogit._views.labels import metric_label

# What a model that knows nothing would score.
_CHANCE = {"c_index": 0.5, "auc": 0.5, "r2": 0.0}
_IDEAL = {"brier": "lower", "mse": "lower", "calibration_slope": "1", "observed_to_expected": "1"}
# A mean that lies so many standard deviations from that in training deserves a word.
FAR = 1.0


def printout(result: Validation) -> Printout:
    facts = {"conclusion": " ".join(conclusions(result)), "cohort": cohort(result)}
    facts["model"] = describing.selected_names(result.model)
    if result.against is not None:
        facts["the other model"] = describing.selected_names(result.against)
    return Printout("Validation", facts, [score_table(result)], notes(result))


def cohort(result: Validation) -> str:
    y, weights = result._response, result._weights
    text = counted(len(weights), "row") + f" in {counted(result._units, 'group')}" * (
        result._units < len(weights)
    )
    if isinstance(y, Surv):
        text += f", with {counted(int(y.event.sum()), 'event')}"
        text += "" if y._competing is None else f" and {int(y._competing.sum())} of other causes"
    elif (classes := result.model.classes) is not None:
        counts = np.column_stack([1 - y, y]).sum(axis=0) if y.ndim == 1 else y.sum(axis=0)
        text += ": " + listed(
            f"{label} {count:.0f}" for label, count in zip(classes, counts, strict=True)
        )
    return text


def measure_label(result: Validation, name: str) -> str:
    is_timed = result.at is not None and name in ("auc", "brier", "observed_to_expected")
    return metric_label(name) + (f" at time {number(result.at or 0)}" if is_timed else "")


def score_table(result: Validation) -> TextTable:
    rows, others = [], result.against_scores
    for name, own in result.scores.items():
        row: list[object] = [measure_label(result, name), with_interval(*own)]
        if name in others:
            gap = result.difference(name)
            row += [
                with_interval(*others[name]),
                with_interval(*gap[:3]),
                describing.rounded_p(gap.p_value),
            ]
        rows.append([*row, *[""] * (5 - len(row) if others else 0), _IDEAL.get(name, "higher")])
    header = [
        "measure",
        "the model",
        *["the other model", "difference", "p"] * bool(others),
        "best",
    ]
    return TextTable(header, rows, "Measures, with 95% intervals")


def _against(result: Validation, name: str) -> str:
    if not any(any(result.difference(key)[:3]) for key in result.scores):
        return "The other model makes the same predictions."
    gap = result.difference(name)
    unclear = "not shown to be better or worse"
    verdict = "better" if gap.low > 0 else "worse" if gap.high < 0 else unclear
    return f"It is {verdict} than the other model: the difference is {with_interval(*gap[:3])}."


def conclusions(result: Validation) -> list[str]:
    scores = result.scores
    name, first = next(iter(scores.items()))
    label, guess = metric_label(name), "the cohort's mean" if name == "r2" else "chance"
    verb = "predicts" if first.low > _CHANCE[name] else "is not shown to predict"
    found = [f"The model {verb} better than {guess} here: its {label} is {with_interval(*first)}."]
    if result.against is not None:
        found.append(_against(result, name))
    unknown = Estimate(np.nan, np.nan, np.nan)
    slope, ratio = (
        scores.get(key, unknown) for key in ("calibration_slope", "observed_to_expected")
    )
    faults = ["too extreme"] * (slope.high < 1) + ["too cautious"] * (slope.low > 1)
    faults += ["too high on average"] * (ratio.high < 1) + ["too low on average"] * (ratio.low > 1)
    return found + [f"Its predictions are {' and '.join(faults)}."] * bool(faults)


def notes(result: Validation) -> list[str]:
    found = list(result._notes)
    if result.rescaled:
        found.append(
            "The penalized columns were rescaled to their training means and spreads. That uses "
            "this whole cohort, so a single new patient cannot be scored in this way."
        )
    elif far := [name for name, shift in shifts(result).items() if abs(shift) > FAR]:
        found.append(
            f"The mean of {listed(far, 5)} lies over a standard deviation from that in training. "
            "If that comes from another platform or unit, use rescale=True."
        )
    if result.model._hazard is not None and result.at is None:
        found.append(
            "Give a time with at= for the Brier score, calibration and the decision curve."
        )
    if np.isnan(result.scores.get("calibration_slope", (0,))[0]):
        found.append(
            "There is no calibration slope: the predictions are equal, or separate the outcomes."
        )
    return found


def shifts(result: Validation) -> dict[str, float]:
    """By the features' plain names, the largest first."""
    names = [result.model._schema.terms.plain_names[j] for j in result.model._support()]
    pairs = zip(names, result.shift.values(), strict=True)
    return dict(sorted(pairs, key=lambda pair: -abs(np.nan_to_num(pair[1]))))
