"""An exported model, applied as its file says and without the package, gives its predictions."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import fusedlogit as fl

rng = np.random.default_rng(2)
N = 120
TABLE = pd.DataFrame(
    {
        "a": rng.normal(size=N),
        "b": rng.normal(size=N),
        "site": rng.choice(["north", "south", "west"], N),
    }
)
TABLE["grade"] = pd.Categorical(
    rng.choice(["low", "mid", "high"], N), ["low", "mid", "high"], ordered=True
)
SIGNAL = TABLE["a"] + TABLE["grade"].cat.codes - (TABLE["site"] == "west") * TABLE["b"]
TABLE = TABLE.assign(
    level=SIGNAL + rng.normal(size=N),
    time=rng.exponential(np.exp(-SIGNAL)),
    event=rng.integers(0, 3, N),
)
TABLE = TABLE.assign(
    ill=1 * (TABLE["level"] > 1), kind=np.digitize(TABLE["level"], [0, 2]), dose=rng.random(N)
)
TABLE = TABLE.assign(visits=rng.poisson(np.exp(SIGNAL / 3)), any=1 * (TABLE["event"] > 0))
RIGHT = " ~ a + grade + site * b"


def linear_predictor(equation, table):
    total, gaps = 0, equation[equation["kind"] == "missing_level"]
    table = table.fillna(dict(zip(gaps["column"], gaps["level"], strict=True)))
    for _, row in equation[equation["kind"].isin(["intercept", "term", "offset"])].iterrows():
        x = np.ones(len(table))
        for column, level in zip(row.filter(like="column"), row.filter(like="level"), strict=True):
            if pd.notna(column):
                own = table[column]
                x = (
                    x
                    * (own if pd.isna(level) else (own == level).where(own.notna()))
                    .astype(float)
                    .to_numpy()
                )
        total += np.outer(
            np.where(np.isnan(x), row["if_missing"], x), row.filter(like="value").astype(float)
        )
    return total


def exported(model, folder, **times):
    model.export(folder / "model.csv", **times)
    equation = pd.read_csv(folder / "model.csv")
    return equation, linear_predictor(equation, TABLE)


@pytest.mark.slow("multinomial", "ordinal", "poisson")
@pytest.mark.parametrize("loss", ["gaussian", "logistic", "multinomial", "ordinal", "poisson"])
def test_the_equation_predicts(loss, tmp_path):
    response = {"gaussian": "level", "logistic": "ill", "poisson": "visits"}.get(loss, "kind")
    offset = "dose" if loss == "poisson" else None
    model = fl.fit(TABLE, response + RIGHT, fl.L1(0.005), loss=loss, offset=offset)
    equation, eta = exported(model, tmp_path)
    cuts = equation.loc[equation["kind"] == "cut"].filter(like="value").to_numpy().ravel()
    found = {
        "gaussian": lambda: eta[:, 0],
        "poisson": lambda: np.exp(eta[:, 0]),
        "logistic": lambda: expit(np.c_[-eta, eta]),
        "multinomial": lambda: softmax(eta, axis=1),
        "ordinal": lambda: np.diff(expit(cuts - eta), prepend=0, append=1),
    }[loss]()
    assert_allclose(
        found, (model.predict if found.ndim == 1 else model.predict_proba)(TABLE), atol=1e-10
    )


def test_missing_values_are_filled_as_in_training(tmp_path):
    holed = TABLE.copy()
    for k, column in enumerate(["a", "b", "site", "grade"]):
        holed.loc[k :: 11 + k, column] = np.nan
    model = fl.fit(holed, "level" + RIGHT, fl.L1(0.005), missing="impute", loss="gaussian")
    equation, _ = exported(model, tmp_path)
    assert_allclose(linear_predictor(equation, holed)[:, 0], model.predict(holed), atol=1e-10)


@pytest.mark.slow("event, cause=2")
@pytest.mark.parametrize("event", ["any", "event, cause=2"])
def test_the_baseline_gives_each_stratum_its_curve(event, tmp_path):
    model = fl.fit(TABLE, f"Surv(time, {event}, strata=site) ~ a + grade", fl.L1(0.005))
    equation, eta = exported(model, tmp_path, times=[0.1, 0.5])
    centre = equation.loc[equation["kind"] == "centre", "value"].item()
    baseline = equation[equation["kind"] == "baseline_survival"].pivot(
        index="level", columns="time", values="value"
    )
    found = baseline.loc[TABLE["site"]].to_numpy() ** np.exp(eta - centre)
    if event == "any":
        assert_allclose(found, model.predict_survival(TABLE, [0.1, 0.5]), atol=1e-10)
    else:
        assert_allclose(1 - found, model.predict_incidence(TABLE, [0.1, 0.5]), atol=1e-10)


def test_a_name_that_a_spreadsheet_would_run_stays_text(tmp_path):
    model = fl.fit(TABLE[["a"]].set_axis(["=1+1"], axis=1), TABLE["level"], loss="gaussian")
    model.export(tmp_path / "model.csv")
    assert pd.read_csv(tmp_path / "model.csv")["column"].dropna().tolist() == ["'=1+1"]


def test_what_a_table_cannot_hold_is_refused(tmp_path):
    with pytest.raises(fl.InputError, match=r"scale\(a\)"):
        fl.fit(TABLE, "level ~ scale(a)", loss="gaussian").export(tmp_path / "model.csv")
    with pytest.raises(fl.InputError, match="needs a Cox model"):
        fl.fit(TABLE, "level ~ a", loss="gaussian").export(tmp_path / "model.csv", times=[1])
    assert not list(tmp_path.iterdir())


@pytest.fixture
def calls(tmp_path):
    calls = np.random.default_rng(3).binomial(2, [0.01, 0.3, 0.5, 0.8, 0.4], (N, 5)).astype(float)
    calls[::3, 4] = calls[7, 1] = np.nan
    to_bed(
        tmp_path / "a.bed",
        calls.copy(),
        {"allele_1": ["G"] * 5, "allele_2": ["T"] * 5, "chromosome": ["1"] * 5},
    )
    return calls


def test_variants_are_filtered_and_taken(calls, tmp_path):
    X = fl.Genotypes(tmp_path / "a.bed")
    assert X.filter(min_maf=0.05).variants.tolist() == X.variants[1:].tolist()
    assert X.filter(min_call_rate=0.9).variants.tolist() == X.variants[:4].tolist()
    assert_allclose(X.take([3, 2]).columns(np.arange(2)), calls[:, [3, 2]])
    with pytest.raises(fl.InputError, match="No variant"):
        X.take([0]).filter(min_maf=0.2)


def test_a_scoring_file_gives_the_polygenic_score(calls, tmp_path):
    X = fl.Genotypes(tmp_path / "a.bed").filter(min_maf=0.05)
    model = fl.fit(X, np.nansum(calls, axis=1) + TABLE["a"], fl.L1(0.01), loss="gaussian")
    model.export(tmp_path / "score.txt")
    score, expected = (
        pd.read_csv(tmp_path / "score.txt", sep="\t", comment="#"),
        model.predict(X) - model.intercept,
    )
    doses = np.where(np.isnan(calls[:, 1:]), 2 * score["allelefrequency_effect"], calls[:, 1:])
    assert_allclose(doses @ score["effect_weight"], expected, atol=1e-10)
    if shutil.which("plink2"):
        command = "plink2 --bfile a --score score.txt 1 4 6 cols=+scoresums"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
        assert_allclose(
            pd.read_csv(tmp_path / "plink2.sscore", sep="\t")["SCORE1_SUM"], expected, atol=1e-4
        )
