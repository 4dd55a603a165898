"""From the files of blocks to a model that is validated on another cohort."""

import html
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_cli import GENES, assert_same, run, table  # noqa: F401

import fusedlogit as fl
from fusedlogit import assess

# ruff: noqa: F811


def page(folder):
    return html.unescape(Path(folder, "report.html").read_text(encoding="utf-8"))


@pytest.fixture
def blocks(table):
    table[GENES[:5]].to_csv("mrna.csv")
    table[GENES[5:]].set_axis(GENES[:3], axis=1)[::-1].to_csv("mirna.csv")
    table[["ill"]].sample(frac=1, random_state=0).to_csv("clinical.csv")
    return fl.read({"mrna": "mrna.csv", "mirna": "mirna.csv"}, samples="clinical.csv")


def test_blocks_are_joined_by_sample(blocks, table):
    assert list(blocks)[:2] == ["ill", "mrna.g0"] and list(blocks)[-1] == "mirna.g2"
    assert_allclose(blocks.iloc[:, 1:], table[GENES])
    assert blocks["ill"].tolist() == table["ill"].tolist()
    table[GENES[5:]].assign(name=table.index)[::-1].to_csv("mirna.csv", index=False)
    assert_allclose(fl.read({"mrna": "mrna.csv", "mirna": "mirna.csv"}), table[GENES])
    table[GENES[5:]][1:].to_csv("mirna.csv")
    with pytest.raises(fl.InputError, match="P0"):
        fl.read({"mrna": "mrna.csv", "mirna": "mirna.csv"})


@pytest.mark.parametrize("in_rows", [False, True])
def test_repeated_genes_are_collapsed(in_rows, table):
    probes = (table[GENES[:5]] * [1, 1, 3, 5, 1]).set_axis(["A", "B", "A", "B", "C"], axis=1)
    probes.iloc[4, 0] = np.nan
    (probes.T if in_rows else probes).to_csv("probes.csv")

    def read(rule):
        return fl.read("probes.csv", features_in_rows=in_rows, duplicates=rule)

    assert_allclose(read("mean"), probes.T.groupby(level=0).mean().T)
    assert_allclose(read("most_variable"), probes.iloc[:, 2:])
    assert read("number").shape == (60, 5)
    with pytest.raises(fl.InputError, match="duplicates"):
        read(None)


def test_steps_and_a_missing_response_from_the_command_line(table, run):
    holed = table[["ill", *GENES]].copy()
    holed.iloc[3, 0], holed.iloc[5, 2] = None, np.nan
    holed.to_csv("holed.csv")
    command = "fit holed.csv --response ill --l1 0.005 --filter score:4 --adaptive --missing impute"
    assert "--missing-response drop" in run(command, 2).err
    printed = json.loads(run(f"{command} --missing-response drop --json").out)
    same = {"preprocess": fl.TopFeatures(4, "score"), "missing": "impute"}
    assert_same(printed, fl.fit(holed.drop("P3"), "ill", fl.L1(0.005, weights="adaptive"), **same))


def test_a_cohort_without_a_feature_is_cured_by_training_on_shared_columns(table, run):
    table[["ill", *GENES[1:]]].to_csv("other.csv")
    train = "fit data.csv --response ill --l1 0.02 --out out"
    run(train)
    refusal = run("validate out other.csv", 2).err
    assert "'g0'" in refusal and "--columns-of" in refusal
    run(f"{train} --columns-of other.csv")
    run("fit data.csv --response 'ill ~ g1' --out clinical")
    printed = json.loads(run("validate out other.csv --against clinical --json --out judged").out)
    expected = assess.validate(fl.fit(table[["ill", *GENES[1:]]], "ill", fl.L1(0.02)), table)
    assert_allclose(fl.load("judged/validation.npz").scores["auc"], expected.scores["auc"])
    assert printed["scores"]["auc"]["estimate"] == pytest.approx(expected.scores["auc"].estimate)
    assert all(words in page("judged") for words in ("AUC", "Calibration", "net benefit"))
    assert "makes the same predictions" in run("validate out other.csv --against out").out
    assert "would be lost" in run("validate out other.csv --out out", 2).err


@pytest.mark.slow
def test_each_block_gets_a_strength(blocks, run):
    files = "mrna=mrna.csv mirna=mirna.csv --samples clinical.csv"
    printed = run(f"cv {files} --response ill --by-block --folds 3 --out out").out
    model = fl.load("out/model.npz")
    assert "Held-out AUC" in printed
    assert "l1_mrna.strength" in printed and "l1_mirna" not in page("out").split("<footer")[0]
    run(f"validate out {files} --out judged")
    assert fl.load("judged/validation.npz").predictions.shape == (60,)
    assert list(model.feature_names) == list(blocks)[1:]


@pytest.mark.slow
def test_a_survival_report_has_competing_risks_and_the_test_of_proportional_hazards(table, run):
    table.assign(event=np.arange(60) % 3).to_csv("all.csv")
    run("fit all.csv --response 'Surv(time, event, cause=2) ~ g0 + g5' --out competing")
    assert "cumulative incidence" in Path("competing/equation.csv").read_text(encoding="utf-8")
    run("validate competing all.csv --at 1 --out judged")
    assert "C-index" in page("judged")
    table.to_csv("all.csv")
    run("fit all.csv --response 'Surv(time, event) ~ g0 + g5' --out out")
    assert "roportional hazards" in page("out")
