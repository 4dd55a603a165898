"""`report.html`: one page that needs no other file and runs no script."""

from importlib.resources import files

import jax
import jinja2
import numpy as np

from fusedlogit import __version__
from fusedlogit._cli.console import Console
from fusedlogit._cli.report import lead, sections
from fusedlogit._cli.study import Study
from fusedlogit._display.printout import as_text
from fusedlogit._results.comparison import Comparison
from fusedlogit._results.validation import Validation
from fusedlogit._views.assessments.validation import cohort


def render(
    studies: dict[str, Study],
    comparison: Comparison | None,
    read: dict[str, str],
    console: Console,
    command: str,
) -> str:
    """The page for a comparison or, without one, for the single study."""
    if comparison is None:
        (study,) = studies.values()
        top, body = lead.of_study(study), sections.of_study(study)
    else:
        top, body = lead.of_comparison(comparison), sections.of_comparison(comparison, studies)
    return _page(top, body, read, console, command)


def render_validation(
    result: Validation, read: dict[str, str], console: Console, command: str
) -> str:
    top, body = lead.of_validation(result), sections.of_validation(result)
    return _page(top, body, read | {"cohort": cohort(result)}, console, command)


def _page(
    top: lead.Lead,
    body: list[sections.Section],
    read: dict[str, str],
    console: Console,
    command: str,
) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["text"] = as_text
    template = files(__name__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        lead=top,
        read=read,
        sections=body,
        warnings=console.warnings,
        notes=console.notes,
        command=command,
        versions=f"fusedlogit {__version__}, jax {jax.__version__}, numpy {np.__version__}",
    )
