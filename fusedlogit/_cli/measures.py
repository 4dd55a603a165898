"""What --at and --min-confidence measure on held-out predictions."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit import metrics
from fusedlogit._display.printout import TextTable, listed, number

if TYPE_CHECKING:
    from fusedlogit._results.out_of_fold import OutOfFold

SAME_FOR_ALL = "the same survival for all"
_BINS = 5


@dataclass(frozen=True)
class AtTime:
    """The scores of a model, and of the `reference` that it has to beat."""

    time: float
    auc: float
    brier: float
    reference: str
    reference_auc: float
    reference_brier: float
    calibration: metrics.SurvivalCalibration


@dataclass(frozen=True)
class Answers:
    """The predictions that reach `min_confidence`."""

    min_confidence: float
    answered: float
    error: float
    curve: metrics.AbstentionCurve
    confusion: metrics.ConfusionTable


def at_time(held_out: "OutOfFold", time: float) -> AtTime:
    cv = held_out.cv
    y, weights, path = cv._response, cv.weights, cv.path
    # Strata and an offset tell rows apart too, without any penalized feature.
    if cv.baseline and (len(path.unpenalized) or y.strata is not None or path._schema.had_offset):
        beyond_the_grid = np.full_like(held_out.points, path.status.size)
        name = cv.baseline.name if len(path.unpenalized) else "strata or offset only"
        reference = name, *replace(held_out, points=beyond_the_grid).at_time(time, _BINS)[:2]
    else:
        overall = metrics.kaplan_meier(y, weights=weights)._at(np.array([time])).item()
        reference = SAME_FOR_ALL, 0.5, metrics.brier_at(y, np.full(len(y), overall), time, weights)
    auc, brier, calibration = held_out.at_time(time, _BINS)
    return AtTime(time, auc, brier, *reference, calibration)


def answers(held_out: "OutOfFold", min_confidence: float) -> Answers:
    cv, probability = held_out.cv, held_out.probabilities()
    classes = cv.path.classes
    labels = (np.arange(2) if classes is None else classes)[probability.argmax(axis=1)]
    predicted = labels.astype(object)
    predicted[probability.max(axis=1) < min_confidence] = None
    curve = metrics.abstention(cv.y, probability, cv.weights, classes=classes)
    confusion = metrics.confusion_table(cv.y, predicted, cv.weights, classes=classes)
    confusion = confusion._of_held_out_rows()
    return Answers(min_confidence, *curve.at(min_confidence), curve, confusion)


def at_time_table(by_model: dict[str, AtTime]) -> TextTable:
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


def answers_table(by_model: dict[str, Answers]) -> TextTable:
    least = next(iter(by_model.values())).min_confidence
    rows = [[name, own.answered, own.error, own.curve.at(0)[1]] for name, own in by_model.items()]
    header = ["prediction", "share answered", "error among them", "error among all"]
    return TextTable(
        header, rows, f"Held-out answers with a probability of at least {number(least)}"
    )
