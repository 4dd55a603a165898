"""Write one small file of each kind of result, for every later release to open.

Run `python -m tests.saved.make_files` when the format changes or gains a kind. It writes only the
files that are missing.
"""

import json
from pathlib import Path

import numpy as np

import fusedlogit as fl
from fusedlogit import assess
from fusedlogit._views.saving.archive import FORMAT
from fusedlogit.datasets import simulate_survival

FOLDER = Path(__file__).parent
KINDS = ["model", "cox_model", "path", "cross_validation", "selection", "tuning"]
KINDS += ["nested_cross_validation", "learning_curve", "selection_frequency", "outliers"]
KINDS += ["comparison", "permutation_test", "inference", "imputed_model", "cox_cross_validation"]
KINDS += ["grouped_cross_validation", "tuned_weights"]
KINDS += ["filtered_model", "competing_cross_validation", "validation", "proportional_hazards"]
ARRAYS = ["lambdas", "mean", "se", "scores", "fold_scores", "n_selected", "sizes", "n_rows"]
ARRAYS += ["frequency", "rows", "deviance", "observed", "fitted"]
ARRAYS += ["null_scores", "estimate", "low", "high", "p_value", "gain", "chi_squared"]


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
        case "comparison":
            candidates = {"one gene": {"penalty": fl.L1(fl.Grid(3)), "max_features": 1}, "all": {}}
            return assess.compare(genes, y, candidates, folds=3, repeats=2, inner_folds=2)
        case "permutation_test":
            return assess.permutation_test(genes, y, fl.L1(grid), permutations=4, folds=3)
        case "inference":
            return assess.infer(table, "grade ~ er + gene1")
        case "imputed_model":
            holed = table.mask(np.arange(table.size).reshape(table.shape) % 23 == 5)
            return fl.fit(holed[["er", *genes]], y, fl.L1(0.01), missing="impute")
        case "cox_cross_validation":
            survival = fl.Surv(table["time"], table["event"])
            return fl.cross_validate(genes, survival, fl.L1(grid), folds=3, repeats=2)
        case "grouped_cross_validation":
            holed = genes.assign(gene1=genes["gene1"].mask(np.arange(60) == 7))
            same = {"groups": np.arange(60) // 2, "weights": "balanced", "missing": "drop"}
            return fl.cross_validate(holed, y, fl.L1(grid), folds="loo", metric="auc", **same)
        case "tuned_weights":
            return fl.tune(genes, y, fl.L1(0.05, weights={"gene2": 2.0}), folds=3, steps=3)
        case "filtered_model":
            blocks = fl.L1(0.01, weights=spreads, on="gene*") + fl.L2(0.1, on=["age"])
            return fl.fit(table[["age", *genes]], y, blocks, preprocess=fl.TopFeatures(3, "score"))
        case "competing_cross_validation":
            causes = fl.Surv(table["time"], table["event"] * (1 + np.arange(60) % 2), cause=2)
            return fl.cross_validate(genes, causes, fl.L1(grid), folds=3)
        case "validation":
            clinical = fl.fit(table, "Surv(time, event) ~ age")
            return assess.validate(fit("cox_model"), table[:40], against=clinical, at=3)
        case "proportional_hazards":
            return assess.proportional_hazards(fit("cox_model"), table)


def spreads(X, y, weights):
    return X.std(axis=0)


def observe(result, table) -> dict:
    """What a user reads from a result, as JSON values."""
    values = {name: getattr(result, name) for name in ARRAYS if hasattr(result, name)}
    values = {name: value for name, value in values.items() if value is not None}
    values |= getattr(result, "history", {}) | getattr(result, "chosen", {})
    if baseline := getattr(result, "baseline", None):
        values["baseline"] = [baseline.mean, baseline.se]
    match result:
        case fl.Model():
            values |= _observe_model(result, table)
            if result._schema.fills is not None:
                values["filled"] = result.decision_function(table.assign(gene1=np.nan))
        case assess.Comparison():
            values = {"mean": [*result.mean.values()], "se": [*result.se.values()]}
            values |= {"names": result.names, "difference": result.difference(*result.names[:2])}
            values["probabilities"] = result.results[result.names[0]].predict_proba()[:3]
        case fl.CrossValidation() if isinstance(result.path.loss, fl.Cox):
            values |= _observe_model(result.best(), table)
            values["held_out_survival"] = result.predict_survival(2)[:3]
        case fl.Path():
            values |= {"coefs": result.coef} | _observe_model(result[-1, -1], table)
        case assess.Validation():
            values = result.scores | {"difference": result.difference("c_index")}
            values["benefit"] = result.net_benefit.model
        case assess.Outliers():
            values |= _observe_model(result.model, table)
        case assess.SelectionFrequency():
            values |= _observe_model(result.path[-1], table)
            values["stable"] = result.selected(0.6, max_false=4)
        case _ if hasattr(result, "best"):
            values |= _observe_model(result.best(), table)
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def _observe_model(model, table) -> dict:
    values = {name: getattr(model, name) for name in ("coef", "intercept", "feature_names")}
    values |= {"eta": model.decision_function(table), "predicted": model.predict(table)}
    if isinstance(model.loss, fl.Cox):
        values["survival"] = model.predict_survival(table, [2, 5])
    return values


def write(folder: Path) -> None:
    rows, record = study().head(3), folder / "expected.json"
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


if __name__ == "__main__":
    write(FOLDER / f"format{FORMAT}")
