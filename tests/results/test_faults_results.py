"""Faults at the edges: awkward responses, predictions out of range, and files that fail."""

import errno
import io
import json
import os
import pickle
import subprocess
import sys
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit, xlogy
from sklearn import metrics as reference

import fusedlogit as fl
from fusedlogit import metrics
from fusedlogit._cli import main
from fusedlogit._cli.export import model_files
from fusedlogit._cli.outputs import write_files
from fusedlogit.sklearn import FusedLogitRegressor
from tests.given_fits import cv_of, dataset, model_of

ROOT = Path(__file__).parents[2]
FORMAT1 = ROOT / "tests" / "saved" / "format1"
N = 60
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 3))
COEF = np.array([0.8, -0.5, 0.0])
WEIGHTS = RNG.uniform(0.5, 2, N)
SURV = fl.Surv(RNG.exponential(size=N) / np.exp(X @ COEF), RNG.random(N) < 0.7)
TRIALS = RNG.integers(1, 30, N)
HITS = RNG.binomial(TRIALS, expit(X @ COEF))
SHARES = HITS / TRIALS
# The same data with a row for each trial.
ROW = np.repeat(np.arange(N), TRIALS)
HIT = np.concatenate([np.arange(n) < k for k, n in zip(HITS, TRIALS, strict=True)]).astype(int)
YEARS = X + np.array([2015, 0, 0])


def saved_again(result, folder):
    result.save(folder / "result.npz")
    return fl.load(folder / "result.npz")


def python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, text=True, stderr=subprocess.PIPE, **options)


# A Cox covariate far from zero


@pytest.mark.parametrize("sign", [1, -1], ids=["overflow", "underflow"])
def test_risk_far_from_zero(sign, tmp_path):
    offset, coef = X[:, 2] + 3, sign * COEF
    model = model_of(dataset(YEARS, SURV, weights=WEIGHTS, offset=offset), coef)
    with pytest.warns(UserWarning, match="60 of 60 rows.*centered=True"):
        model.predict(YEARS, offset=offset)
    with pytest.warns(UserWarning, match="baseline hazard.*centered=True"):
        _ = model.baseline_hazard
    with pytest.warns(UserWarning, match="centered=True"):
        fl.assess.rank_outliers(model, YEARS, SURV, offset=offset)
    eta = X @ coef + offset
    expected = np.exp(eta - np.average(eta, weights=WEIGHTS))
    for same in (model, saved_again(model, tmp_path)):
        assert_allclose(same.predict(YEARS, offset=offset, centered=True), expected)
    with (
        pytest.warns(UserWarning, match="far from the training rows"),
        pytest.warns(UserWarning, match="standard deviations from the training rows in 'x0'"),
    ):
        model.predict(X, offset=offset, centered=True)


def test_risk_near_zero_is_not_centered_unless_asked():
    assert_allclose(model_of(dataset(X, SURV), COEF).predict(X), np.exp(X @ COEF))
    with pytest.raises(fl.InputError, match="centered=True needs a Cox model"):
        model_of(dataset(X, X[:, 0] > 0), COEF).predict(X, centered=True)


def test_centered_risk_in_scikit_learn_and_on_the_command_line(tmp_path, capsys):
    estimator = FusedLogitRegressor().fit(YEARS, SURV, WEIGHTS)
    expected = np.exp((X - np.average(X, 0, WEIGHTS)) @ estimator.coef_)
    assert_allclose(estimator.predict(YEARS, centered=True), expected)
    estimator.model_.save(tmp_path / "model.npz")
    pd.DataFrame(YEARS, columns=["x0", "x1", "x2"]).to_csv(tmp_path / "new.csv", index=False)
    command = ["predict", str(tmp_path), str(tmp_path / "new.csv")]
    assert main(command) == 0 and "with --centered to" in capsys.readouterr().err
    assert main([*command, "--centered"]) == 0
    assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["prediction"], expected)


def test_a_cox_model_of_format_1():
    from tests.saved.make_files import study

    model, table = fl.load(FORMAT1 / "cox_model.npz"), study()
    eta = model.decision_function(table)
    assert_allclose(model.predict(table, centered=True), np.exp(eta - eta.mean()))
    with pytest.warns(UserWarning, match="beyond the last event"):
        model.predict_survival(table, 1e3)


# Beyond the last follow-up


def test_survival_beyond_the_last_follow_up(tmp_path):
    y = fl.Surv([1, 2, 5, 1, 3, 9, 99], [1, 1, 0, 1, 1, 0, 0], strata=list("aaabbbb"))
    fitted = model_of(dataset(X[:7], y, weights=[1] * 6 + [0]), np.zeros(3))
    for model in (fitted, saved_again(fitted, tmp_path)):
        last = np.exp(-1 / 3 - 1 / 2)
        assert_allclose(model.predict_survival(X[:2], 5 + 1e-15, strata=["a", "b"]), last)
        assert_allclose(model.predict_survival(X[:1], 9, strata=["b"]), last)
        with pytest.warns(UserWarning, match="time 6 .* follow-up in stratum 'a', at 5"):
            assert_allclose(model.predict_survival(X[:2], [4, 6], strata=["b", "a"]), last)
        with pytest.warns(UserWarning, match="time inf .* at 9"):
            model.predict_survival(X[:1], np.inf, strata=["b"])
    lines = fitted.plot_survival(X[:2], strata=["a", "b"]).lines
    assert [line.get_xdata()[-1] for line in lines] == [5, 9]


# Times that differ only by rounding


@pytest.mark.parametrize("origin", [1, 2015, 50_000])
@pytest.mark.parametrize("late_entry", [False, True])
def test_times_from_a_subtraction_are_tied(origin, late_entry):
    rng = np.random.default_rng(1)
    start = rng.integers(0, 4, N) * late_entry
    stop, entry = start + rng.integers(1, 6, N), origin * rng.uniform(0.2, 1, N)
    exact = fl.Surv(stop / 10, SURV.event, start / 10 if late_entry else None)
    noisy = [None if t is None else (entry + t) - entry for t in (exact.time, exact.start)]
    rounded = fl.Surv(noisy[0], SURV.event, noisy[1])
    assert len(np.unique(rounded.time)) > len(np.unique(exact.time))

    eta, model = X @ COEF, model_of(dataset(X, rounded), COEF)
    at_risk = (start < stop[:, None]) & (stop[:, None] <= stop)
    assert_allclose(model.log_likelihood, (eta - np.log(at_risk @ np.exp(eta)))[SURV.event].sum())
    twin, times = model_of(dataset(X, exact), COEF), np.unique(exact.time)
    assert_allclose(model.predict_survival(X, times), twin.predict_survival(X, times))
    assert_allclose(twin.residuals(X[:20], rounded[:20]), twin.residuals(X[:20], exact[:20]))
    for score in (metrics.c_index, metrics.deviance):
        assert_allclose(score(rounded, eta), score(exact, eta))
    assert_allclose(metrics.kaplan_meier(rounded).survival, metrics.kaplan_meier(exact).survival)


@pytest.mark.parametrize(
    "time",
    [10.0 ** np.arange(-90, 90, 3), 1.7e9 + np.arange(N) / 1000, np.r_[0, 1.7e12 + np.arange(59)]],
    ids=["many decades", "clock readings", "whole numbers"],
)
def test_distinct_times_stay_distinct(time):
    assert_array_equal(dataset(X, fl.Surv(time, np.ones(N))).y.time, time)


def test_a_very_short_interval_stays_at_risk():
    y = dataset(X[:3], fl.Surv([1 + 1e-12, 2, 3], [1, 1, 1], start=[1, 0, 0])).y
    assert (y.start < y.time).all()


# Weights in a confusion table


def test_a_confusion_table_says_that_it_is_weighted():
    y, predicted = X[:, 0] > 0, X[:, 0] + X[:, 1] > 0
    assert "weight" not in str(metrics.confusion_table(y, predicted))
    for weights in (WEIGHTS, 1e-12 * WEIGHTS, np.where(y, 0.5, 1)):
        table = metrics.confusion_table(y, predicted, weights)
        expected = reference.confusion_matrix(y, predicted, sample_weight=weights)
        assert_allclose(table.counts, expected)
        assert np.isnan(table.p_value) and "no p-value" in str(table)
        assert "weighted counts" in str(table) and "weighted counts" in table.plot().get_title()
    table = metrics.confusion_table(y, predicted, TRIALS)
    repeated = reference.confusion_matrix(y[ROW], predicted[ROW])
    assert_allclose(table.p_value, stats.chi2_contingency(repeated, correction=False).pvalue)
    assert "weighted counts" in str(table)


# Successes out of trials


def test_proportions_fit_as_their_trials(tmp_path):
    options = {"weights": TRIALS, "loss": "logistic"}
    model, trials = fl.fit(X, SHARES, fl.L1(0.01), **options), fl.fit(X[ROW], HIT, fl.L1(0.01))
    assert_allclose(model.coef, trials.coef, atol=1e-6)
    assert_allclose(model.log_likelihood, trials.log_likelihood)
    for same in (model, saved_again(model, tmp_path)):
        assert_allclose(same.predict_proba(X), trials.predict_proba(X), atol=1e-6)
        assert_allclose(same.predict(X), trials.predict_proba(X)[:, 1], atol=1e-6)
    estimator = FusedLogitRegressor(loss="logistic").fit(X, SHARES, TRIALS)
    assert_allclose(estimator.predict(X), model.predict(X), atol=1e-6)

    folds, penalty = np.arange(N) % 3, fl.L1(fl.Grid(4, 0.1))
    cv = fl.cross_validate(X, SHARES, penalty, folds=folds, metric="cvl", **options)
    by_trial = fl.cross_validate(X[ROW], HIT, penalty, folds=folds[ROW], metric="cvl")
    assert_allclose(cv.path.lambdas, by_trial.path.lambdas)
    assert_allclose(saved_again(cv, tmp_path).fold_scores, by_trial.fold_scores, rtol=1e-3)


def test_proportions_score_as_their_trials():
    data = dataset(X, SHARES, weights=TRIALS, loss="logistic")
    model, eta = model_of(data, COEF), X @ COEF
    cv, p = cv_of(data, None, np.tile(COEF, (3, 1, 1)), 3), expit(eta)
    expected = {
        "auc": (reference.roc_auc_score(HIT, eta[ROW]), eta),
        "brier": (reference.brier_score_loss(HIT, p[ROW]), p),
        "error": (np.mean(HIT != (eta[ROW] > 0)), eta > 0),
        "cvl": (-reference.log_loss(HIT, p[ROW], normalize=False), eta),
        "mse": (np.average((SHARES - p) ** 2, weights=TRIALS), p),
    }
    for name, (value, predicted) in expected.items():
        assert_allclose(model.score(X, SHARES, name, weights=TRIALS), value)
        assert_allclose(getattr(metrics, name)(SHARES, predicted, TRIALS), value)
        assert_allclose(cv.roc().auc if name == "auc" else cv.score(name).mean, value)
    counts = reference.confusion_matrix(HIT, eta[ROW] > 0)
    assert_array_equal(cv.confusion().counts, counts)
    assert np.isnan(cv.confusion().p_value)  # held-out predictions are not independent
    assert_allclose(
        metrics.confusion_table(SHARES, eta > 0, TRIALS).p_value,
        stats.chi2_contingency(counts, correction=False).pvalue,
    )
    assert_allclose(cv.calibration().observed, metrics.calibration(HIT, p[ROW]).observed)


def test_proportions_have_the_binomial_deviance():
    model = model_of(dataset(X, SHARES, weights=TRIALS, loss="logistic"), COEF)
    p = expit(X @ COEF)
    deviance = 2 * (xlogy(SHARES, SHARES / p) + xlogy(1 - SHARES, (1 - SHARES) / (1 - p)))
    assert_allclose(model.residuals(X, SHARES), np.sign(SHARES - p) * np.sqrt(deviance))
    assert_allclose(model.score(X, SHARES, weights=TRIALS), np.average(deviance, weights=TRIALS))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("low", "high"), [(0.3, 0.7), (0.0, 0.5)])
def test_two_fractions_are_proportions_only_with_trials(low, high):
    is_high = X[:, 0] > 0
    y = np.where(is_high, high, low)
    assert_array_equal(dataset(X, y, loss="logistic", weights=TRIALS).y, y)
    by_trial = np.r_[TRIALS * (1 - y), TRIALS * y]
    expected = reference.roc_auc_score(
        np.arange(2 * N) >= N, np.tile(X[:, 1], 2), sample_weight=by_trial
    )
    assert metrics.auc(y, X[:, 1], TRIALS) == pytest.approx(expected)
    for options in ({}, {"weights": np.full(N, 0.5)}, {"weights": TRIALS, "positive": high}):
        assert_array_equal(dataset(X, y, loss="logistic", **options).y, is_high)
    assert_array_equal(dataset(X, y + 1, loss="logistic", weights=TRIALS).y, is_high)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: dataset(X, SHARES), 'loss="logistic" for proportions'),
        (lambda m: dataset(X, HITS, loss="logistic"), "successes / trials"),
        (lambda m: dataset(X, SHARES, loss="l2e", weights=TRIALS), "for proportions"),
        (lambda m: m.score(X, HITS), "not a proportion"),
        (lambda m: m.predict(X, min_confidence=0.9), "fitted to proportions"),
        (lambda m: metrics.auc(SHARES, X[:, 0]), "trials as weights"),
    ],
)
def test_misused_proportions_are_refused(call, message):
    with pytest.raises(fl.InputError, match=message):
        call(model_of(dataset(X, SHARES, weights=TRIALS, loss="logistic"), COEF))


def test_proportions_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(X, columns=list("abc")).assign(share=SHARES, n=TRIALS)
    table.to_csv("data.csv", index=False)
    flags = "--response share --weights n --loss logistic --l1 0.3,0.01 --folds 3 --metric auc"
    assert main(f"cv data.csv {flags} --json --out out".split()) == 0
    assert json.loads(capsys.readouterr().out)["lambda"] == 0.01
    assert main(["predict", "out", "data.csv"]) == 0
    expected = fl.fit(X[ROW], HIT, fl.L1(0.01)).predict_proba(X)[:, 1]
    predicted = pd.read_csv(io.StringIO(capsys.readouterr().out))["prediction"]
    assert_allclose(predicted, expected, atol=1e-3)


# No features

TABLE = {"time": np.arange(1.0, 9), "event": np.ones(8, int), "ill": np.arange(8) < 2}
TABLE |= {"kind": np.array(list("aaaabbcc"))}


@pytest.mark.parametrize(
    ("rows", "y", "intercept", "predicted"),
    [
        (TABLE, "ill ~ 1", np.log(1 / 3), False),
        (TABLE, "ill ~ log(time) - log( time )", np.log(1 / 3), False),
        (TABLE, "kind ~ 1", np.log([2, 1, 1]), "a"),
        (TABLE, "Surv(time, event) ~ 1", 0.0, 1.0),
        (np.empty((8, 0)), TABLE["ill"], np.log(1 / 3), False),
    ],
)
def test_a_result_without_features(rows, y, intercept, predicted, tmp_path):
    data, coef = dataset(rows, y), np.empty((0, *np.shape(intercept)))
    model = model_of(data, coef, intercept)
    for same in (model, saved_again(model, tmp_path), pickle.loads(pickle.dumps(model))):
        assert same.predict(rows).tolist() == [predicted] * 8
        assert "0 features" in str(same) and "0 features" in same.summary()._repr_html_()
    model.plot()
    assert model_files(model, "", None, None)["coefficients.csv"].startswith(b"feature,")
    assert "0 features" in str(cv_of(data, None, np.empty((2, 1, *coef.shape)), 2))


def test_a_fit_without_features():
    model = fl.fit(TABLE, "Surv(time, event) ~ 1")
    assert_allclose(model.log_likelihood, -np.log(np.arange(1, 9)).sum())
    assert_allclose(model.predict_survival(TABLE, 2), np.exp(-1 / 8 - 1 / 7))
    assert_allclose(fl.fit(TABLE, "ill ~ 1").predict_proba(TABLE)[:, 1], 0.25, atol=1e-6)
    assert_allclose(fl.fit(TABLE, "kind ~ 1").predict_proba(TABLE)[0], [0.5, 0.25, 0.25], atol=1e-6)
    cv = fl.cross_validate(np.empty((8, 0)), TABLE["time"], None, loss="gaussian", folds="loo")
    assert_allclose(cv.predictions, (36 - TABLE["time"]) / 7, atol=1e-6)


def test_no_features_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(TABLE).to_csv("data.csv", index=False)
    flags = "--response time~1 --loss gaussian --folds 2 --out out"
    assert main(f"cv data.csv {flags}".split()) == 0
    capsys.readouterr()
    assert main(["predict", "out", "data.csv"]) == 0
    assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["prediction"], [4.5] * 8)


# Files that cannot be written


def failing(code, after=0):
    """A system call that fails as the system would, after some calls that do nothing."""
    calls = iter(range(after))

    def call(subject, *_, **__):
        if next(calls, None) is None:
            raise OSError(code, os.strerror(code), str(subject))

    return call


@pytest.mark.parametrize(
    ("owner", "call", "code"),
    [(Path, "open", errno.EACCES), (os, "fsync", errno.ENOSPC), (Path, "replace", errno.EROFS)],
)
def test_a_failed_save_names_the_users_file(owner, call, code, tmp_path, monkeypatch):
    model, file = model_of(dataset(X, SURV), COEF), tmp_path / "model.npz"
    file.write_bytes(b"old")
    with monkeypatch.context() as patch, pytest.raises(fl.InputError) as caught:
        patch.setattr(owner, call, failing(code))
        model.save(file)
    assert f"{file}: {os.strerror(code)}" in str(caught.value) and caught.value.errno == code
    assert ".tmp" not in "".join(traceback.format_exception(caught.value))
    assert [(f, f.read_bytes()) for f in tmp_path.iterdir()] == [(file, b"old")]


def test_no_result_is_replaced_unless_all_are_written(tmp_path, monkeypatch):
    write_files(tmp_path, dict.fromkeys("abc", b"old"))
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC, after=1))
    with pytest.raises(fl.InputError, match=r"write \S+b: No space"):
        write_files(tmp_path, dict.fromkeys("abc", b"new"))
    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == dict.fromkeys("abc", b"old")


def test_predict_to_a_full_disk(tmp_path, monkeypatch, capsys):
    (out := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    command = ["predict", FORMAT1 / "model.npz", FORMAT1 / "rows.csv", "--out", out]
    assert main(list(map(str, command))) == 2
    assert f"error: Cannot write {out}: No space" in capsys.readouterr().err
    assert [f.read_text() for f in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_standard_output_on_a_full_disk():
    with Path("/dev/full").open("w") as full:
        command = ["predict", FORMAT1 / "model.npz", FORMAT1 / "rows.csv"]
        result = python("-m", "fusedlogit", *command, stdout=full)
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert "Cannot write to standard output: No space" in result.stderr.splitlines()[-1]


# Start-up


def test_a_plain_cross_validation_imports_only_what_it_needs():
    script = """
import sys, numpy as np, fusedlogit as fl
X = np.random.default_rng(0).normal(size=(60, 3))
str(fl.cross_validate(X, X[:, 0] > np.roll(X[:, 1], 1), fl.L1(fl.Grid(4, 0.1)), folds=3))
print(*sys.modules)
"""
    imported = set(python("-c", script, stdout=subprocess.PIPE, check=True).stdout.split())
    ours = ["metrics", "_data.files", "_data.formulas", "_views.plots", "_views.saving"]
    ours += ["_scoring.confusion", "_scoring.roc", "_scoring.survival_curves"]
    others = {"formulaic", "matplotlib", "narwhals", "pandas", "scipy.sparse", "scipy.special"}
    assert not imported & (others | {f"fusedlogit.{name}" for name in ours})
