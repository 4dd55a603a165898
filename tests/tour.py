"""A short study that touches every dependency. `.ci/lowest` runs it on their lowest versions."""

import contextlib
import io
import tempfile
from pathlib import Path

import jax
import numpy as np
import optax
import tqdm  # noqa: F401  Only a terminal would import it.
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import fusedlogit as fl
from fusedlogit._cli import main

table = fl.datasets.load_wdbc()
X, y = table.iloc[:, 1:4].to_numpy(), (table["diagnosis"] == table["diagnosis"][0]).to_numpy()
X = (X - X.mean(0)) / X.std(0)

cv = fl.cross_validate(table, "diagnosis", fl.L1(fl.Grid(10, 0.01)), metric="auc")
assert cv.mean.max() > 0.99
with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
    folder = Path(name)
    table.to_parquet(folder / "table.parquet")
    table.to_excel(folder / "table.xlsx", index=False)
    for kind in ("parquet", "xlsx"):
        main(
            ["cv", f"{folder}/table.{kind}", "--response", "diagnosis", "--out", f"{folder}/{kind}"]
        )
        assert "image/svg" in (folder / kind / "report.html").read_text(encoding="utf-8")
    cv.save(folder / "cv.npz")
    assert_allclose(fl.load(folder / "cv.npz").mean, cv.mean)

model = fl.fit(X, y, fl.L1(0.02))
residual = model.predict_proba(X)[:, 1] - y
assert_allclose(np.abs(residual @ X / len(y)).max(), 0.02, rtol=1e-6)
columns = {"y": y, "a": X[:, 0], "b": X[:, 1], "c": X[:, 2]}
assert_allclose(fl.fit(columns, "y ~ a + I(2 * b) + c", fl.L1(0.02)).objective, model.objective)
assert cross_val_score(fl.sklearn.FusedLogitClassifier(fl.L1(0.02)), X, y, cv=2).min() > 0.8

slope = jax.grad(lambda strength: fl.solve(X, y, fl.L1(strength)).objective)(0.02)
assert_allclose(slope, np.abs(model.coef).sum(), rtol=1e-2)
losses = fl.tune(X, y, fl.L1(0.02), optimizer=optax.adam(0.3), steps=2).history["loss"]
assert losses[-1] < losses[0]
