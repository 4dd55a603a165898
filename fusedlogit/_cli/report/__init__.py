"""`report.html`: one page that needs no other file and runs no script."""

import math
from importlib.resources import files

import jax
import jinja2
import numpy as np

from fusedlogit import __version__
from fusedlogit._cli.console import Console
from fusedlogit._cli.report.sections import coefficients, cross_validation, held_out
from fusedlogit._display.printout import as_text, counted, number
from fusedlogit._results import CrossValidation, Model
from fusedlogit._results.cross_validation import Rule

_METRICS = {"auc": "AUC", "c_index": "C-index", "mse": "mean squared error", "cvl": "CVL"}
_METRICS |= {"brier": "Brier score", "error": "error rate", "l2e": "L2E loss"}


def render(
    model: Model,
    cv: CrossValidation | None,
    rule: Rule,
    read: dict[str, str],
    console: Console,
    command: str,
) -> str:
    """The page for a model, and for the cross-validation that chose it."""
    sections = [coefficients(model, cv, rule)]
    headline = {"features selected": f"{model.n_selected:,} of {len(model.coef):,}"}
    if cv is not None:
        sections = [cross_validation(cv, rule), held_out(cv, rule), *sections]
        mean, se = (np.asarray(values)[cv.index(rule)] for values in (cv.mean, cv.se))
        name = f"cross-validated {_METRICS.get(cv.metric, cv.metric)}, ± standard error"
        headline[name] = _with_error(float(mean), float(se))
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["text"] = as_text
    template = files(__name__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        response=model._schema.response_name,
        subtitle=f"{model.loss._name} loss, {counted(model.n_rows, 'row')}",
        headline=headline,
        validated=cv is not None,
        read=read,
        sections=sections,
        warnings=console.warnings,
        notes=console.notes,
        command=command,
        versions=f"fusedlogit {__version__}, jax {jax.__version__}, numpy {np.__version__}",
    )


def _with_error(mean: float, se: float) -> str:
    """Both to the second digit of the error."""
    if not 0 < se < math.inf:
        return number(mean)
    places = max(0, 1 - math.floor(math.log10(se)))
    return f"{mean:.{places}f} ± {se:.{places}f}"
