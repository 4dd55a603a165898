"""Faults in fitting that other packages' users have met, across losses and penalties."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from convex import Optimum, checked_fit
from numpy.testing import assert_allclose, assert_array_equal
from problems import CHAINS, EDGES, FOLDS, GROUPS, OFFSET, WEIGHTS, N, P, X, Y, compilations
from scipy import sparse

import fusedlogit as fl

MODELS = {
    "logistic": fl.L1(0.02),
    "multinomial": fl.SparseGroup(0.03, groups=GROUPS),
    "gaussian": fl.L2(0.1) + fl.Smooth(0.5, edges=EDGES),
    "poisson": fl.ElasticNet(0.1) + fl.Bounds(-0.1, 0.2),
    "cox": fl.Fused(0.02, CHAINS) + fl.L1(0.02),
}
each_model = pytest.mark.parametrize(("loss", "penalty"), MODELS.items(), ids=list(MODELS))
# No convex solver can check L2E, so it joins the tests that compare one fit with another.
WITH_L2E = MODELS | {"l2e": fl.L2(0.02)}
also_l2e = pytest.mark.parametrize(("loss", "penalty"), WITH_L2E.items(), ids=list(WITH_L2E))


def assert_same_fit(first, second):
    assert first.objective == pytest.approx(second.objective, abs=1e-9)
    assert_allclose(first.coef, second.coef, atol=1e-6)
    assert_allclose(first.intercept, second.intercept, atol=1e-6)


@each_model
@pytest.mark.parametrize("intercept", [True, False])
def test_weights_offsets_and_unpenalized_columns(loss, penalty, intercept):
    offset = np.outer(OFFSET, [1, 0, -2]) if loss == "multinomial" else OFFSET
    options = {"weights": WEIGHTS, "offset": offset, "unpenalized": [1], "intercept": intercept}
    model = checked_fit(X, Y[loss], penalty, loss=loss, **options)
    assert np.any(model.intercept) == (intercept and loss != "cox")


@pytest.mark.parametrize(("dtype", "level"), [(np.float32, 1e7), (np.float64, 1e11)])
def test_a_large_mean_goes_to_the_intercept_alone(dtype, level):
    y, penalty = np.round(Y["gaussian"] * 64) / 64, fl.L1(fl.Grid([0.1, 0.02]))
    plain, high = (
        fl.cross_validate(X.astype(dtype), y + shift, penalty, loss="gaussian", folds=FOLDS)
        for shift in (0, level)
    )
    assert_allclose(high.path.coef, plain.path.coef, atol=2e-4)
    assert_allclose(high.path.intercept - level, plain.path.intercept, atol=2e-4)
    assert_allclose(high.mean, plain.mean, atol=2e-4)


def test_a_large_mean_with_a_start_an_offset_and_approximate_leave_one_out():
    y, settings = Y["gaussian"], {"loss": "gaussian", "folds": "approx_loo"}
    plain = fl.cross_validate(X, y, fl.L1(0.05), offset=OFFSET, **settings)
    high = fl.cross_validate(X, y + 1e6, fl.L1(0.05), offset=OFFSET - 1e5, **settings)
    assert high.mean == pytest.approx(plain.mean, abs=1e-7)
    model = high.best()
    assert model.intercept == pytest.approx(plain.best().intercept + 1.1e6, abs=1e-6)
    again = {"offset": OFFSET - 1e5, "init": model, "max_steps": 1, "tol": 1e-7}
    assert fl.fit(X, y + 1e6, fl.L1(0.05), loss="gaussian", **again).converged


def test_a_bound_on_an_unpenalized_column_warns():
    penalty = fl.L1(0.02) + fl.Bounds(lower={1: 0})
    with pytest.warns(UserWarning, match="Bounds names an unpenalized column"):
        fl.fit(X, Y["logistic"], penalty, unpenalized=[1])


def test_group_weights_in_a_series_go_by_their_numbered_labels():
    groups, weights = [10, 10, 2, 2, 2, 1, 1, 1], {10: 3.0, 2: 1.0, 1: 0.0}
    first, second = (
        fl.fit(X, Y["logistic"], fl.Group(0.05, groups, given))
        for given in (weights, pd.Series(weights))
    )
    assert_same_fit(first, second)


@each_model
def test_constant_columns(loss, penalty):
    flat = X.copy()
    flat[:, 1], flat[:, 4] = 0, 7.3
    model = checked_fit(flat, Y[loss], penalty, loss=loss)
    assert not model.coef[4].any()
    assert model.coef[1].any() == (loss in ("gaussian", "cox"))  # its neighbours move it


@each_model
def test_duplicated_columns(loss, penalty):
    checked_fit(X[:, [0, 0, 2, 2, 5, 5, 0, 7]], Y[loss], penalty, loss=loss)


def test_constant_and_duplicated_columns_under_l2e():
    y = Y["l2e"]
    model = fl.fit(X, y, fl.L2(0.02), loss="l2e")
    flat = fl.fit(np.c_[X, np.zeros(N), np.full(N, 7.3)], y, fl.L2(0.02), loss="l2e")
    assert_allclose(flat.coef, np.r_[model.coef, 0, 0], atol=1e-6)
    # Two copies share a coefficient, which halves its ridge penalty.
    doubled = fl.fit(np.c_[X, X], y, fl.L2(0.04), loss="l2e")
    assert doubled.converged and doubled.objective == pytest.approx(model.objective, abs=1e-9)


@also_l2e
def test_sparse_and_dense_give_one_fit(loss, penalty):
    thin = np.maximum(X, 0)
    dense = fl.fit(thin, Y[loss], penalty, loss=loss)
    assert_same_fit(fl.fit(sparse.csr_array(thin), Y[loss], penalty, loss=loss), dense)


def test_l2e_does_not_depend_on_the_positive_class():
    y = np.array(["no", "yes"])[Y["l2e"].astype(int)]
    yes, no = (fl.fit(X, y, fl.L2(0.02), loss="l2e", positive=label) for label in ("yes", "no"))
    assert_allclose(no.predict_proba(X)[:, ::-1], yes.predict_proba(X), atol=1e-6)


@also_l2e
def test_weight_two_is_a_repeated_row(loss, penalty):
    counts = 1 + (np.arange(N) % 4 == 0)
    rows = np.repeat(np.arange(N), counts)
    weighted = fl.fit(X, Y[loss], penalty, loss=loss, weights=counts)
    assert_same_fit(weighted, fl.fit(X[rows], Y[loss][rows], penalty, loss=loss))


@also_l2e
def test_weight_zero_is_a_dropped_row(loss, penalty):
    used = np.arange(N) % 6 > 0
    y = np.where(used, Y[loss], 1e200) if loss in ("gaussian", "poisson") else Y[loss]
    weighted = fl.fit(np.where(used[:, None], X, -1e300), y, penalty, loss=loss, weights=used * 1.0)
    dropped = fl.fit(X[used], y[used], penalty, loss=loss)
    assert_same_fit(weighted, dropped)
    assert weighted.log_likelihood == pytest.approx(dropped.log_likelihood)


@also_l2e
def test_rows_in_any_order(loss, penalty):
    rows = np.random.default_rng(0).permutation(N)
    shuffled = fl.fit(X[rows], Y[loss][rows], penalty, loss=loss)
    assert_same_fit(shuffled, fl.fit(X, Y[loss], penalty, loss=loss))


@also_l2e
@pytest.mark.slow("cox")
def test_the_step_limit_warns(loss, penalty):
    with pytest.warns(fl.ConvergenceWarning, match="max_steps") as caught:
        model = fl.fit(X, Y[loss], penalty, loss=loss, max_steps=1, tol=1e-20)
    assert [warning.filename for warning in caught] == [__file__]
    assert not model.converged and model.status == fl.Status.MAX_STEPS


@each_model
def test_a_start_changes_nothing_but_the_time(loss, penalty):
    model = fl.fit(X, Y[loss], penalty, loss=loss)
    far = (np.full_like(model.coef, 3), np.full_like(model.intercept, -2))
    assert_same_fit(fl.fit(X, Y[loss], penalty, loss=loss, init=far), model)
    assert fl.fit(X, Y[loss], penalty, loss=loss, init=model, max_steps=1, tol=1e-8).converged
    assert_same_fit(pickle.loads(pickle.dumps(model)), model)


@pytest.mark.parametrize(("dtype", "size"), [(np.float32, 1e7), (np.float64, 1e16)])
def test_a_start_so_far_off_that_rounding_hides_the_way_back(dtype, size):
    settings = {"init": (size * np.linspace(-1, 1, P), 0.0), "max_steps": 50}
    arguments = (X.astype(dtype), Y["logistic"], fl.L1(0.02))
    assert_allclose(fl.fit(*arguments, **settings).coef, fl.fit(*arguments).coef, atol=1e-3)
    assert not fl.solve(*arguments, **settings).converged


@pytest.mark.parametrize("loss", ["logistic", "gaussian", "poisson", "cox"])
@pytest.mark.parametrize("size", [10, 1e7, 1e20])
def test_a_start_that_leads_nowhere_is_dropped(loss, size):
    arguments, far = (X, Y[loss], fl.L1(0.02)), (size * np.linspace(-1, 1, P), 0.0)
    assert_same_fit(fl.fit(*arguments, loss=loss, init=far), fl.fit(*arguments, loss=loss))


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson", "cox"])
def test_each_fold_is_a_separate_fit_even_if_a_column_is_constant_in_it(loss):
    patchy = X.copy()
    patchy[FOLDS != 1, 0] = 2.5
    cv = fl.cross_validate(patchy, Y[loss], MODELS[loss], loss=loss, folds=FOLDS, weights=WEIGHTS)
    for fold in range(3):
        train = fold != FOLDS
        alone = fl.fit(
            patchy[train], Y[loss][train], MODELS[loss], loss=loss, weights=WEIGHTS[train]
        )
        assert_allclose(cv.predictions[~train], alone.decision_function(patchy[~train]), atol=1e-6)
        assert fold != 1 or loss == "cox" or not alone.coef[0].any()  # Fused ties it to others


def test_the_step_limit_warns_once_for_all_folds():
    with pytest.warns(fl.ConvergenceWarning, match="4 of 4 fits") as caught:
        cv = fl.cross_validate(X, Y["logistic"], fl.L1(0.02), folds=FOLDS, max_steps=1, tol=1e-20)
    assert len(caught) == 1
    assert not cv.best().converged and (cv.fold_status == fl.Status.MAX_STEPS).all()


def test_no_event_in_a_training_fold():
    y = fl.Surv(Y["cox"].time, Y["cox"].event & (FOLDS == 0))
    with pytest.warns(UserWarning, match="Events are too rare") as caught:
        cv = fl.cross_validate(X, y, MODELS["cox"], folds=FOLDS)
    assert len(caught) == 1
    assert np.isfinite(cv.fold_scores).all() and cv.best().converged


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_a_class_missing_from_a_fold(loss):
    y = np.where(np.arange(N) == 0, 2, Y["logistic"] * (loss == "multinomial")).astype(int)
    with pytest.warns(UserWarning) as caught:
        cv = fl.cross_validate(X, y, MODELS[loss], loss=loss, folds=FOLDS)
    assert len(caught) == 1
    assert np.isfinite(cv.fold_scores).all() and cv.best().converged
    assert cv.best().predict_proba(X).shape == (N, len(set(y)))


@pytest.mark.parametrize(("counts", "columns"), [(1e7, 1), (1, 1e4)])
def test_poisson_does_not_overflow(counts, columns):
    y = Y["poisson"] * counts
    y[0] = 500 * counts
    penalty = fl.ElasticNet(0.0) + fl.Bounds()
    model = fl.fit(X * columns, y, penalty, loss="poisson", standardize=False)
    assert model.converged
    assert_allclose(
        np.c_[X, np.ones(N)].T @ (model.predict(X * columns) - y) / y.sum(), 0, atol=1e-7
    )


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_float32_columns_with_a_large_mean(container):
    single = (X + 1e4).astype(np.float32)
    model = fl.fit(container(single), Y["logistic"], fl.L1(0.02))
    optimum = Optimum(single.astype(float) - 1e4, Y["logistic"], fl.L1(0.02))
    assert model.coef.dtype == np.float32
    assert model.objective == pytest.approx(optimum.objective, abs=1e-5)
    assert_allclose(model.coef, optimum.coef, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_the_data_do_not_matter(unit):
    penalty, y = MODELS["gaussian"], Y["gaussian"]
    model = fl.fit(X, y, penalty, loss="gaussian")
    assert_allclose(
        fl.fit(X, y * unit, penalty, loss="gaussian").coef / unit, model.coef, atol=1e-6
    )
    lasso = [
        fl.fit(X * u, Y["logistic"], fl.L1(0.02)).coef * u
        for u in (1, unit ** np.linspace(-1, 1, P))
    ]
    assert_allclose(*lasso, atol=1e-6)


def test_group_labels_in_any_order():
    order, y = np.argsort(GROUPS), Y["multinomial"]
    named = fl.fit(X, y, fl.SparseGroup(0.03, groups=np.array(list("zkqa"))[GROUPS]))
    together = fl.fit(X[:, order], y, fl.SparseGroup(0.03, groups=GROUPS[order]))
    assert_allclose(named.coef[order], together.coef, atol=1e-6)


def test_a_bound_that_excludes_zero_holds_a_constant_column_too():
    flat = np.c_[X[:, 1:], np.full(N, 3.0)]
    penalty = fl.ElasticNet(0.1) + fl.Bounds(0.05, 0.2)
    assert checked_fit(flat, Y["poisson"], penalty, loss="poisson").coef[-1] == 0.05


def modules_alive():
    gc.collect()
    return sum(eqx.Module in type(thing).__mro__ for thing in gc.get_objects())


@pytest.mark.slow
def test_memory_and_compilations_level_off_on_data_of_varying_size():
    rng = np.random.default_rng(0)

    def held_after_a_hundred_fits():
        for _ in range(100):
            data = rng.normal(size=(rng.integers(20, 128), rng.integers(2, 30)))
            assert fl.fit(data, np.arange(len(data)) % 2, fl.L1(rng.uniform(0.02, 0.1))).converged
        return len(jax.live_arrays()), modules_alive()

    with compilations() as compiled:
        first = held_after_a_hundred_fits()
        assert np.all(np.subtract(held_after_a_hundred_fits(), first) <= 0)
    assert len(compiled) <= 10, compiled


@pytest.mark.slow
def test_results_and_their_copies_leave_nothing_behind():
    def run():
        cv = fl.cross_validate(X, Y["cox"], MODELS["cox"], folds=FOLDS)
        return pickle.loads(pickle.dumps(cv.best())).penalty

    with pytest.raises(AttributeError):  # a copy is as immutable as the original
        run().terms = ()
    before = modules_alive()
    run()
    assert modules_alive() <= before


@also_l2e
def test_data_of_another_size_compiles_nothing(loss, penalty):
    fl.fit(X, Y[loss], penalty, loss=loss)
    with compilations() as compiled:
        for rows in (49, 53):
            assert fl.fit(X[:rows], Y[loss][:rows], penalty, loss=loss).converged
    assert compiled == []


def test_threads_and_precisions_do_not_interfere():
    settings = dict(jax.config.values)
    jobs = [(X.astype(dtype), s) for s in np.linspace(0.01, 0.1, 8) for dtype in ("f4", "f8")]

    def coef(job):
        return fl.fit(job[0], Y["logistic"], fl.L1(job[1])).coef

    with ThreadPoolExecutor(4) as pool:
        for job, found in zip(jobs, pool.map(coef, jobs), strict=True):
            assert found.dtype == job[0].dtype
            assert_array_equal(found, coef(job))
    with jax.enable_x64(True):
        assert coef(jobs[0]).dtype == np.float32
    assert dict(jax.config.values) == settings
