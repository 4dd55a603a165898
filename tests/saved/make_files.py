"""Write one small file of each kind of result, for every later release to open.

Run `python -m tests.saved.make_files` once when the format changes. It refuses to touch the
files of a format that exists.
"""

import json
from pathlib import Path

import numpy as np

import fusedlogit as fl
from fusedlogit._results.saving.archive import FORMAT
from fusedlogit.datasets import simulate_survival

FOLDER = Path(__file__).parent
KINDS = ["model", "cox_model", "path", "cross_validation", "selection", "tuning"]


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


def observe(result, table) -> dict:
    """What a user reads from a result, as JSON values."""
    if isinstance(result, fl.Path):
        model, values = result[-1, -1], {"coefs": result.coef, "lambdas": result.lambdas}
    elif isinstance(result, fl.Model):
        model, values = result, {}
    else:
        model = result.best()
        values = {n: getattr(result, n) for n in ("mean", "se", "scores") if hasattr(result, n)}
        values |= getattr(result, "history", {})
    values |= {name: getattr(model, name) for name in ("coef", "intercept", "feature_names")}
    values |= {"eta": model.decision_function(table), "predicted": model.predict(table)}
    if isinstance(model.loss, fl.Cox):
        values["survival"] = model.predict_survival(table, [2, 5])
    return {name: np.asarray(value).tolist() for name, value in values.items()}


if __name__ == "__main__":
    results, rows = {kind: fit(kind) for kind in KINDS}, study().head(3)
    folder = FOLDER / f"format{FORMAT}"
    folder.mkdir()
    for name, result in results.items():
        result.save(folder / f"{name}.npz")
    expected = {name: observe(result, rows) for name, result in results.items()}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    rows.to_csv(folder / "rows.csv", index=False)
