"""The command gives what Python gives, and fails with one clear message."""

import io
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fusedlogit as fl
from fusedlogit._cli import arguments, main
from fusedlogit._cli.console import in_flags
from fusedlogit._display.spreadsheet import csv_text
from fusedlogit._losses import LOSSES

ROOT = Path(__file__).parents[2]
GENES = [f"g{j}" for j in range(8)]
CHAINS = dict(zip(GENES, "1111XXXX", strict=True))
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and file modes")


@pytest.fixture
def table(tmp_path, monkeypatch):
    """Data with a response of each kind, saved as data.csv in the working folder."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 8)).round(3), columns=GENES)
    signal_ = (table["g0"] - table["g5"]).to_numpy()
    table["ill"] = np.where(signal_ + rng.logistic(size=60) > 0, "yes", "no")
    table["kind"] = np.digitize(signal_ + rng.normal(size=60), [-0.7, 0.7])
    table["level"] = (signal_ + rng.normal(size=60)).round(3)
    table["visits"] = rng.poisson(np.exp(signal_ / 3))
    table["time"] = (rng.exponential(np.exp(-signal_)) + 0.01).round(3)
    table["event"] = rng.integers(0, 4, 60).clip(0, 1)
    table["site"] = rng.choice(["1", "2", "X"], 60)
    table.index = pd.Index([f"P{i}" for i in range(60)], name="sample")
    monkeypatch.chdir(tmp_path)
    table.to_csv("all.csv")
    table[["ill", *GENES]].to_csv("data.csv")
    pd.Series(CHAINS, name="chromosome").rename_axis("gene").to_csv("chains.csv")
    return table


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        returned = main(shlex.split(command))
        output = capsys.readouterr()
        assert returned == status, output.err
        return output

    return run


def formula(response):
    return f"{response} ~ {' + '.join(GENES)}"


def assert_same(printed, model):
    expected = dict(zip(model.feature_names, model.coef, strict=True))
    assert list(printed["coef"]) == list(model.selected)
    for name, value in printed["coef"].items():
        np.testing.assert_allclose(value, expected[name], atol=1e-9)
    np.testing.assert_allclose(printed["intercept"], model.intercept, atol=1e-9)


def test_from_a_file_to_predictions(table, run):
    output = run(
        "cv data.csv --response ill --positive no --l1 0.2,0.05,0.01 --metric auc --folds 3 "
        "--seed 4 --rule 1se --json --out results"
    )
    grid = fl.L1(fl.Grid([0.2, 0.05, 0.01]))
    cv = fl.cross_validate(
        table[GENES], table["ill"], grid, positive="no", metric="auc", folds=3, seed=4
    )
    model, printed = cv.best("1se"), json.loads(output.out)
    assert_same(printed, model)
    assert printed["lambda"] == model.penalty.strength
    assert printed["score"] == pytest.approx(cv.mean[cv.index("1se")])
    assert "positive class  no" in output.err
    assert f"yes ({(table['ill'] == 'yes').sum()})" in output.err
    assert sorted(os.listdir("results")) == [
        "coefficients.csv",
        "equation.csv",
        "model.npz",
        "report.html",
    ]
    written = pd.read_csv("results/coefficients.csv")
    assert written["feature"].tolist() == ["(intercept)", *GENES]
    np.testing.assert_allclose(written["coefficient"], [model.intercept, *model.coef], atol=1e-9)

    # Another order, another dialect, and a spoilt column that the model does not need.
    table.iloc[:, ::-1].assign(level="n.d.").rename_axis(None).to_csv("new", sep=";", decimal=",")
    predicted = pd.read_csv(io.StringIO(run("predict results/model.npz new").out))
    assert list(predicted) == ["row", "prediction", "probability_yes", "probability_no"]
    assert predicted["row"].tolist() == table.index.tolist()
    assert predicted["prediction"].tolist() == model.predict(table).tolist()
    eta = table[GENES].to_numpy() @ model.coef + model.intercept
    np.testing.assert_allclose(predicted["probability_no"], 1 / (1 + np.exp(-eta)), atol=1e-8)
    run("predict results new --min-confidence 0.7 --out sure.csv")
    doubtful = np.abs(eta) < np.log(0.7 / 0.3)
    assert pd.read_csv("sure.csv")["prediction"].isna().tolist() == doubtful.tolist()


@pytest.mark.slow
def test_files_of_edges_sets_and_contrasts(table, run):
    Path("edges.csv").write_text("from;to;score\ng0;g1;0,5\ng1;g0;0,5\ng5;g2;2\ng5;BRCA1;1\n")
    Path("sets.gmt").write_text("first\t\tg0\tg1\tg5\nsecond\t\tg1\tg2\n")
    Path("matrix.csv").write_text("g5,g0\n1,1\n")
    graph = fl.Smooth(1.0, edges=[[0, 1], [2, 5]], weights=[0.5, 2])
    for flags, penalty in {
        "--smooth 1 --edges edges.csv": graph,
        "--smooth 1 --matrix matrix.csv": fl.Smooth(1.0, matrix=[[1, 0, 0, 0, 0, 1, 0, 0]]),
        "--group 0.1 --sets sets.gmt": fl.OverlappingGroup(0.1, {0: [0, 1, 5], 1: [1, 2]}),
    }.items():
        output = run(f"fit data.csv --response ill {flags} --json")
        assert_same(json.loads(output.out), fl.fit(table[GENES], table["ill"], penalty))
        assert ("BRCA1" in output.err) == ("edges" in flags)
    assert list(json.loads(output.out)["sets"]) == ["first"]
    Path("edges.csv").write_text("g0,g1,1\ng1,g0,2\n")
    assert "row 2" in run("fit data.csv --response ill --smooth 1 --edges edges.csv", 2).err


def test_relax_takes_a_share_but_not_the_file(table, run):
    for words, relax in {"--relax data.csv": True, "--relax 0.5 data.csv": 0.5}.items():
        printed = json.loads(run(f"fit {words} --response ill --l1 0.1 --json").out)
        assert_same(printed, fl.fit(table[GENES], table["ill"], fl.L1(0.1), relax=relax))


FITS = [
    ("ill", "--mcp 0.05 --gamma 20", fl.MCP(0.05, 20), {}),
    ("ill", "--smooth 1 --order 2 --ends zero", fl.Smooth(1.0, order=2, ends="zero"), {}),
    ("ill", "--l1 0.03 --l2 0.1", fl.L1(0.03) + fl.L2(0.1), {}),
    ("ill", "--elastic-net 0.05 --l1-ratio 0.8", fl.ElasticNet(0.05, 0.8), {}),
    ("ill", "--l1 0.02 --smooth 1 --chains chains.csv", fl.L1(0.02) + fl.Smooth(1.0, CHAINS), {}),
    ("ill", "--fused 0.02 --chains chains.csv", fl.Fused(0.02, CHAINS), {}),
    ("ill", "--l1 0.02 --bounds -0.1,inf", fl.L1(0.02) + fl.Bounds(-0.1), {}),
    ("ill", "--l1 0.03 --loss l2e --w 0.9", fl.L1(0.03), {"loss": fl.L2E(0.9)}),
    ("event", "--l1 0.03 --positive 0", fl.L1(0.03), {"positive": 0}),
    (
        "ill",
        "--l1 0.1 --no-intercept --no-standardize --unpenalized g1,g2 --weights time",
        fl.L1(0.1),
        {"intercept": False, "standardize": False, "unpenalized": ["g1", "g2"], "weights": "time"},
    ),
    ("kind", "--sparse-group 0.03 --groups chains.csv", fl.SparseGroup(0.03, 0.5, CHAINS), {}),
    ("level", "--l1 0.1 --loss gaussian", fl.L1(0.1), {"loss": "gaussian"}),
    ("Surv(time, event)", "--l1 0.05 --ties efron", fl.L1(0.05), {"loss": fl.Cox(ties="efron")}),
]


@pytest.mark.parametrize(("y", "flags", "penalty", "options"), FITS, ids=[f[1] for f in FITS])
def test_flags_mean_what_python_means(table, run, y, flags, penalty, options):
    printed = json.loads(run(f"fit all.csv --response '{formula(y)}' {flags} --json").out)
    assert_same(printed, fl.fit(table, formula(y), penalty, **options))


def test_genes_in_rows_with_a_file_of_samples(table, run):
    table[GENES].T.to_excel("genes.xlsx")
    table[["ill", "kind", "level"]].iloc[::-1].to_csv("samples.tsv", sep="\t")
    output = run(
        "cv genes.xlsx --features-in-rows --samples samples.tsv --response ill --folds kind "
        "--grid-size 4 --min-ratio 0.1 --json"
    )
    penalty = fl.L1(fl.Grid(4, min_ratio=0.1))
    cv = fl.cross_validate(table[GENES], table["ill"], penalty, folds=table["kind"].to_numpy())
    assert_same(json.loads(output.out), cv.best())
    assert json.loads(output.out)["score"] == pytest.approx(cv.mean.min())
    assert "'level' not used" in output.err


@pytest.mark.parametrize(
    ("response", "fold"), [("ill ~ . - site - kind", "site"), ("ill ~ g0 + kind", "kind")]
)
def test_the_formula_may_name_the_column_of_the_folds(table, run, response, fold):
    table = table[["ill", *GENES[:6], "site", "kind"]]
    table.to_csv("some.csv")
    output = run(f"cv some.csv --response '{response}' --folds {fold} --l1 0.05,0.01 --json")
    cv = fl.cross_validate(table, response, fl.L1(fl.Grid([0.05, 0.01])), folds=table[fold])
    assert_same(json.loads(output.out), cv.best())
    assert json.loads(output.out)["score"] == pytest.approx(cv.mean.min())


def test_factors_and_offsets_reach_predict(table, run):
    model = "visits ~ g0 + site + kind - sample"
    run(
        f"fit all.csv --response '{model}' --loss poisson --offset g1 --factors site kind "
        "--l1 0.01 --out results"
    )
    typed = table.astype({"site": "category", "kind": "category"})
    python = fl.fit(typed, "visits ~ g0 + site + kind", fl.L1(0.01), loss="poisson", offset="g1")
    new = table[table["site"] == "2"]  # on its own, this column looks like numbers
    new.to_csv("new.csv")
    predicted = pd.read_csv(io.StringIO(run("predict results new.csv").out))
    np.testing.assert_allclose(predicted["prediction"], python.predict(new), rtol=1e-8)
    new.assign(site="Y").to_csv("new.csv")
    assert "'site' has 'Y' in row 2" in run("predict results new.csv", 2).err
    new.drop(columns="g0").to_csv("new.csv")
    assert "'g0'" in run("predict results new.csv", 2).err


def test_a_difference_in_braces_uses_its_columns(table, run):
    response = "ill ~ {g0 - g5 + g1}"
    printed = json.loads(run(f"fit data.csv --response '{response}' --l1 0.01 --json").out)
    assert_same(printed, fl.fit(table, response, fl.L1(0.01)))


def test_only_columns_are_respelled(table, run):
    table.rename(columns={"g2": "OR", "g3": "Log"}).to_csv("words.csv")
    output = run("fit words.csv --response 'ill ~ I(G0 > 0 or g1 > 0) + log(time)' --json")
    assert list(json.loads(output.out)["coef"]) == ["I(g0 > 0 or g1 > 0)", "log(time)"]


def test_predict_computes_a_factor_from_numbers(table, run):
    model = fl.fit(table, "ill ~ g0 + C(np.where(g5 > 0, 'up', 'down'))", fl.L1(0.01))
    model.save("model.npz")
    predicted = pd.read_csv(io.StringIO(run("predict model.npz data.csv").out))
    np.testing.assert_allclose(predicted["probability_yes"], model.predict_proba(table)[:, 1])
    fl.assess.rank_outliers(model, table).save("ranking.npz")
    assert "Outliers, not one model" in run("predict ranking.npz data.csv", 2).err


def test_survival_from_a_model_saved_in_python(table, run):
    model = fl.fit(table, formula("Surv(time, event)"), fl.L1(0.05), loss=fl.Cox(ties="efron"))
    model.save("cox.npz")
    predicted = pd.read_csv(io.StringIO(run("predict cox.npz data.csv --times 0.5,2").out))
    np.testing.assert_allclose(predicted["prediction"], np.exp(table[GENES] @ model.coef))
    survival = model.predict_survival(table, [0.5, 2])
    np.testing.assert_allclose(predicted[["survival_0.5", "survival_2"]], survival)


BAD = {
    "cv": "required: DATA, --response",
    "cv absent.csv --response ill": "Cannot read absent.csv",
    "cv data.csv --response illl": "Did you mean 'ill'?",
    "cv data.csv --response ill --drop g9": "no column 'g9', which --drop needs",
    "cv data.csv --response ill --drop ill": "left out by --drop",
    "cv data.csv --response 'ill ~ . - g9'": "no column 'g9'",
    "cv data.csv --response ill --l1 0,01": "decimal point",
    "cv data.csv --response ill --l1 nan": "not a number",
    "cv data.csv --response ill --chains chains.csv": "--chains needs --smooth or --fused",
    "cv data.csv --response ill --w 0.5": "--w needs --loss l2e",
    "cv data.csv --response ill --positive maybe": "'maybe'",
    "cv data.csv --response ill --folds 1000": "folds",
    "cv data.csv --response ill --overlapping-group 1": "needs --sets",
    "cv data.csv --response ill --out data.csv": "Cannot write in data.csv",
    "cv data.csv --response g0": "--loss gaussian",
    "cv all.csv --response ill": "'site' holds numbers",
    "fit data.csv --response ill --l1 auto": "takes one number",
    "predict data.csv all.csv": "data.csv",
    "predict absent.npz data.csv": "absent.npz",
    "predict model.npz data.csv --out data.csv": "is an input",
}


@pytest.mark.parametrize("command", BAD)
def test_bad_input_gets_one_message(table, run, command):
    output = run(command, 2)
    assert output.out == ""
    assert output.err.count("fusedlogit: error:") == 1
    assert BAD[command] in output.err.splitlines()[-1]


def test_identifiers_are_not_fitted_quietly(table, run):
    table[["ill", *GENES]].reset_index().iloc[:, ::-1].to_csv("late.csv", index=False)
    assert "--id 'sample'" in run("fit late.csv --response ill", 2).err
    table[["ill", *GENES[1:]]].reset_index(drop=True).to_csv("numbered.csv", index_label="no")
    printed = json.loads(run("fit numbered.csv --response ill --l1 0.1 --json").out)
    assert "'no' counts the rows" in printed["warnings"][0] and printed["n_features"] == 7
    table[["ill", *GENES[1:]]].assign(PatientID=np.arange(60) ** 2 + 8000).to_csv("coded.csv")
    output = run("fit coded.csv --response ill --l1 0.1 --json")
    assert "--id 'PatientID'" in output.err and json.loads(output.out)["n_features"] == 7


def test_a_column_may_be_typed_in_another_case(table, run):
    exact = run("fit data.csv --response ill --l1 0.1 --unpenalized g1 --json").out
    for response in ("ILL", "'Ill ~ .'"):
        output = run(f"fit data.csv --response {response} --l1 0.1 --unpenalized G1 --json")
        assert output.out == exact and "mean the column 'ill'" in output.err
    table[["ill", *GENES]].assign(Ill=1).to_csv("two.csv")
    assert "no column 'ILL'" in run("fit two.csv --response ILL", 2).err


def test_chains_that_the_data_breaks_up_are_refused(table, run):
    table[["ill", *GENES[::2], *GENES[1::2]]].to_csv("mixed.csv")
    output = run("fit mixed.csv --response ill --smooth 1 --chains chains.csv", 2)
    assert "4 separate runs" in output.err


def test_advice_is_given_as_flags():
    advice = "Column 'tol=3' is bad. Pass loss=\"poisson\", standardize=False or max_steps=."
    expected = "Column 'tol=3' is bad. Pass --loss poisson, --no-standardize or --max-steps."
    assert in_flags(advice) == expected


def test_every_loss_can_be_named():
    assert arguments.LOSSES == tuple(LOSSES)


def test_csv_holds_no_formulas():
    rows = [["=1+1", -1.5], ["+a", -1], ["-b", 0], [" @c", 0], ["d;=1", 0], ["HER-2", 0]]
    assert csv_text(["=name", "value"], rows).split("\n") == [
        *["'=name,value", "'=1+1,-1.5", "'+a,-1", "'-b,0", "' @c,0", "d;'=1,0", "HER-2,0", ""]
    ]


def python(*words):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, *words], env=environment, text=True, **pipes)


def test_help_imports_nothing_heavy():
    out, imports = python("-X", "importtime", "-m", "fusedlogit", "cv", "--help").communicate()
    assert "--sparse-group" in out
    assert not {"jax", "numpy", "pandas"} & {line.split()[-1] for line in imports.splitlines()}


@posix
def test_ctrl_c_stops_cleanly(table):
    # The tests may run in the background, where a child would inherit an ignored Ctrl-C.
    code = "import signal as s, fusedlogit._cli as cli; s.signal(s.SIGINT, s.SIG_DFL); cli.main()"
    process = python("-c", code, *shlex.split("cv data.csv --response ill --out results"))
    next(line for line in process.stderr if line.startswith("Read"))
    process.send_signal(signal.SIGINT)
    rest = process.stderr.read()
    process.communicate()
    assert process.returncode == 130
    assert rest.endswith("Interrupted.\n") and "Traceback" not in rest
    assert not Path("results").exists()


@posix
def test_the_cache_is_private_and_is_used(tmp_path):
    folder = tmp_path / "new" / "cache"
    code = (
        "import sys, jax, fusedlogit\n"
        "jax.jit(lambda x: x + 1)(1.0)\n"
        "fusedlogit.enable_cache(sys.argv[1])\n"
        "jax.jit(lambda x: x * 2)(1.0)\n"
    )
    python("-c", code, str(folder)).communicate()
    assert folder.stat().st_mode & 0o777 == 0o700
    assert any(folder.iterdir())


@posix
@pytest.mark.parametrize(("mode", "below"), [(0o770, ""), (0o1777, ""), (0o777, "cache")])
def test_a_cache_that_others_can_change_is_refused(table, run, monkeypatch, mode, below):
    (shared := Path("shared")).mkdir()
    shared.chmod(mode)
    with pytest.raises(fl.InputError, match="not private"):
        fl.enable_cache(shared / below)
    monkeypatch.setenv("FUSEDLOGIT_CACHE", str(shared / below))
    assert "without a cache" in run("fit data.csv --response ill --l1 0.1").err
    assert not any(shared.iterdir())


def test_demo(tmp_path, run):
    from sklearn.metrics import recall_score, roc_auc_score

    from fusedlogit._cli.demo import split
    from fusedlogit.datasets import load_wdbc

    out = run(f"demo --out {shlex.quote(str(tmp_path))}").out
    model, (train, test) = fl.load(tmp_path / "model.npz"), split(load_wdbc())
    assert (model.n_rows, len(train), len(test)) == (456, 456, 113)
    truth, predicted = test["diagnosis"].to_numpy(), model.predict(test)
    expected = [roc_auc_score(truth == "M", model.decision_function(test))]
    expected += [recall_score(truth, predicted, pos_label=label) for label in "MB"]
    row = next(line for line in out.splitlines() if line.startswith("  lasso "))
    assert [float(cell) for cell in row.split()[2:]] == pytest.approx(expected, abs=1e-4)
    assert expected[0] > 0.95
    assert all(name in out for name in model.selected)
    assert len(list(tmp_path.glob("*.png"))) == 4
