"""Intervals and p-values, against statsmodels and the formulas of their papers."""

import numpy as np
import pytest
import statsmodels.api as sm
from given_fits import dataset
from numpy.testing import assert_allclose
from problems import OFFSET, WEIGHTS, Huber, N, P, X
from problems import Y as RESPONSES
from scipy import stats
from scipy.optimize import minimize
from test_assess import shows

import fusedlogit as fl
from fusedlogit import assess
from fusedlogit._data.sampling import subsamples
from fusedlogit._families import family_of
from fusedlogit.assess._splitting import combine
from fusedlogit.assess._wald import wald

# Counts that vary less than Poisson's, so that the model's own errors apply.
Y = RESPONSES | {"poisson": np.round(np.exp(1 + X[:, 0] / 2 + np.sin(np.arange(N)) / 2))}
DESIGN, ROWS = sm.add_constant(X), np.arange(N)
LASSO = fl.L1(fl.Grid([0.3, 0.2, 0.1, 0.05]))


def by_statsmodels(name):
    y = Y[name]
    match name:
        case "logistic":
            return sm.Logit(y, DESIGN).fit(disp=0)
        case "gaussian":
            return sm.OLS(y, DESIGN).fit()
        case "poisson":
            return sm.Poisson(y, DESIGN).fit(disp=0)
        case "multinomial":
            return sm.MNLogit(y, DESIGN).fit(disp=0)
    return sm.PHReg(y.time, X, y.event).fit()


def by_wald(y, columns=X, start=None, **keywords):
    """Without the engine, which would compile for each of these."""
    data = dataset(columns, y, **keywords)
    return wald(data, ROWS, columns, np.zeros(data.y.shape) if start is None else start)


@pytest.mark.parametrize("name", ["logistic", "gaussian", "poisson", "multinomial", "cox"])
def test_unpenalized_intervals_match_statsmodels(name):
    result, expected = assess.infer(X, Y[name], loss=name, level=0.9), by_statsmodels(name)
    assert_allclose(result.estimate, expected.params[-P:], rtol=1e-6)
    assert_allclose(result.se, expected.bse[-P:], rtol=1e-6)
    assert_allclose(result.p_value, expected.pvalues[-P:], rtol=1e-5)
    low, high = expected.conf_int(0.1).T[:, -P:]
    assert_allclose([result.low, result.high], [low, high], rtol=1e-5)
    ratio = {"gaussian": "Coefficients", "poisson": "rate ratio", "cox": "hazard ratio"}
    assert ratio.get(name, "odds ratio") in shows(result)
    first = result.estimate.flat[0]
    assert f"{first if name == 'gaussian' else np.exp(first):.4g}" in str(result)


def test_cox_with_efron_strata_and_late_entry():
    y, strata = Y["cox"], ROWS % 2
    start = np.where(ROWS % 3, 0, y.time / 2 - 0.25)
    found = by_wald(fl.Surv(y.time, y.event, start, strata), loss=fl.Cox("efron"), offset=OFFSET)
    expected = sm.PHReg(y.time, X, y.event, start, strata, OFFSET, "efron").fit()
    assert_allclose(found[:2], [expected.params, expected.bse], rtol=1e-6)


def test_whole_weights_count_rows():
    y, counts = Y["poisson"], 1.0 + ROWS % 3
    model = sm.GLM(y, DESIGN, sm.families.Poisson(), OFFSET / 4, freq_weights=counts)
    expected = model.fit(tol=1e-14)
    found = by_wald(y, loss="poisson", weights=counts, offset=OFFSET / 4)
    assert_allclose(found[:2], [expected.params[1:], expected.bse[1:]], rtol=1e-6)


def test_other_weights_give_hc3():
    expected = sm.WLS(Y["gaussian"], DESIGN, WEIGHTS).fit(cov_type="HC3")
    assert_allclose(by_wald(Y["gaussian"], loss="gaussian", weights=WEIGHTS).se, expected.bse[1:])


def test_overdispersed_counts_get_at_least_the_quasi_poisson_errors():
    y = RESPONSES["negative_binomial"]
    found = assess.infer(X, y, loss="poisson")
    quasi = sm.GLM(y, DESIGN, sm.families.Poisson()).fit(scale="X2", tol=1e-14)
    assert quasi.scale > 2 and f"overdispersion ({quasi.scale:.3g} times" in str(found)
    assert_allclose(found.estimate, quasi.params[1:], rtol=1e-6)
    assert (found.se >= quasi.bse[1:] * (1 - 1e-6)).all() and (found.se < 2 * quasi.bse[1:]).all()


def test_errors_with_groups_are_those_of_leaving_each_group_out():
    y, patient = Y["gaussian"], ROWS // 3
    found, whole = assess.infer(X, y, loss="gaussian", groups=patient), by_statsmodels("gaussian")
    without = [sm.OLS(y[patient != k], DESIGN[patient != k]).fit().params for k in range(20)]
    assert_allclose(found.se, np.linalg.norm(without - whole.params, axis=0)[1:])
    assert_allclose(found.p_value, 2 * stats.t.sf(abs(found.estimate) / found.se, 19))


@pytest.mark.parametrize("name", ["logistic", "gaussian", "poisson", "cox", "multinomial"])
def test_copies_of_a_patients_row_add_no_certainty(name):
    rows, same = ROWS.repeat(3), {"loss": name}
    copied = assess.infer(X[rows, :3], Y[name][rows], groups=rows, **same)
    once = assess.infer(X[:, :3], Y[name], weights=np.full(N, 0.5), **same)
    assert_allclose([copied.estimate, copied.se], [once.estimate, once.se], rtol=1e-5)


@pytest.mark.slow("Cox(ties='breslow')")
@pytest.mark.parametrize("loss", [fl.L2E(0.95), fl.Cox()], ids=repr)
def test_the_sandwich_is_near_the_jackknife(loss):
    y, columns = Y[loss._name], X[:, :2]
    found = by_wald(y, columns, loss=loss, weights=WEIGHTS)
    without = [
        wald(dataset(columns, y, loss=loss, weights=WEIGHTS), rows, columns[rows], np.zeros(N - 1))
        for rows in (np.delete(ROWS, i) for i in ROWS)
    ]
    steps = [each.estimate - found.estimate for each in without]
    assert_allclose(found.se, np.linalg.norm(steps, axis=0), rtol=0.1)  # one step, not a fit

    def value(theta):
        return family_of(loss).held_out("loss", columns @ theta[1:] + theta[0], y, None, WEIGHTS)

    assert_allclose(found.estimate, minimize(value, np.zeros(3), tol=1e-9).x[1:], rtol=1e-4)


def test_dependent_columns_and_separation_give_no_interval():
    copied = np.c_[X[:, :-1], X[:, 0] - 2 * X[:, 1]]
    assert np.isinf(by_wald(Y["logistic"], copied).se).nonzero()[0].tolist() == [0, 1, 7]
    with pytest.warns(UserWarning, match="Left out 'x7' as aliased"):
        found = assess.infer(copied, Y["logistic"])
    assert_allclose(found.se, [*assess.infer(X[:, :-1], Y["logistic"]).se, np.inf])
    rare = np.c_[X[:, :-1], (Y["logistic"] > 0) & (ROWS < 9)]
    assert by_wald(Y["logistic"], rare) is None
    with pytest.raises(fl.InputError, match="separate the outcomes"):
        assess.infer(rare, Y["logistic"])


def test_splitting_selects_on_one_half_and_tests_on_the_other():
    y, same = 3 * X[:, 0] + Y["gaussian"], {"loss": "gaussian", "max_features": 4}
    result = assess.infer(X, y, LASSO, splits=4, inner_folds=3, seed=1, **same)
    draws, p_values = np.random.default_rng(1), np.ones((4, P))
    estimates = np.full((4, P), np.nan)
    for b in range(4):
        (half,) = subsamples(dataset(X, y, loss="gaussian"), ROWS >= 0, np.array([0.5]), draws)
        cv = fl.cross_validate(X, y, LASSO, weights=1.0 * half, folds=3, seed=1, **same)
        chosen = np.flatnonzero(cv.best().coef)
        test = sm.OLS(y[~half], sm.add_constant(X[~half][:, chosen])).fit()
        p_values[b, chosen], estimates[b, chosen] = test.pvalues[1:] * len(chosen), test.params[1:]
    quantiles = np.sort(p_values, axis=0) * 4 / np.arange(1, 5)[:, None]
    assert_allclose(result.p_value, np.minimum(quantiles.min(0) * (1 - np.log(0.05)), 1), rtol=1e-5)
    assert_allclose(result.frequency, np.isfinite(estimates).mean(axis=0))
    assert result.estimate[0] == pytest.approx(np.median(estimates[:, 0]))
    assert result.low[0] < 3 + 0.9 / 0.6 < result.high[0] and result.p_value[0] < 1e-3
    never = result.frequency == 0
    assert never.any() and np.isinf([result.low[never], result.high[never]]).all()
    assert result.se is None and "all features together" in shows(result)


def test_each_half_fills_its_holes_from_its_own_rows():
    y, holed = Y["gaussian"], np.where(np.arange(N * P).reshape(N, P) % 7 == 0, np.nan, X)
    same = {"loss": "gaussian", "missing": "impute"}
    result = assess.infer(holed, y, fl.L1(1e-6), splits=1, **same)
    rng = np.random.default_rng(0)
    (half,) = subsamples(dataset(X, y, loss="gaussian"), ROWS >= 0, np.array([0.5]), rng)
    for found, rows in (result, ~half), (assess.infer(holed, y, **same), ROWS):
        filled = np.where(np.isnan(holed), np.nanmedian(holed[rows], axis=0), holed)
        assert_allclose(
            found.estimate, sm.OLS(y[rows], sm.add_constant(filled[rows])).fit().params[1:]
        )
        assert "imputed" in str(found)


def test_the_combined_interval_ends_where_the_test_begins_to_reject():
    rng = np.random.default_rng(0)
    estimate, se, tested = rng.normal(2, 0.3, 30), rng.uniform(0.3, 0.5, 30), rng.integers(1, 6, 30)
    found = combine(estimate, se, np.full(30, np.inf), tested, 50, 0.95)

    def p_value(value):
        each = np.sort(2 * tested * stats.norm.sf(abs(estimate - value) / se))
        return (each * 50 / np.arange(1, 31))[2:].min() * (1 - np.log(0.05))

    assert_allclose(
        [p_value(0), p_value(found.low), p_value(found.high)], [found.p_value, 0.05, 0.05]
    )
    assert combine(estimate[:2], se[:2], np.full(2, np.inf), tested[:2], 50, 0.95).p_value == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"level": 95}, "level=95"),
        ({"splits": 0}, "splits=0"),
        ({"loss": Huber()}, "Huber loss"),
        ({"loss": fl.L2E("estimate")}, "one number as L2E's w"),
        ({"weights": 1.0 * (ROWS < 7)}, "8 features cannot be tested on 7 rows"),
        ({"penalty": fl.L2(0.1)}, "selects nothing"),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out")
def test_bad_input_is_named(keywords, message):
    with pytest.raises(fl.InputError, match=message):
        assess.infer(X, Y["logistic"], **keywords)
