"""The flags for holes, signatures and assessment give what Python gives."""

import html
import io
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_cli import CHAINS, GENES, assert_same, run, table  # noqa: F401

import fusedlogit as fl
from fusedlogit import assess, metrics
from fusedlogit._cli.export import file_stems

# ruff: noqa: F811

LASSO, STRENGTHS = fl.L1(fl.Grid([0.2, 0.05, 0.01])), "--l1 0.2,0.05,0.01"
SURVIVAL = "Surv(time, event) ~ "


def page(folder="out"):
    return html.unescape(Path(folder, "report.html").read_text(encoding="utf-8"))


@pytest.fixture
def holed(table):
    holed = table[["ill", *GENES[:6], "site"]].assign(site="site " + table["site"])
    holed.iloc[[3, 9], 1], holed.iloc[5, 7] = np.nan, None
    holed.to_csv("holed.csv", na_rep="NA")
    return holed


def test_missing_values_are_refused_filled_or_dropped(holed, run):
    command = "fit holed.csv --response ill --l1 0.02 --json"
    refusal = run(command, 2).err
    assert "'g0' has a missing value ('NA') in row 5" in refusal and "--missing impute" in refusal
    printed = json.loads(run(f"{command} --missing impute --out out").out)
    model = fl.fit(holed, "ill", fl.L1(0.02), missing="impute")
    assert_same(printed, model)
    assert printed["filled_cells"] == 2 and "2 numbers filled" in page()
    predicted = pd.read_csv(io.StringIO(run("predict out holed.csv").out))
    np.testing.assert_allclose(predicted["probability_yes"], model.predict_proba(holed)[:, 1])

    holed.iloc[20, 0] = None
    holed.T.to_csv("holed.csv")
    command += " --features-in-rows"
    assert "'ill' has a missing value" in run(f"{command} --missing impute", 2).err
    output = run(f"{command} --missing drop")
    assert_same(json.loads(output.out), fl.fit(holed.dropna(), "ill", fl.L1(0.02)))
    assert "4 incomplete rows dropped" in output.err


def test_numbered_levels_may_have_holes(holed, run):
    holed["site"] = holed["site"].map({"site 1": 1, "site 2": 2, "site X": 3}).astype("Int64")
    holed.to_csv("holed.csv")
    run("fit holed.csv --response ill --l1 0.001 --factors site --missing impute --out out")
    typed = holed.astype({"site": "category"})
    model = fl.fit(typed, "ill", fl.L1(0.001), missing="impute")
    assert any(name.startswith("site") for name in model.selected)
    predicted = pd.read_csv(io.StringIO(run("predict out holed.csv").out))
    np.testing.assert_allclose(predicted["probability_yes"], model.predict_proba(typed)[:, 1])


def test_a_column_with_holes_is_still_checked(holed, run):
    holed.astype({"g0": object}).replace({holed["g0"].iloc[10]: "n.d."}).to_csv("holed.csv")
    assert "row 12 has 'n.d.'" in run("fit holed.csv --response ill --missing impute", 2).err


def test_a_signature_predicts_from_its_own_columns(table, run):
    printed = json.loads(
        run(
            f"cv data.csv --response ill {STRENGTHS} --folds 3 --max-features 2 --json --out out"
        ).out
    )
    model = fl.cross_validate(table[GENES], table["ill"], LASSO, folds=3, max_features=2).best()
    assert_same(printed, model)
    assert 0 < model.n_selected <= 2
    table[model.selected].to_csv("panel.csv")
    predicted = pd.read_csv(io.StringIO(run("predict out panel.csv").out))
    np.testing.assert_allclose(predicted["probability_yes"], model.predict_proba(table)[:, 1])


def test_nested_scores_intervals_and_abstention(table, run):
    flags = "--folds 3 --repeats 2 --nested --intervals --min-confidence 0.6 --weights balanced"
    printed = json.loads(
        run(f"cv data.csv --response ill {STRENGTHS} {flags} --json --out out").out
    )
    X, y = table[GENES], table["ill"]
    nested = assess.nested_cross_validate(X, y, LASSO, folds=3, repeats=2, weights="balanced")
    assert_same(printed, nested.best())
    assert printed["nested"]["score"] == pytest.approx(nested.mean)
    assert printed["baseline"]["score"] == pytest.approx(2 * np.log(2), abs=0.01)
    probability = nested.predict_proba()
    answered = probability.max(axis=1) >= 0.6
    wrong = (probability[:, 1] > 0.5) != (y == "yes")
    expected = {"min_confidence": 0.6, "answered": answered.mean(), "error": wrong[answered].mean()}
    assert printed["abstention"] == pytest.approx(expected)
    inference = assess.infer(X, y, LASSO, weights="balanced")
    assert printed["intervals"]["low"]["g0"] == pytest.approx(inference.low[0])
    for text in (printed["conclusion"], "nested deviance", "Odds ratios", "(abstained)"):
        assert text in page()


def test_noise_is_called_noise(table, run):
    table[GENES].assign(ill=np.arange(60) % 2).to_csv("noise.csv")
    out = run(f"cv noise.csv --response ill {STRENGTHS} --folds 3 --out out").out
    assert "These data do not show that the features help" in page()
    assert out.splitlines()[1].startswith("  conclusion")
    assert "features help to predict" in run(f"cv data.csv --response ill {STRENGTHS}").out


def test_regions_in_megabases(table, run):
    probes = pd.DataFrame(
        {"chromosome": CHAINS, "kb": dict(zip(GENES, [1500, 2500, 4000, 9000] * 2, strict=True))}
    )
    probes.to_csv("chains.csv")
    flags = "--l1 0.02 --fused 0.02 --chains chains.csv --positions kb --position-unit kb --folds 3"
    printed = json.loads(
        run(f"cv data.csv --response ill {flags} --stability --json --out out").out
    )
    X, y, penalty = table[GENES], table["ill"], fl.L1(0.02) + fl.Fused(0.02, CHAINS)
    stability = assess.selection_frequency(X, y, penalty)
    summary = fl.fit(X, y, penalty).summary(positions=probes["kb"] / 1000, stability=stability)
    written = pd.read_csv("out/regions.csv")
    expected = [
        [r.from_position, r.to_position, r.sign, r.stability, r.at_end]
        for r in summary.signed_regions
    ]
    assert (
        written[["from_Mb", "to_Mb", "sign", "stability", "at_end"]].to_numpy().tolist() == expected
    )
    assert set(written["sign"]) == {-1, 1} and len(printed["regions"]) == len(written)
    assert "pays for one jump" in page() and "columns not standardized" in page()
    assert "not from this run" in run("fit data.csv --response ill --l1 0.1 --out out").err


@pytest.mark.slow
def test_compare(table, run):
    table = table[["time", "event", *GENES]]
    table.to_csv("some.csv")
    output = run(
        f"compare some.csv --response '{SURVIVAL}.' --folds 3 --at 1 --json --out out "
        f"--model \"<b>clinical=--response '{SURVIVAL}g0'\" "
        f"--model 'a/b=--unpenalized g0 {STRENGTHS} --drop g7 --rule 1se'"
    )
    candidates = {
        "<b>clinical": {"y": SURVIVAL + "g0"},
        "a/b": {"y": SURVIVAL + ". - g7", "penalty": LASSO, "unpenalized": ["g0"], "rule": "1se"},
    }
    printed, expected = json.loads(output.out), assess.compare(table, None, candidates, folds=3)
    assert printed["mean"] == pytest.approx(expected.mean)
    pair = {"model": "a/b", "against": "<b>clinical"}
    assert printed["differences"][-1] == pytest.approx(
        pair | expected.difference(*pair.values())._asdict()
    )
    nested, own = expected.results["a/b"], printed["models"]["a/b"]
    assert own["n_features"] == 7 and "60 rows, columns standardized" in page()
    survival = nested.predict_survival(1)
    assert own["at"]["brier"] == pytest.approx(metrics.brier_at(nested.y, survival, 1))
    assert own["at"]["auc"] == pytest.approx(nested.at_time(1).auc)
    np.testing.assert_allclose(fl.load("out/model-a-b.npz").coef, nested.best().coef)
    assert len(os.listdir("out")) == 7 and "<b>clinical: the model" in page()
    assert "<b>" not in Path("out/report.html").read_text(encoding="utf-8")


def test_models_get_files_of_their_own():
    stems = file_stems(["L1", "l1", "../..", "l1-2"])
    assert list(stems.values()) == ["-L1", "-l1-2", "-model", "-l1-2-4"]


CV, COMPARE = "cv data.csv --response ill", "compare data.csv --response ill"
BAD = {
    f"{CV} --at 5": "--at needs a survival response",
    f"cv all.csv --response '{SURVIVAL}g0' --at 500": "beyond time 500",
    f"cv all.csv --response '{SURVIVAL}g0' --min-confidence 0.5": "needs classes",
    f"{CV} --min-confidence 60": "between 0 and 1",
    f"{CV} --positions kb": "needs --chains",
    f"{CV} --position-unit kb": "needs --positions",
    f"{CV} --chains chains.csv --positions kb": "no column 'kb'",
    f"{CV} --chains chains.csv --positions chromosome": "then its chain",
    "cv all.csv --response 'ill ~ g0' --folds event --nested": "such as patients, with --subjects",
    f"{COMPARE} --model lasso": "needs a name and flags",
    f"{COMPARE} --model a= --model a=": "Two models are named 'a'",
    f"{COMPARE} --model 'a=--folds 3'": "In --model 'a': unrecognized arguments: --folds",
    f"{COMPARE} --model 'a=--l1 auto --groups chains.csv'": "In --model 'a': --groups needs",
    f"{COMPARE} --model 'a=--l1 auto' --l1-ratio 0.3": "--l1-ratio needs",
    f"{COMPARE} --model 'a=--drop g9'": "no column 'g9'",
}


@pytest.mark.parametrize("command", BAD)
def test_bad_input_gets_one_message(table, run, command):
    output = run(command, 2)
    assert output.out == "" and BAD[command] in output.err.splitlines()[-1]
