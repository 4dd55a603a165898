"""Write one small file of each kind of result, for every later release to open.

Run `python -m tests.saved.make_files` when the format changes or gains a kind. It writes only the
files that are missing.
"""

import json
from pathlib import Path

import numpy as np

import fusedlogit as fl
from fusedlogit import assess
from fusedlogit._results.saving.archive import FORMAT
from fusedlogit.datasets import simulate_survival

FOLDER = Path(__file__).parent
KINDS = ["model", "cox_model", "path", "cross_validation", "selection", "tuning"]
KINDS += ["nested_cross_validation", "learning_curve", "selection_frequency", "outliers"]
ARRAYS = ["lambdas", "mean", "se", "scores", "fold_scores", "n_selected", "sizes", "n_rows"]
ARRAYS += ["frequency", "rows", "deviance", "observed", "fitted"]


def study():
    """A table with factors, and a response of each type."""
    data = simulate_survival(60, 4, n_informative=2)
    table = data.X.assign(time=data.y.time, event=data.y.event)
    return table.assign(outcome=np.where(table["event"] == 1, "relapse", "free"))


def fit(kind: str):
    table = study()
    genes, y, grid = table.filter(like="gene"), table["outcome"], fl.Grid([0.1, 0.03, 0.01])
    match kind:
        case "model":
            return fl.fit(table, "outcome ~ grade + er * gene1 + scale(np.log(age))", fl.L1(0.01))
        case "cox_model":
            return fl.fit(table, "Surv(time, event) ~ . - outcome", fl.L1(0.02), unpenalized="er")
        case "path":
            return fl.path(genes, table["grade"], fl.SparseGroup(fl.Grid(3), fl.Grid([0.2, 0.8])))
        case "cross_validation":
            smooth = fl.Smooth(0.1, chains={"gene1": "a", "gene2": "a", "gene3": "b", "gene4": "b"})
            return fl.cross_validate(genes, y, fl.L1(grid) + smooth, folds=3)
        case "selection":
            return fl.select(genes, y, fl.L1(grid))
        case "tuning":
            return fl.tune(genes, y, fl.L1(0.05), folds=3, steps=3)
        case "nested_cross_validation":
            return assess.nested_cross_validate(genes, y, fl.L1(grid), folds=3, inner_folds=2)
        case "learning_curve":
            return assess.learning_curve(genes, y, fl.L1(0.03), sizes=[0.5, 1], folds=3)
        case "selection_frequency":
            return assess.selection_frequency(genes, y, fl.L1(grid), subsamples=5)
        case "outliers":
            return assess.rank_outliers(fit("model"), table)


def observe(result, table) -> dict:
    """What a user reads from a result, as JSON values."""
    values = {name: getattr(result, name) for name in ARRAYS if hasattr(result, name)}
    values |= getattr(result, "history", {}) | getattr(result, "chosen", {})
    match result:
        case fl.Model():
            values |= _observe_model(result, table)
        case fl.Path():
            values |= {"coefs": result.coef} | _observe_model(result[-1, -1], table)
        case assess.Outliers():
            values |= _observe_model(result.model, table)
        case assess.SelectionFrequency():
            values |= _observe_model(result.path[-1], table)
        case _ if hasattr(result, "best"):
            values |= _observe_model(result.best(), table)
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def _observe_model(model, table) -> dict:
    values = {name: getattr(model, name) for name in ("coef", "intercept", "feature_names")}
    values |= {"eta": model.decision_function(table), "predicted": model.predict(table)}
    if isinstance(model.loss, fl.Cox):
        values["survival"] = model.predict_survival(table, [2, 5])
    return values


if __name__ == "__main__":
    folder, rows = FOLDER / f"format{FORMAT}", study().head(3)
    record = folder / "expected.json"
    if not folder.exists():
        folder.mkdir()
        record.write_text("{}")
        rows.to_csv(folder / "rows.csv", index=False)
    expected = json.loads(record.read_text())
    for kind in KINDS:
        if kind not in expected:
            result = fit(kind)
            result.save(folder / f"{kind}.npz")
            expected[kind] = observe(result, rows)
    record.write_text(json.dumps(expected) + "\n")
