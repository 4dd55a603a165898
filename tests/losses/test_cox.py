"""Cox's model against statsmodels and against sums written out over the risk sets."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import FOLDS, OFFSET, WEIGHTS, N, X, Y
from statsmodels.duration.hazard_regression import PHReg

import fusedlogit as fl

TIME, EVENT = Y["cox"].time, Y["cox"].event
# Some rows enter exactly at an event time, and are not yet at risk then.
START = np.floor(TIME * np.random.default_rng(0).uniform(0, 0.8, N))
STRATA = np.array(["b", "a"])[np.arange(N) % 2]
FULL = fl.Surv(TIME, EVENT, START, STRATA)
TIES = ["breslow", "efron"]


def written_out(eta, y, weights, ties):
    """The log partial likelihood, each row's expected events, and the baseline's jumps."""
    start = np.zeros(len(eta)) if y.start is None else y.start
    strata = np.zeros(len(eta)) if y.strata is None else y.strata
    total, expected, jumps = 0.0, np.zeros(len(eta)), {}
    for stratum, time in itertools.product(np.unique(strata), np.unique(y.time)):
        at_risk = (strata == stratum) & (start < time) & (y.time >= time)
        dying = at_risk & (y.time == time) & y.event & (weights > 0)
        total += (weights * eta)[dying].sum()
        for k in range(dying.sum()):
            share = at_risk - dying * (k / dying.sum() if ties == "efron" else 0.0)
            risk = np.sum(share * weights * np.exp(eta))
            total -= weights[dying].mean() * np.log(risk)
            expected += share * np.exp(eta) * weights[dying].mean() / risk
            jumps[stratum, time] = jumps.get((stratum, time), 0) + weights[dying].mean() / risk
    return total, expected, jumps


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("y", [Y["cox"], FULL], ids=["plain", "full"])
def test_the_loss_is_the_partial_likelihood(y, ties):
    weights, eta = WEIGHTS * (np.arange(N) % 7 > 0), X[:, 0] + 500
    with jax.enable_x64(True):
        # The response is an argument, so that it is sorted by traced code.
        coded = y if y.strata is None else fl.Surv(TIME, EVENT, START, np.arange(N) % 2)
        found = float(jax.jit(fl.Cox(ties).__call__)(eta, coded, weights))
    assert found == pytest.approx(-written_out(X[:, 0], y, weights, ties)[0] / weights.sum())


@pytest.mark.slow("efron")
@pytest.mark.parametrize("ties", TIES)
def test_unpenalized_fits_match_statsmodels(ties):
    model = fl.fit(X, FULL, loss=fl.Cox(ties), offset=OFFSET)
    # There a row is already at risk at its entry time.
    peer = PHReg(TIME, X, EVENT, START + 0.5, STRATA, OFFSET, ties).fit()
    assert_allclose(model.coef, peer.params, atol=1e-6)
    assert model.log_likelihood == pytest.approx(peer.llf)


@pytest.mark.parametrize("ties", TIES)
def test_weighted_fits_their_residuals_and_their_baseline(ties):
    model = fl.fit(X, FULL, loss=fl.Cox(ties), weights=WEIGHTS)
    total, expected, jumps = written_out(X @ model.coef, FULL, WEIGHTS, ties)
    assert model.log_likelihood == pytest.approx(total)
    assert_allclose(X.T @ (WEIGHTS * (EVENT - expected)), 0, atol=1e-6)
    assert_allclose(model.residuals(X, FULL, weights=WEIGHTS), EVENT - expected, atol=1e-9)
    baseline = model.baseline_hazard
    assert list(zip(baseline.stratum, baseline.time, strict=True)) == list(jumps)
    running = [
        sum(v for (s, t), v in jumps.items() if s == key[0] and t <= key[1]) for key in jumps
    ]
    assert_allclose(baseline.cumulative_hazard, running)


@pytest.mark.parametrize("ties", TIES)
def test_tied_rows_in_any_order(ties):
    rows = np.random.default_rng(0).permutation(N)
    model = fl.fit(X, FULL, loss=fl.Cox(ties), weights=WEIGHTS)
    shuffled = fl.fit(X[rows], FULL[rows], loss=fl.Cox(ties), weights=WEIGHTS[rows])
    assert_allclose(shuffled.coef, model.coef, atol=1e-7)


def test_strata_may_differ_in_level_by_any_amount():
    model = fl.fit(X, FULL)
    shifted = fl.fit(X, FULL, offset=1000.0 * (STRATA == "a"))
    assert_allclose(shifted.coef, model.coef, atol=1e-7)
    assert shifted.log_likelihood == pytest.approx(model.log_likelihood)


def test_splitting_rows_in_time_changes_nothing():
    middle = (START + TIME) / 2
    halves = fl.Surv(
        np.r_[middle, TIME], np.r_[0 * EVENT, EVENT], np.r_[START, middle], np.r_[STRATA, STRATA]
    )
    assert_allclose(fl.fit(np.r_[X, X], halves).coef, fl.fit(X, FULL).coef, atol=1e-7)


def test_a_fold_scores_all_rows_less_its_training_rows():
    options = {"loss": fl.Cox("efron"), "standardize": False}
    cv = fl.cross_validate(
        X, FULL, fl.L2(0.2), folds=FOLDS, metric="cvl", weights=WEIGHTS, **options
    )
    for fold, score in enumerate(cv.fold_scores):
        train = WEIGHTS * (fold != FOLDS)
        eta = X @ fl.fit(X, FULL, fl.L2(0.2), weights=train, **options).coef
        whole, part = (written_out(eta, FULL, w, "efron")[0] for w in (WEIGHTS, train))
        assert score == pytest.approx(whole - part, abs=1e-6)


def test_many_fits_are_scored_as_few_are(monkeypatch):
    penalty, same = fl.L1(fl.Grid(4, 0.1)), {"loss": fl.Cox("efron"), "folds": FOLDS}
    few = fl.cross_validate(X, Y["cox"], penalty, **same)
    monkeypatch.setattr("fusedlogit._families.survival._WORTH_COMPILING", 0)
    many = fl.cross_validate(X, Y["cox"], penalty, **same)
    np.testing.assert_allclose(many.fold_scores, few.fold_scores, rtol=1e-12)
