"""'Converged' is true on awkward problems, and equivalent problems have one optimum."""

import awkward
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import CHAINS, FOLDS, GROUPS, N, P, X, Y, rounds

import fusedlogit as fl

LOSSES = pytest.mark.parametrize("loss", awkward.LOSSES)


@pytest.mark.parametrize("family", awkward.FAMILIES[1:45:8], ids="-".join)
@pytest.mark.slow(
    "cox-sparse group-path",
    "gaussian-smooth-fold",
    "multinomial-fused-path",
    "poisson-fused-fold",
    "logistic-l1-fold",
)
def test_no_point_misses_its_promise(family):
    counts, notes = zip(*(awkward.judge(family, seed) for seed in range(100, 104)), strict=True)
    assert not any(notes)
    assert sum(each["points"] for each in counts) >= 3


@LOSSES
@pytest.mark.slow("cox")
def test_equivalent_problems_have_one_optimum(loss):
    posed = awkward.problem(loss, 1, troubles=["powers", "collinear", "outlier"])
    rng, (n, p) = np.random.default_rng(0), posed.X.shape
    options = {"loss": loss, "unpenalized": [0, 1, 2]}

    def objective(X, rows=slice(None), weights=np.ones(n)):
        model = fl.fit(X[rows], posed.y[rows], fl.L1(0.01), weights=weights[rows], **options)
        return pytest.approx(model.objective, rel=1e-9, abs=1e-9)

    expected = objective(posed.X).expected
    year = (posed.X[:, :1] - 2015) / 5
    assert objective(np.c_[year ** [1, 2, 3], posed.X[:, 3:]]) == expected
    assert objective(posed.X * 2.0 ** rng.integers(-20, 21, p)) == expected
    assert objective(posed.X[:, [0, 1, 2, *3 + rng.permutation(p - 3)]]) == expected
    assert objective(posed.X, rng.permutation(n)) == expected
    doubled = objective(posed.X, weights=1.0 + (np.arange(n) < 9)).expected
    assert objective(posed.X, np.r_[:n, :9]) == doubled


@pytest.mark.parametrize("loss", ["logistic", "cox"])
def test_two_timestamps_cross_validate_as_their_difference(loss):
    start = 1.7e9 + 1e7 * X[:, 3]
    raw, plain = (
        fl.cross_validate(
            np.c_[pair, X[:, 1:3]],
            Y[loss],
            fl.L1(fl.Grid([0.1, 0.01])),
            folds=FOLDS,
            unpenalized=[0, 1],
        )
        for pair in (np.c_[start, start + 60 * X[:, 0]], X[:, [3, 0]])
    )
    assert_allclose(raw.mean, plain.mean, atol=1e-4)
    assert_allclose(raw.path.objective, plain.path.objective, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_ignores_what_all_at_risk_share_however_large(dtype, ties):
    start, strata = np.arange(N) % 3 * 100.0, np.arange(N) % 2
    y = fl.Surv(start + Y["cox"].time, Y["cox"].event, start=start, strata=strata)
    shared = 12 * start + 900 * strata  # so that eta spans over 3,000
    near, far = (
        fl.fit(X.astype(dtype), y, fl.L2(0.05), loss=fl.Cox(ties), offset=offset)
        for offset in (0 * shared, shared)
    )
    assert_allclose(far.coef, near.coef, atol=1e-8 if dtype == np.float64 else 2e-3)


@LOSSES
def test_a_column_that_is_constant_up_to_rounding_has_no_coefficient(loss):
    total = np.random.default_rng(0).dirichlet(np.ones(7), N).sum(axis=1)
    assert np.ptp(total) > 0
    assert not fl.fit(np.c_[X, total], Y[loss], fl.L1(0.02), loss=loss).coef[-1].any()


@pytest.mark.parametrize(
    ("with_infinity", "kept", "without"),
    [
        (fl.L1(0.02, [np.inf] + [1] * 7), slice(1, P), fl.L1(0.02)),
        (fl.ElasticNet(0.02, 0.0, [np.inf] + [1] * 7), slice(1, P), fl.L2(0.02)),
        (fl.Group(0.02, GROUPS, [1, 1, np.inf, 1]), slice(2, P), fl.Group(0.02, GROUPS[2:], 1)),
        (
            fl.L1(0.02, np.where(CHAINS == "a", np.inf, 1)) + fl.Fused(0.02, CHAINS),
            slice(4, P),
            fl.L1(0.02) + fl.Fused(0.02, CHAINS[4:]),
        ),
    ],
    ids=["lasso", "ridge", "group", "chain"],
)
def test_an_infinite_weight_leaves_features_out(with_infinity, kept, without):
    found = fl.fit(X, Y["logistic"], with_infinity).coef
    assert not found[: kept.start].any()
    assert_allclose(found[kept], fl.fit(X[:, kept], Y["logistic"], without).coef, atol=1e-7)


def test_an_infinite_weight_has_no_say_in_an_automatic_grid():
    path = fl.path(X, Y["logistic"], fl.L1(fl.Grid(5), [np.inf] + [1] * 7))
    assert_allclose(path.objective, fl.path(X[:, 1:], Y["logistic"], fl.L1(fl.Grid(5))).objective)


def test_a_step_limit_that_is_not_reached_changes_nothing(monkeypatch):
    plans = rounds(monkeypatch, lambda plan, *_: plan)
    free, limited = (fl.path(X, Y["logistic"], fl.L1(), max_steps=k) for k in (None, 10_000))
    assert len(set(plans)) == 1
    np.testing.assert_array_equal(free.coef, limited.coef)


def test_a_tolerance_that_rounding_forbids_does_not_blame_the_step_limit():
    with pytest.warns(fl.ConvergenceWarning, match="more steps would not help") as caught:
        model = fl.fit(X, Y["logistic"], fl.L1(0.02), tol=1e-30)
    assert model.status == fl.Status.STALLED and "max_steps" not in str(caught[0].message)


@pytest.mark.slow
def test_a_huber_fold_between_sampled_points_keeps_its_promise():
    counts, note = awkward.judge(("huber", "l1", "fold"), 32)
    assert (counts["points"], note) == (3, None)
