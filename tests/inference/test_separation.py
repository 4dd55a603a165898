"""Optima at infinity are reported, in the fit or fold that has them, and nowhere else."""

import numpy as np
import pytest
from problems import CHAINS, FOLDS, N, X, Y

import fusedlogit as fl

SAFE = {
    "logistic": Y["logistic"] == 1,
    "multinomial": Y["multinomial"] == 2,
    "poisson": Y["poisson"] == 0,
    "cox": ~Y["cox"].event,
}


def separated(*arguments, cure, **options):
    with pytest.warns(fl.SeparationWarning, match=cure) as caught:
        model = fl.fit(*arguments, **options)
    assert len(caught) == 1 and model.status == fl.Status.SEPARATED and not model.converged
    assert np.isfinite(model.coef).all()


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "cox"])
def test_complete_separation(loss):
    score = X[:, 0] + X[:, 3]
    y = {
        "logistic": score > -1,
        "multinomial": np.digitize(score, [-2, -1]),
        "cox": fl.Surv(np.exp(-score), np.ones(N)),
    }[loss]
    separated(X, y, cure="add a penalty")


@pytest.mark.parametrize("loss", SAFE)
def test_quasi_complete_separation_by_a_rare_indicator(loss):
    indicator = SAFE[loss] & (np.cumsum(SAFE[loss]) <= 3)
    separated(np.c_[X[:, 1:], indicator], Y[loss], loss=loss, cure="add a penalty")
    indicator[np.argmax(~SAFE[loss])] = True
    if loss != "multinomial":
        assert fl.fit(np.c_[X[:, 1:], indicator], Y[loss], loss=loss).converged


def test_only_an_unpenalized_column_can_separate():
    y = Y["logistic"]
    data = np.c_[X[:, 1:], y * (np.arange(N) < 10)]
    separated(data, y, fl.L1(0.02), unpenalized=[7], cure="unpenalized columns")
    assert fl.fit(data, y, fl.L1(1e-5), unpenalized=[0]).converged


def test_a_bound_stops_a_separating_direction():
    y = Y["logistic"]
    data = np.c_[X[:, 1:], y * (np.arange(N) < 10)]
    separated(data, y, fl.Bounds(lower=0), cure="add a penalty")
    assert fl.fit(data, y, fl.Bounds(upper=6)).converged
    assert fl.fit(-data, y, fl.Bounds(lower=0)).converged


@pytest.mark.parametrize("loss", SAFE)
def test_no_false_alarm_from_duplicated_columns(loss):
    with pytest.warns(UserWarning, match="'x1', 'x3' as aliased"):
        assert fl.fit(X[:, [0, 0, 1, 1, 2, 3, 4, 5]], Y[loss], loss=loss).converged


def test_no_false_alarm_when_one_pair_of_rows_overlaps():
    column = np.arange(N) * 1.0
    y = column >= 30
    y[[29, 30]] = True, False
    assert fl.fit(column[:, None], y).converged


@pytest.mark.parametrize("term", [fl.Smooth, fl.Fused])
def test_the_level_of_a_chain_separates_one_fold_only(term):
    y, data = Y["logistic"], X.copy()
    # The first chain's sum predicts every row but two. Both are held out in the first fold.
    sign = np.where(np.isin(np.arange(N), [0, 3]), -1, 1) * (2 * y - 1)
    data[:, :4] += (sign * np.linspace(2, 1, N) - data[:, :4].mean(axis=1))[:, None]
    data[:, 4:] = 0
    with pytest.warns(fl.SeparationWarning, match="2 of 8 fits.*chains' free levels") as caught:
        cv = fl.cross_validate(data, y, term(fl.Grid([1, 0.1]), CHAINS), folds=FOLDS)
    assert len(caught) == 1 and cv.path.converged.all() and np.isfinite(cv.fold_scores).all()
    assert cv.fold_status.tolist() == [[fl.Status.SEPARATED] * 2, [0, 0], [0, 0]]
