"""What --at and --min-confidence measure on held-out predictions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit import metrics
from fusedlogit._display.printout import Table, number

if TYPE_CHECKING:
    from fusedlogit._results.out_of_fold import OutOfFold


@dataclass(frozen=True)
class AtTime:
    """`reference` is the Brier score of giving every row the Kaplan-Meier survival of all."""

    time: float
    auc: float
    brier: float
    reference: float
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
    y, weights, survival = held_out.cv._response, held_out.cv.weights, held_out.survival(time)
    overall = metrics.kaplan_meier(y, weights=weights)._at(np.array([time])).item()
    return AtTime(
        time,
        metrics.auc_at(y, survival, time, weights),
        metrics.brier_at(y, survival, time, weights),
        metrics.brier_at(y, np.full(len(y), overall), time, weights),
        metrics.calibration_at(y, survival, time, weights),
    )


def answers(held_out: "OutOfFold", min_confidence: float) -> Answers:
    cv, probability = held_out.cv, held_out.probabilities()
    classes = cv.path.classes
    labels = (np.arange(2) if classes is None else classes)[probability.argmax(axis=1)]
    predicted = labels.astype(object)
    predicted[probability.max(axis=1) < min_confidence] = None
    curve = metrics.abstention(cv.y, probability, cv.weights, classes=classes)
    confusion = metrics.confusion_table(cv.y, predicted, cv.weights, classes=classes)
    return Answers(min_confidence, *curve.at(min_confidence), curve, confusion)


def at_time_table(by_model: dict[str, AtTime]) -> Table:
    first = next(iter(by_model.values()))
    rows = [[name, own.auc, own.brier] for name, own in by_model.items()]
    rows.append(["the same survival for all", 0.5, first.reference])
    header = ["prediction", "AUC (higher is better)", "Brier score (lower is better)"]
    return Table(header, rows, f"Held-out survival at time {number(first.time)}")


def answers_table(by_model: dict[str, Answers]) -> Table:
    least = next(iter(by_model.values())).min_confidence
    rows = [[name, own.answered, own.error, own.curve.at(0)[1]] for name, own in by_model.items()]
    header = ["prediction", "share answered", "error among them", "error among all"]
    return Table(header, rows, f"Held-out answers with a probability of at least {number(least)}")
