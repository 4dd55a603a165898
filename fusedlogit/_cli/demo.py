"""`fusedlogit demo`: a lasso study of the Wisconsin breast cancer data."""

import io
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fusedlogit as fl
from fusedlogit._cli.console import Console
from fusedlogit._cli.export import REPORT, model_file_names, model_files
from fusedlogit._cli.outputs import check_destination, write_files
from fusedlogit._cli.printouts import describe
from fusedlogit._cli.report import render
from fusedlogit._cli.study import Study
from fusedlogit._data import prepare
from fusedlogit._display.printout import Printout, TextTable
from fusedlogit._display.spreadsheet import encoded
from fusedlogit._errors import holding_warnings

_RESPONSE = "diagnosis"
_PLOTS = ("cross_validation.png", "path.png", "coefficients.png", "roc.png")


def run(arguments: Namespace, console: Console) -> None:
    folder = Path(arguments.out)
    check_destination(folder, (*model_file_names(""), REPORT, *_PLOTS), ())
    train, test = split(fl.datasets.load_wdbc())
    console.say(
        "Is a breast mass malignant (M) or benign (B)? The Wisconsin data describes its cell "
        f"nuclei.\n{len(train)} masses train the models, and {len(test)} others test them.\n"
    )
    penalty = fl.L1(fl.Grid(30, min_ratio=math.exp(-6)))
    cv = fl.cross_validate(train, _RESPONSE, penalty, folds=5, metric="auc")
    lasso = cv.best()
    console.show(cv, end="\n\n")
    with holding_warnings():  # the table says which fits are separated
        models = {
            "lasso": lasso,
            "its features, refitted": fl.fit(train[[_RESPONSE, *lasso.selected]], _RESPONSE),
            "all features, no penalty": fl.fit(train, _RESPONSE),
        }
    console.show(_comparison(models, test).text())

    read = {"data": "Wisconsin Diagnostic Breast Cancer (Street, Wolberg and Mangasarian, 1993)"}
    read |= describe(prepare(train, _RESPONSE))
    page = render({"": Study(lasso, cv)}, None, read, console, arguments.typed)
    files = model_files(lasso, "", None, console) | {REPORT: encoded(REPORT, page)}
    write_files(folder, files | _plots(cv, models, test))
    console.say(f"\nThe plots, the model and report.html are in {folder}.")


def split(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """80% of each class for training, and the rest for testing."""
    rng, labels = np.random.default_rng(0), table[_RESPONSE].to_numpy()
    held_out = np.zeros(len(table), dtype=bool)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        held_out[rng.permutation(rows)[: round(len(rows) / 5)]] = True
    return table.loc[~held_out], table.loc[held_out]


def _comparison(models: dict[str, fl.Model], test: pd.DataFrame) -> Printout:
    rows, notes, truth = [], [], test[_RESPONSE].to_numpy()
    for name, model in models.items():
        table = fl.metrics.confusion_table(truth, model.predict(test), classes=model.classes)
        auc = model.score(test, metric="auc")
        rows.append([name, model.n_selected, auc, table.sensitivity, table.specificity])
        if model.status.name == "SEPARATED":
            notes.append(
                f"With {name}, the training classes are separable: the likelihood has no maximum, "
                "and the coefficients only give a direction."
            )
    header = ["model", "features", "AUC", "sensitivity", "specificity"]
    title = f"On the {len(test)} test rows (the positive class is M)"
    return Printout(title, tables=[TextTable(header, rows)], notes=notes)


def _plots(
    cv: fl.CrossValidation, models: dict[str, fl.Model], test: pd.DataFrame
) -> dict[str, bytes]:
    import matplotlib.pyplot as plt

    roc = None
    for name, model in models.items():
        curve = fl.metrics.roc(test[_RESPONSE].to_numpy(), model.decision_function(test))
        roc = curve.plot(roc, label=name)
    assert roc is not None
    images = {}
    for name, ax in zip(_PLOTS, (cv.plot(), cv.path.plot(), cv.best().plot(), roc), strict=True):
        figure: Any = ax.figure
        figure.savefig(image := io.BytesIO(), format="png", dpi=120)
        plt.close(figure)
        images[name] = image.getvalue()
    return images
