"""`report.html`: one page that needs no other file and runs no script."""

from dataclasses import replace
from importlib.resources import files
from typing import TYPE_CHECKING

import jax
import jinja2
import numpy as np

from fusedlogit import __version__
from fusedlogit._cli.console import Console
from fusedlogit._cli.report import lead, models, scores
from fusedlogit._cli.report.parts import Section
from fusedlogit._cli.study import Study
from fusedlogit._display.printout import as_text

if TYPE_CHECKING:
    from fusedlogit._results.comparison import Comparison


def render(study: Study, read: dict[str, str], console: Console, command: str) -> str:
    """The page for a model, and for the cross-validation that chose it."""
    sections = models.sections(study, with_path=True)
    if study.cv is not None:
        sections = [scores.cross_validation(study), scores.held_out(study), *sections]
    return _page(lead.of_study(study), sections, read, console, command)


def render_comparison(
    comparison: "Comparison",
    studies: dict[str, Study],
    read: dict[str, str],
    console: Console,
    command: str,
) -> str:
    sections = [scores.of_comparison(comparison, studies)]
    for name, study in studies.items():
        # The page stays short: a model shows its main section, and what the flags asked for.
        main, *rest = models.sections(study, with_path=False)
        rest += [scores.choice(study)] if study.cv is not None and study.cv.path.shape else []
        held_out = replace(scores.held_out(study), is_open=bool(study.at_time or study.answers))
        own = [main, held_out, *(replace(section, is_open=False) for section in rest)]
        sections += [replace(section, title=f"{name}: {section.title.lower()}") for section in own]
    return _page(lead.of_comparison(comparison), sections, read, console, command)


def _page(
    top: lead.Lead, sections: list[Section], read: dict[str, str], console: Console, command: str
) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["text"] = as_text
    template = files(__name__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        lead=top,
        read=read,
        sections=sections,
        warnings=console.warnings,
        notes=console.notes,
        command=command,
        versions=f"fusedlogit {__version__}, jax {jax.__version__}, numpy {np.__version__}",
    )
