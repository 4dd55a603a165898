"""What each result shows when it is printed."""

import numpy as np

from fusedlogit._display.canvas import spread
from fusedlogit._display.printout import Printout, TextTable, counted, number
from fusedlogit._results import CrossValidation, Model, Path
from fusedlogit._results.selection import Selection
from fusedlogit._results.tuning import Tuning
from fusedlogit._views import describing


def of_model(model: Model, limit: int | None = 15) -> Printout:
    facts = describing.setting(model) | {
        "selected": describing.selection_size(model),
        "objective": f"{model.objective:.6g} (log-likelihood {model.log_likelihood:.6g})",
        "status": f"{model.status.name.lower()} (optimality {model.optimality:.1e})",
    }
    table = describing.coefficient_table(model, limit)
    notes = describing.status_notes(np.array(model.status))
    notes += ["summary() lists every selected feature."] * bool(table.omitted)
    return Printout("Model", facts, [table] if table.rows else [], notes)


def of_path(path: Path) -> Printout:
    columns = {"objective": path.objective, "log-likelihood": path.log_likelihood}
    table, size = describing.grid_table(path, columns, {}), " x ".join(map(str, path.shape)) or "1"
    title, notes = f"Path of {size} fit{'s' * (size != '1')}", describing.status_notes(path.status)
    return Printout(title, describing.setting(path), [table], notes)


def of_cross_validation(cv: CrossValidation) -> Printout:
    path, folds = cv.path, len(cv.fold_weights) // cv.repeats
    conclusion = describing.conclusion(cv)
    facts = {} if conclusion is None else {"conclusion": conclusion}
    facts["metric"] = describing.metric_name(cv)
    marks, notes = cv._marks(), []
    for name, index in marks.items():
        score = describing.with_se(cv.mean[index], cv.se[index])
        facts[name if index else "score"] = score + describing.at_point(path, index)
    if (baseline := cv.baseline) is not None:
        facts[baseline.name] = describing.with_se(baseline.mean, baseline.se)
    if marks:
        best = marks["best"]
        facts["selected at best" if best else "selected"] = describing.selected_names(path[best])
        notes += describing.edge_notes(path, best)
    facts |= describing.setting(path)
    notes += describing.scoring_notes(cv)
    if unscored := int((~np.isfinite(cv.mean) & path._eligible).sum()):
        notes.append(f"The score is not finite at {counted(unscored, 'grid point')}.")
    notes += describing.status_notes(path.status, "fits on all rows")
    notes += describing.status_notes(cv.fold_status, "fits in the folds")
    if cv.mean.size > 1:
        notes.append(
            "The best score is optimistic, because it was used to choose the penalty. The gain "
            "allows for that."
        )
    tables = [describing.grid_table(path, {cv.metric: cv.mean, "se": cv.se}, marks)]
    leave_one_out = cv._splits.labels is not None and folds == len(cv.weights)
    title = "leave-one-out" if leave_one_out else counted(folds, "fold")
    title += f", repeated {cv.repeats} times" * (cv.repeats > 1)
    return Printout(f"Cross-validation, {title}", facts, tables if path.shape else [], notes)


def of_selection(selection: Selection) -> Printout:
    path, scores = selection.path, np.asarray(selection.scores)
    facts, marks, notes = describing.setting(path), selection._marks(), []
    if marks:
        best = marks["best"]
        facts["best"] = number(scores[best]) + describing.at_point(path, best)
        facts["selected at best"] = describing.selected_names(path[best])
        notes += describing.edge_notes(path, best)
    table = describing.grid_table(path, {"df": selection.df, selection.criterion: scores}, marks)
    notes += describing.status_notes(path.status)
    return Printout(f"Selection by {selection.criterion}", facts, [table], notes)


def of_tuning(tuning: Tuning) -> Printout:
    model, loss = tuning.model, np.asarray(tuning.history["loss"])
    columns = {key: v for key, v in tuning.history.items() if key != "loss" and np.ndim(v) == 1}
    best = int(np.argmin(np.nan_to_num(loss, nan=np.inf)))
    rows = [
        [step, *(v[step] for v in columns.values()), loss[step], "best" * (step == best)]
        for step in sorted({best, *spread(len(loss), 8)})
    ]
    facts = describing.setting(model)
    for key, factors in (tuning._moved or {}).items():
        span = f"from {number(factors.min())} to {number(factors.max())}"
        facts[key] = f"{counted(factors.size, 'weight')} moved, by factors {span}"
    start = f"from {number(loss[0])} at the start"
    facts["tuned score"] = f"{tuning.metric} {number(loss[best])}, {start}"
    facts["selected"] = describing.selected_names(model)
    notes = describing.status_notes(np.array(model.status))
    notes.append(
        "The same folds steered the search, so the tuned score does not say how the model will do "
        "on new rows. With many weights it is far too good, even on noise."
    )
    table = TextTable(["step", *columns, tuning.metric, ""], rows)
    return Printout(f"Tuning, {counted(len(loss), 'step')}", facts, [table], notes)
