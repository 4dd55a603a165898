"""Measures at a time, and Kaplan-Meier curves, against statsmodels and counting by hand."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from given_fits import dataset, model_of
from sklearn.metrics import brier_score_loss, roc_auc_score
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from fusedlogit import L1, InputError, Surv, metrics
from fusedlogit._display.canvas import round_ticks

rng = np.random.default_rng(0)
N = 80
RISK = rng.normal(size=N).round(1)  # rounded, as are the times, so that there are ties
TIME = np.ceil(rng.exponential(6 * np.exp(-RISK))).clip(1, 13)
EVENT = rng.random(N) < 0.6
SURVIVAL = np.exp(-np.exp(RISK) * 5 / 6)
GROUP, STRATA, COUNTS = rng.integers(0, 3, (3, N))
START = np.maximum(TIME - rng.integers(1, 8, N), 0) + 0.5
Y = Surv(TIME, EVENT)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def uncensored(t):
    """The censoring curve. A row with an event at s is not exposed to censoring at s."""
    lost = ((s, np.sum((TIME == s) & ~EVENT)) for s in np.unique(TIME[TIME <= t]))
    return np.prod([1 - c / (c + np.sum(TIME > s)) for s, c in lost])


def test_auc_and_brier_weigh_rows_by_the_censoring_curve():
    cases, controls = np.flatnonzero((TIME <= 5) & EVENT), np.flatnonzero(TIME > 5)
    weights = np.array([1 / uncensored(TIME[i] - 0.5) for i in cases])
    gaps = SURVIVAL[controls] - SURVIVAL[cases, None]
    auc = np.average(((gaps > 0) + (gaps == 0) / 2).mean(axis=1), weights=weights)
    assert metrics.auc_at(Y, SURVIVAL, 5) == pytest.approx(auc)
    total = weights @ SURVIVAL[cases] ** 2 + np.sum((1 - SURVIVAL[controls]) ** 2) / uncensored(5)
    assert metrics.brier_at(Y, SURVIVAL[:, None], 5) == pytest.approx(total / N)
    assert metrics.brier_at(Y, np.full(N, 0.5), 5) == pytest.approx(0.25)


def test_without_censoring_they_are_the_binary_measures():
    y = Surv(TIME, np.ones(N, bool))
    assert metrics.auc_at(y, SURVIVAL, 5) == pytest.approx(roc_auc_score(TIME > 5, SURVIVAL))
    assert metrics.brier_at(y, SURVIVAL, 5) == pytest.approx(brier_score_loss(TIME > 5, SURVIVAL))


@pytest.mark.parametrize("measure", [metrics.auc_at, metrics.brier_at])
def test_a_weight_is_that_many_rows(measure):
    rows = np.repeat(np.arange(N), COUNTS)
    assert measure(Y, SURVIVAL, 5, COUNTS) == pytest.approx(measure(Y[rows], SURVIVAL[rows], 5))


def test_calibration_is_kaplan_meier_within_groups():
    calibration, low = (
        metrics.calibration_at(Y, SURVIVAL, 3, bins=2),
        SURVIVAL <= np.median(SURVIVAL),
    )
    for k, rows in enumerate([low, ~low]):
        curve = SurvfuncRight(TIME[rows], EVENT[rows])
        assert calibration.observed[k] == pytest.approx(curve.surv_prob[curve.surv_times <= 3][-1])
        assert calibration.predicted[k] == pytest.approx(SURVIVAL[rows].mean())
    assert (calibration.low < calibration.observed).all()
    np.testing.assert_array_equal(calibration.plot().lines[1].get_ydata(), calibration.observed)
    assert "Calibration at time 3" in str(calibration)
    lost = metrics.calibration_at(Surv([1, 2, 8, 9], [1, 0, 1, 0]), [0.1, 0.2, 0.8, 0.9], 5, bins=2)
    np.testing.assert_array_equal(lost.observed, [np.nan, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Y, SURVIVAL, 13), "beyond time 13"),
        ((Y, SURVIVAL, 0.5), "No event has happened"),
        ((Y, SURVIVAL, [1, 5]), "one number"),
        ((Y, np.exp(RISK), 5), "not a risk"),
        ((Y, np.c_[SURVIVAL, SURVIVAL], 5), "2 columns"),
        ((Y, SURVIVAL[1:], 5), "79"),
        ((Surv(TIME, EVENT, START), SURVIVAL, 5), "start later"),
    ],
)
def test_bad_requests_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        metrics.auc_at(*arguments)


@pytest.mark.parametrize(("start", "strata"), [(None, None), (START, None), (None, STRATA)])
def test_log_rank_matches_statsmodels(start, strata):
    test = metrics.kaplan_meier(Surv(TIME, EVENT, start, strata), GROUP).log_rank
    expected = survdiff(TIME, EVENT, GROUP, entry=start, strata=strata)
    assert (test.chi_squared, test.p_value) == pytest.approx(expected)
    assert test.df == 2


def test_only_whole_weights_get_a_test_and_a_band():
    rows = np.repeat(np.arange(N), COUNTS)
    weighted, repeated = (
        metrics.kaplan_meier(Y, GROUP, COUNTS),
        metrics.kaplan_meier(Y[rows], GROUP[rows]),
    )
    assert weighted.log_rank == pytest.approx(repeated.log_rank)
    np.testing.assert_allclose(weighted.low, repeated.low)
    fractional = metrics.kaplan_meier(Y, GROUP, COUNTS / 7)
    assert fractional.log_rank is None and np.isnan(fractional.low).all()
    assert "not whole numbers" in str(fractional)


def test_the_band_is_greenwoods_on_the_log_log_scale():
    curves, expected = metrics.kaplan_meier(Y), SurvfuncRight(TIME, EVENT)
    log = np.log(expected.surv_prob)
    reach = 1.959964 * expected.surv_prob_se / expected.surv_prob / -log
    np.testing.assert_allclose(np.log(-np.log(curves.low[0])), np.log(-log) + reach, atol=1e-6)
    np.testing.assert_allclose(np.log(-np.log(curves.high[0])), np.log(-log) - reach, atol=1e-6)


def test_the_plot_has_round_times_numbers_at_risk_and_censoring_marks():
    curves = metrics.kaplan_meier(Y, RISK > 0)
    ax, times = curves.plot(), [0, 2, 4, 6, 8, 10, 12]
    ax.figure.draw_without_rendering()
    assert ax.get_xticks().tolist() == times
    written = [text.get_text() for text in ax.texts]
    assert written[9:17] == ["True", *(str(np.sum(TIME[RISK > 0] >= t)) for t in times)]
    assert written[-1] == f"log-rank p = {survdiff(TIME, EVENT, RISK > 0)[1]:.2g}"
    marks = ax.collections[-1].get_offsets()[:, 0]
    np.testing.assert_array_equal(marks, np.unique(TIME[(RISK > 0) & ~EVENT]))
    late = metrics.kaplan_meier(Surv(TIME, EVENT, START - 0.5)).at_risk([3, 0])
    assert late.tolist() == [[np.sum((START < 3) & (TIME >= 3)), np.sum(START == 0.5)]]
    assert round_ticks(0.35).tolist() == [0, 0.1, 0.2, 0.3]
    assert round_ticks(2659).tolist() == [0, 500, 1000, 1500, 2000, 2500]


def test_hazard_ratios_are_listed_and_drawn():
    table = {"risk": 3 * RISK, "other": START, "arm": np.where(GROUP > 0, "b", "a")}
    model = model_of(dataset(table, Y, unpenalized=["arm"]), [0.3, 0, -0.5], penalty=L1(0.1))
    summary, per_sd = model.summary(), np.exp(0.3 * np.std(3 * RISK))
    assert summary.hazard_ratios == pytest.approx({"risk": np.exp(0.3), "arm[b]": np.exp(-0.5)})
    row = next(line for line in str(summary).splitlines() if line.startswith("  risk"))
    expected = [0.3, np.log(per_sd), np.exp(0.3), per_sd]
    assert [float(cell) for cell in row.split()[1:]] == pytest.approx(expected, rel=1e-3)
    ax = model.plot(kind="forest")
    ax.figure.draw_without_rendering()
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == pytest.approx([np.exp(-0.5), per_sd])
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["arm: b against a", f"risk, per {np.std(3 * RISK):.2g}"]
    with pytest.raises(InputError, match="needs a Cox model"):
        model_of(dataset(table, EVENT), [0.3, 0, 0]).plot(kind="forest")
