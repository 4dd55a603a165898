"""All that a command finds out about one model."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

import fusedlogit as fl
from fusedlogit._cli.annotation import Annotation
from fusedlogit._errors import InputError, holding_warnings
from fusedlogit._results import CrossValidation, Model
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.held_out import HeldOut
from fusedlogit._results.inference import Inference
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._results.out_of_fold import OutOfFold
from fusedlogit._results.proportional_hazards import ProportionalHazards
from fusedlogit._results.selection_frequency import SelectionFrequency
from fusedlogit._results.summary import Summary
from fusedlogit._results.validation import Estimate
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import discrimination_metric, resolve_metric
from fusedlogit._scoring.student import upper_quantile
from fusedlogit._views import describing
from fusedlogit._views.genome import chain_labels

SAME_FOR_ALL = "the same survival for all"
_BINS = 5

MAX_FALSE = 1  # false features that stability selection may be expected to keep


@dataclass(frozen=True)
class AtTime:
    """The scores of a model, and of the `reference` that it has to beat."""

    time: float
    auc: float
    brier: float
    reference: str
    reference_auc: float
    reference_brier: float
    calibration: "fl.metrics.SurvivalCalibration"


@dataclass(frozen=True)
class Answers:
    """The predictions that reach `min_confidence`."""

    min_confidence: float
    answered: float
    error: float
    curve: "fl.metrics.AbstentionCurve"
    confusion: "fl.metrics.ConfusionTable"


@dataclass(frozen=True)
class Discrimination:
    """The held-out C-index, AUC or R², with Student's 95% interval over the folds."""

    metric: str
    model: Estimate
    baseline: Estimate | None


def discrimination(held_out: OutOfFold) -> Discrimination | None:
    """None if the loss has no such measure, or if these predictions cannot give it."""
    cv, path = held_out.cv, held_out.cv.path
    if (name := discrimination_metric(path.loss, path._schema.n_classes)) is None:
        return None
    metric = resolve_metric(name, path.loss, path._schema.n_classes)
    try:
        scorer = HeldOut(cv._response, cv._fit_weights, cv._splits, path.loss, metric)
        scores = scorer.score_all(held_out._chosen())[:, 0]
    except InputError:
        return None
    factor = upper_quantile(0.025, max(int(np.count_nonzero(cv.fold_weights)) // cv.repeats - 1, 1))

    def estimate(mean: float, se: float) -> Estimate:
        low = mean - factor * se
        return Estimate(mean, low if name == "r2" else max(low, 0), min(mean + factor * se, 1))

    own = estimate(*map(float, mean_and_se(scores, scorer.fold_weights, False, cv.repeats)))
    baseline = cv.baseline and cv.baseline._rescored(path, scorer)
    return Discrimination(name, own, baseline and estimate(baseline.mean, baseline.se))


def at_time(held_out: OutOfFold, time: float) -> AtTime:
    """What --at measures on held-out predictions."""
    cv = held_out.cv
    y, weights, path = cv._response, cv.weights, cv.path
    # Strata and an offset tell rows apart too, without any penalized feature.
    if cv.baseline and (len(path.unpenalized) or y.strata is not None or path._schema.had_offset):
        # The baseline's predictions are stored after those of the grid's last point.
        beyond_the_grid = np.full_like(held_out.points, path.status.size)
        name = cv.baseline.name if len(path.unpenalized) else "strata or offset only"
        reference = name, *replace(held_out, points=beyond_the_grid).at_time(time, _BINS)[:2]
    else:
        overall = fl.metrics.kaplan_meier(y, weights=weights)._at(np.array([time])).item()
        brier = fl.metrics.brier_at(y, np.full(len(y), overall), time, weights)
        reference = SAME_FOR_ALL, 0.5, brier
    auc, brier, calibration = held_out.at_time(time, _BINS)
    return AtTime(time, auc, brier, *reference, calibration)


def answers(held_out: OutOfFold, min_confidence: float) -> Answers:
    """What --min-confidence measures on held-out predictions."""
    cv, probability = held_out.cv, held_out.probabilities()
    classes = cv.path.classes
    labels = (np.arange(2) if classes is None else classes)[probability.argmax(axis=1)]
    predicted = labels.astype(object)
    predicted[probability.max(axis=1) < min_confidence] = None
    curve = fl.metrics.abstention(cv.y, probability, cv.weights, classes=classes)
    confusion = fl.metrics.confusion_table(cv.y, predicted, cv.weights, classes=classes)
    confusion = confusion._of_held_out_rows()
    return Answers(min_confidence, *curve.at(min_confidence), curve, confusion)


@dataclass(frozen=True)
class Study:
    """With `nested`, `cv` is the plain cross-validation on its outer folds."""

    model: Model
    cv: CrossValidation | None = None
    rule: Rule = "min"
    nested: NestedCrossValidation | None = None
    annotation: Annotation = field(default_factory=Annotation)
    stability: SelectionFrequency | None = None
    inference: Inference | None = None
    at_time: AtTime | None = None
    answers: Answers | None = None
    proportional_hazards: ProportionalHazards | None = None

    @staticmethod
    def of_nested(nested: NestedCrossValidation) -> "Study":
        return Study(nested.best(), nested.cv, nested.rule, nested)

    @cached_property
    def summary(self) -> Summary:
        own = self.annotation
        stability = self.stability if self.has_regions else None
        return self.model.summary(positions=own.positions, chains=own.chains, stability=stability)

    @property
    def has_regions(self) -> bool:
        return self.annotation.chains is not None or chain_labels(self.model) is not None

    @cached_property
    def stable(self) -> list[str] | None:
        """What stability selection keeps; None if too much is selected for its bound to hold."""
        assert self.stability is not None
        with holding_warnings() as caught:
            selected = self.stability.selected(max_false=MAX_FALSE)
        return None if caught else selected

    def held_out(self) -> OutOfFold:
        """The nested predictions if there are any."""
        assert self.cv is not None
        return self.nested._out_of_fold() if self.nested else self.cv._out_of_fold(self.rule)

    @cached_property
    def discrimination(self) -> Discrimination | None:
        return self.cv and discrimination(self.held_out())

    def conclusion(self) -> str | None:
        return self.cv and describing.conclusion(self.nested or self.cv)
