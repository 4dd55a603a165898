"""All that a command finds out about one model."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._cli.annotation import Annotation
from fusedlogit._cli.console import Console, in_flags
from fusedlogit._display.printout import Printout, TextTable, listed
from fusedlogit._errors import InputError, holding_warnings
from fusedlogit._results import CrossValidation, Model
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.out_of_fold import OutOfFold
from fusedlogit._results.summary import Summary
from fusedlogit._views import describing
from fusedlogit._views.genome import chain_labels
from fusedlogit._views.regions import end_notes, region_table

if TYPE_CHECKING:
    from fusedlogit._cli.measures import Answers, AtTime
    from fusedlogit._cli.recipe import Recipe
    from fusedlogit._cli.training import Training
    from fusedlogit._results.inference import Inference
    from fusedlogit._results.nested import NestedCrossValidation
    from fusedlogit._results.selection_frequency import SelectionFrequency

MAX_FALSE = 1


@dataclass(frozen=True)
class Study:
    """With `nested`, `cv` is the plain cross-validation on its outer folds."""

    model: Model
    cv: CrossValidation | None = None
    rule: Rule = "min"
    nested: "NestedCrossValidation | None" = None
    annotation: Annotation = field(default_factory=Annotation)
    stability: "SelectionFrequency | None" = None
    inference: "Inference | None" = None
    at_time: "AtTime | None" = None
    answers: "Answers | None" = None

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

    def conclusion(self) -> str | None:
        return self.cv and describing.conclusion(self.nested or self.cv)

    def regions_printout(self, limit: int | None) -> Printout:
        """The `limit` regions with the largest sums of coefficients, in their order."""
        regions = self.summary.signed_regions
        sizes = np.array([abs(region.mean) * (region.stop - region.start) for region in regions])
        shown = np.sort(np.argsort(-sizes, kind="stable")[:limit])
        table = region_table([regions[k] for k in shown], self.annotation.unit)
        table = replace(table, caption="", omitted=len(regions) - len(shown))
        notes = [] if chain_labels(self.model) is None else end_notes(regions)
        return Printout("The largest regions" if table.omitted else "Regions", {}, [table], notes)

    def stability_printout(self, limit: int) -> Printout:
        assert self.stability is not None
        frequency, names = self.stability.frequency, self.model.feature_names
        selected, free = set(self.model._support().tolist()), set(self.model.unpenalized.tolist())
        shown = [j for j in (-frequency).argsort(kind="stable").tolist() if j not in free]
        shown = [j for j in shown if frequency[j] >= 0.5 or j in selected]
        rows = [[names[j], frequency[j], "yes" * (j in selected)] for j in shown[:limit]]
        table = TextTable(
            ["feature", "frequency", "in the model"], rows, omitted=len(shown[limit:])
        )
        facts = {
            "stable": "none can be shown: too many features are selected to bound the false ones"
        }
        if self.stable is not None:
            facts["stable"] = listed(self.stable, limit) or "none"
            facts["bound"] = f"at most {MAX_FALSE} false feature is expected among the stable ones"
        title = f"Selection in {self.stability.subsamples} half-samples, at the chosen strengths"
        return Printout(title, facts, [table] if rows else [])


def assessed(study: Study, recipe: "Recipe", training: "Training", console: Console) -> Study:
    """Add what the flags ask for. An assessment that cannot be made does not cost the model."""
    flags = recipe.flags
    study = replace(study, annotation=recipe.annotation)
    for flag in ("at", "min_confidence", "stability", "intervals"):
        value, name = getattr(flags, flag, None), f"--{flag.replace('_', '-')}"
        if value is None or value is False:
            continue
        try:
            study = _with(flag, study, recipe, training)
        except InputError as error:
            console.warn(f"{name} is left out. {in_flags(str(error))}")
    return study


def _with(flag: str, study: Study, recipe: "Recipe", training: "Training") -> Study:
    from fusedlogit import assess
    from fusedlogit._cli import measures

    flags, data, options = recipe.flags, (training.X, recipe.response), recipe.options.copy()
    if flag == "at":
        return replace(study, at_time=measures.at_time(study.held_out(), flags.at))
    if flag == "min_confidence":
        return replace(study, answers=measures.answers(study.held_out(), flags.min_confidence))
    assert study.cv is not None
    draws = {"groups": study.cv._splits.together(), "seed": flags.seed}
    if flag == "intervals":
        search = {"metric": flags.metric, "rule": study.rule, **draws}
        return replace(study, inference=assess.infer(*data, recipe.penalty, **search, **options))
    if study.model.penalty is None:
        if flags.command == "compare":  # the flag is for the other models
            return study
        raise InputError("Without a penalty every feature is selected.")
    options.pop("max_features", None)
    options["loss"] = study.model.loss if flags.w not in (None, "estimate") else options.get("loss")
    found = assess.selection_frequency(*data, study.model.penalty, **draws, **options)
    return replace(study, stability=found)
