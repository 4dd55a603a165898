"""The tables that `cv`, `fit` and `compare` print."""

from typing import TYPE_CHECKING

from fusedlogit._cli.console import Console
from fusedlogit._cli.study import Study
from fusedlogit._display.printout import Printout, TextTable
from fusedlogit._views import describing
from fusedlogit._views.summary import set_table

if TYPE_CHECKING:
    from fusedlogit._results.comparison import Comparison

_LISTED = 12


def show_study(study: Study, console: Console) -> None:
    parts = []
    if study.cv is not None:
        parts.append(str(study.nested or study.cv))
    if study.cv is None or study.nested is not None or study.rule != "min":
        parts.append(str(study.model))
    parts += [table.text() for table in measure_tables({"the model": study})]
    console.show("\n\n".join([*parts, *_details(study)]))


def show_comparison(comparison: "Comparison", studies: dict[str, Study], console: Console) -> None:
    parts = [str(comparison), *(table.text() for table in measure_tables(studies))]
    for name, study in studies.items():
        facts = {
            "penalty": describing.setting(study.model)["penalty"],
            "selected": describing.selected_names(study.model),
        }
        parts += [Printout(f"{name}, fitted on all rows", facts).text(), *_details(study)]
    console.show("\n\n".join(parts))


def measure_tables(studies: dict[str, Study]) -> list[TextTable]:
    at_time = {name: study.at_time for name, study in studies.items() if study.at_time}
    answers = {name: study.answers for name, study in studies.items() if study.answers}
    if not (at_time or answers):
        return []
    from fusedlogit._cli import measures

    return [measures.at_time_table(at_time) if at_time else measures.answers_table(answers)]


def _details(study: Study) -> list[str]:
    parts = []
    if study.annotation.chains is not None and study.summary.signed_regions:
        parts.append(study.regions_printout(_LISTED).text())
    if study.summary.sets:
        parts.append(set_table(study.summary.sets, _LISTED).text())
    if study.stability is not None:
        parts.append(study.stability_printout(_LISTED).text())
    return parts if study.inference is None else [*parts, str(study.inference)]
