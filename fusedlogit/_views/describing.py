"""Pieces that the printouts of several results share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Schema
from fusedlogit._display.canvas import spread
from fusedlogit._display.printout import TextTable, as_text, counted, listed, number, to_error
from fusedlogit._families import family_of
from fusedlogit._grid import Grid
from fusedlogit._losses import Loss
from fusedlogit._penalties import Penalty
from fusedlogit._results import CrossValidation, Model, Path
from fusedlogit._results.base import Fitted
from fusedlogit._results.gain import FEWEST_FOLDS
from fusedlogit._results.grid import Index
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._solvers import Status
from fusedlogit._views.labels import metric_label

_GRID_ROWS = 10
_CLASS_COLUMNS = 6
_LISTED_ESTIMATES = 12
_PROBLEMS = {
    Status.MAX_STEPS: "stopped at the step limit",
    Status.SEPARATED: "had no finite optimum (separated data, or a missing class)",
    Status.NOT_FINITE: "met values that are not finite",
    Status.STALLED: "stalled before their accuracy could be shown",
}


def setting(fit: Fitted) -> dict[str, str]:
    """The data, the classes and the penalty."""
    data = f"{counted(fit.n_rows, 'row')}, {counted(len(fit.feature_names), 'feature')}"
    facts = {"data": data + (f" ({len(fit.unpenalized)} unpenalized)" * bool(len(fit.unpenalized)))}
    if fit.classes is not None and len(fit.classes) == 2:
        facts["positive class"] = f"{fit.classes[1]} (against {fit.classes[0]})"
    elif fit.classes is not None:
        key = "ordered classes" if fit.loss._response == "ordered" else "classes"
        facts[key] = f"{len(fit.classes)}: {listed(fit.classes)}"
    facts |= missing_values(fit._schema)
    if fit.preprocess:
        facts["in each training set"] = ", then ".join(map(repr, fit.preprocess))
    facts["loss"] = call(fit.loss)
    terms = "none" if fit.penalty is None else " + ".join(map(call, fit.penalty._terms))
    facts["penalty"] = terms + ", then refitted on the selected features" * bool(fit.relaxed)
    if fit.relaxed % 1:  # a share, and not just True
        facts["penalty"] += f" at {number(fit.relaxed)} times the selecting strength"
    if fit.penalty is not None and fit.standardized is not None:
        facts["columns"] = "standardized" if fit.standardized else "not standardized"
        facts["columns"] += " for the penalty"
    return facts


def missing_values(schema: Schema) -> dict[str, str]:
    dropped = [f"{counted(schema.n_dropped, 'incomplete row')} dropped"] * bool(schema.n_dropped)
    if schema.fills is None:
        return {"missing values": dropped[0]} if dropped else {}
    filled = counted(schema.n_filled, "number")
    filled += f" filled with the training rows' {schema.filled_with}"
    if schema.design and any(part.has_missing_level for part in schema.design.parts):
        filled += "; factors have a level for them"
    return {"missing values": "; ".join([*dropped, filled])}


def conclusion(result: CrossValidation | NestedCrossValidation) -> str | None:
    """What `gain` shows, in plain words. None if there is no feature that it could be about."""
    cv = result if isinstance(result, CrossValidation) else result.cv
    if len(cv.path.feature_names) == len(cv.path.unpenalized):
        return None
    other, features = "the empty model", "the features"
    if len(cv.path.unpenalized):
        other, features = "the unpenalized columns alone", "the penalized features"
    gain = result.gain
    if np.isnan(gain.low):
        return f"Whether {features} help is not tested, because {_why_untested(cv)}."
    metric = family_of(cv.path.loss).default_metric
    estimate, low, high = map(number, to_error(gain.high - gain.low, *gain[:3]))
    interval = f"95% interval {low} to {high}"
    figures = f"The gain in held-out {metric} over {other} is {estimate} ({interval})."
    if gain.low > 0:
        return f"{features.capitalize()} help to predict. {figures}"
    return f"These data do not show that {features} help. {figures}"


def _why_untested(cv: CrossValidation) -> str:
    if np.count_nonzero(cv.fold_weights) < FEWEST_FOLDS * cv.repeats:
        return f"there are too few folds: it takes {FEWEST_FOLDS} or more"
    if cv._gains is None:
        return "the baseline's fit failed, or this result was saved without what the test needs"
    return "the score of some fold is not finite"


def call(part: Loss | Penalty) -> str:
    """A loss or a penalty term as it would be written, with long arguments left out."""
    longest = _LISTED_ESTIMATES if getattr(part, "_is_profiled", False) else -1
    arguments = [(name, _argument(value, longest)) for name, value in part._arguments().items()]
    arguments.sort(key=lambda pair: pair[0] == "on")  # a keyword, which follows the strength
    shown = [text if name == "strength" else f"{name}={text}" for name, text in arguments if text]
    return f"{type(part).__name__}({', '.join(shown)})"


def _argument(value: Any, longest: int) -> str:
    """An argument as text, or "" for None. Vectors of up to `longest` numbers are spelled out."""
    if value is None or isinstance(value, str):
        return "" if value is None else repr(value)
    if callable(value):
        return getattr(value, "__name__", "...")
    if isinstance(value, Grid):
        values = np.ravel(value.values or ())
        if len(values) <= 4:
            return f"Grid([{', '.join(map(number, values))}])"
        return f"Grid({value.size} values, {number(values.max())} to {number(values.min())})"
    if isinstance(value, np.ndarray) and value.ndim == 1 and len(value) <= longest:
        return f"[{', '.join(map(number, value))}]"
    is_number = isinstance(value, int | float) or getattr(value, "shape", None) == ()
    return number(value) if is_number else "..."


def selected_by_block(model: Model) -> dict[str, tuple[int, int]]:
    """How many features are selected, and offered, in each block that a term names with `on`."""
    is_selected, found = np.isin(np.arange(len(model.coef)), model._support()), {}
    for term in () if model.penalty is None else model.penalty._terms:
        if term._block is not None:
            inside = model._schema.covered(term._on)
            name = term._block if isinstance(term._on, str) else listed(term._on or (), 2)
            found[name] = int(np.sum(is_selected & inside)), int(inside.sum())
    return found


def selection_size(model: Model) -> str:
    size = f"{model.n_selected} of {counted(len(model.coef), 'feature')}"
    if blocks := selected_by_block(model):
        size += f" ({', '.join(f'{name} {k} of {p}' for name, (k, p) in blocks.items())})"
    if model.coef.ndim == 1:
        return size
    return f"{size}, {model.n_nonzero} of {counted(model.coef.size, 'parameter')}"


def selected_names(model: Model) -> str:
    names = [model._plain_names[j] for j in model._support().tolist()]
    return selection_size(model) + (f": {listed(names, 12)}" if names else "")


def by_size(model: Model, coef: Float[np.ndarray, "p *classes"]) -> Int[np.ndarray, " selected"]:
    """The selected features, with the largest of these coefficients first."""
    support = model._support()
    sizes = np.abs(coef[support]) if coef.ndim == 1 else np.linalg.norm(coef[support], axis=1)
    return support[np.argsort(-sizes, kind="stable")]


def ratios(coef: Float[np.ndarray, " m"]) -> Float[np.ndarray, " m"]:
    with np.errstate(over="ignore"):
        return np.exp(coef)


def yes_or_no(model: Model) -> dict[int, str]:
    """The selected features that take only two values, with any words that their names still need.

    Whole numbers with a mean that lies `f` above one of them have the variance `f·(1 − f)` exactly
    if they are only that number and the next.
    """
    design, found = model._schema.terms, dict[int, str]()
    terms = model._schema.factor_groups()
    for j in model._support().tolist():
        parts = design.coded[k].parts if (k := terms.item(j)) in design.coded else ()
        if parts and all(part.levels is not None for part in parts):
            found[j] = ""
        elif model._spread is not None and model._feature_means is not None:
            low, share = divmod(float(model._feature_means[j]), 1)
            if 0 < share < 1 and np.isclose(model._spread[j] ** 2, share * (1 - share), 1e-6, 0):
                found[j] = f": {low + 1:g} against {low:g}" if low else ": yes against no"
    return found


def coefficient_table(model: Model, limit: int | None) -> TextTable:
    """The largest `limit` features, in the order of the columns."""
    per_sd = None if model._spread is None else model.standardized_coef
    shown = np.sort(by_size(model, model.coef if per_sd is None else per_sd)[:limit])
    free = set(model.unpenalized.tolist())
    steps = yes_or_no(model)
    names = [
        f"{model._plain_names[j]}{steps.get(j, '')}{' (unpenalized)' * (j in free)}" for j in shown
    ]
    values, has_intercept = model.coef[shown], model.loss._has_intercept
    if has_intercept:
        names, values = ["(intercept)", *names], np.concatenate([[model.intercept], values])
    if model.coef.ndim == 1:
        columns = {"coefficient": values}
        if per_sd is not None:
            columns["per SD"] = np.r_[[np.nan] * has_intercept, per_sd[shown]]
        if model._hazard is not None:
            names_of_ratios = ("hazard ratio", "hazard ratio per SD")
            columns |= dict(zip(names_of_ratios, map(ratios, columns.values()), strict=False))
            if per_sd is not None:  # a standard deviation of a yes or no means nothing to a reader
                columns["hazard ratio per SD"][np.isin(shown, list(steps))] = np.nan
        header, cells = list(columns), np.column_stack(list(columns.values())).tolist()
    else:
        header, cells = _class_cells(model, values, wide=limit is None)
    rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
    omitted = model.n_selected - len(shown)
    caption = f"{'Largest coefficients' if omitted else 'Coefficients'}, on the data's scale"
    caption += " and per standard deviation (SD)" * ("per SD" in header and model.coef.ndim == 1)
    return TextTable(["feature", *header], rows, caption, omitted)


def _class_cells(
    model: Model, values: np.ndarray, wide: bool
) -> tuple[list[str], list[list[object]]]:
    """A column for each class or, if those would be too many to print, each row's extremes."""
    classes = [as_text(label) for label in model._output_names()]
    if wide or len(classes) <= _CLASS_COLUMNS:
        return classes, values.tolist()
    cells = [
        [np.count_nonzero(row), row.max(), classes[row.argmax()], row.min(), classes[row.argmin()]]
        for row in values
    ]
    return ["non-zero", "highest", "in class", "lowest", "in class"], cells


def grid_table(
    path: Path, columns: Mapping[str, np.ndarray], marks: Mapping[str, Index]
) -> TextTable:
    """Points spread along the first axis through the first mark, and the marked points."""
    grid, shape = path.grid, path.shape
    through = next(iter(marks.values()), tuple(size // 2 for size in shape))
    points = {(i, *through[1:]) for i in spread(shape[0], _GRID_ROWS)} if shape else {()}
    counts = {"features": path.n_selected}
    if path._stored.values.ndim == 2:
        counts["parameters"] = path.n_nonzero
    cells = {**grid, **counts, **columns}
    if "se" in columns:
        pairs = [
            to_error(se, mean, se)
            for mean, se in zip(*map(np.ravel, columns.values()), strict=True)
        ]
        for name, figures in zip(columns, zip(*pairs, strict=True), strict=True):
            cells[name] = np.fromiter(figures, object).reshape(shape)
    rows = [
        [
            point[0] if len(point) == 1 else ", ".join(map(str, point)),
            *(np.asarray(values)[point] for values in cells.values()),
            ", ".join(name for name, marked in marks.items() if marked == point),
        ]
        for point in sorted(points | set(marks.values()))
    ]
    skip = 0 if shape else 1  # a single fit has no index
    return TextTable(["index", *cells, ""][skip:], [row[skip:] for row in rows])


def at_point(path: Path, index: Index) -> str:
    """For example " at l1.strength = 0.1". Without a grid it is empty."""
    values = [f"{key} = {number(values[index])}" for key, values in path.grid.items()]
    return f" at {', '.join(values)}" if values else ""


def with_se(mean: float, se: float) -> str:
    """A score, and its standard error if it has one."""
    return (
        number(mean) if np.isnan(se) else "{} (se {})".format(*map(number, to_error(se, mean, se)))
    )


def metric_name(cv: CrossValidation) -> str:
    name = f"{metric_label(cv.metric)} ({'higher' if cv.higher_is_better else 'lower'} is better)"
    return name + ", with the classes weighted equally" * (cv._balancing is not None)


def scoring_notes(cv: CrossValidation) -> list[str]:
    """How the scores came about, where that is unusual."""
    note = f"Some folds are too small for {cv.metric}, so the held-out predictions were pooled."
    return [note] * (cv.pooled and cv.metric != "r2") + early_end_notes(cv)


def early_end_notes(cv: CrossValidation, grid: str = "The grid") -> list[str]:
    if cv._whole_size is None:
        return []
    return [
        f"{grid} ended early, after {cv.mean.size} of {cv._whole_size} points, as the score had "
        "clearly turned."
    ]


def status_notes(status: np.ndarray, fits: str = "fits") -> list[str]:
    """A note on each way in which some of these fits failed."""
    counts = {problem: int((status == code).sum()) for code, problem in _PROBLEMS.items()}
    if status.size == 1:
        return [f"The fit {problem}." for problem, count in counts.items() if count]
    return [f"{n} of {status.size} {fits} {problem}." for problem, n in counts.items() if n]


def edge_notes(path: Path, best: Index) -> list[str]:
    """Say so when a weaker penalty than any tried might have been better."""
    notes = []
    for axis, (key, values) in enumerate(path.grid.items()):
        line = values[(*best[:axis], slice(None), *best[axis + 1 :])]
        if key.endswith(".strength") and len(line) > 2 and 0 < values[best] == line.min():
            notes.append(f"The best {key} is the smallest tried; a smaller one may be better.")
    return notes


def folds_text(cv: CrossValidation) -> str:
    folds = counted(len(cv.fold_weights) // cv.repeats, "fold")
    return folds if cv.repeats == 1 else f"{cv.repeats} repeats of {folds}"


def rounded_p(p_value: float) -> float:
    """Rounded to the two digits that a p-value deserves, unless that would carry it over 0.05."""
    rounded = float(f"{p_value:.2g}")
    return p_value if rounded == 0.05 else rounded
