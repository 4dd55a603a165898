"""The dispersion that penalized negative binomial fits estimate, and then hold."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from problems import FOLDS, OFFSET, WIDE, N, X, Y
from scipy import stats
from statsmodels.api import add_constant
from statsmodels.discrete.discrete_model import NegativeBinomial

import fusedlogit as fl
from fusedlogit._workflows.request import checked_call
from fusedlogit._workflows.setting_up import set_up

GRID = fl.L1(fl.Grid(8, 0.05))
TRUE = [10, 11, 12]
ETA = 4 + WIDE[:, TRUE] @ [1, -1, 0.7]


def counts(eta, dispersion, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(np.exp(eta) * rng.gamma(1 / dispersion, dispersion, len(eta)))


def estimate(X, y, penalty=None, groups=None, **options):
    options = {"loss": "negative_binomial", **options}
    return set_up(*checked_call(X, y, penalty or fl.L1(0.1), options, groups)).loss.dispersion


@pytest.mark.parametrize("features", [20, 400])
@pytest.mark.parametrize("eta", [ETA, np.full(N, 2.0)], ids=["signal", "noise"])
def test_the_estimate_is_near_the_truth(features, eta):
    found = [estimate(WIDE[:, :features], counts(eta, 0.2, seed)) for seed in range(7)]
    assert np.median(found) == pytest.approx(0.2, rel=0.25) and min(found) > 0.05


def test_on_tall_data_it_is_that_of_maximum_likelihood():
    y = Y["negative_binomial"]
    peer = NegativeBinomial(y, add_constant(X[:, :5]), offset=OFFSET).fit(disp=False, gtol=1e-8)
    assert estimate(X[:, :5], y, offset=OFFSET) == pytest.approx(peer.params[-1], rel=1e-4)


def test_it_does_not_depend_on_how_the_data_come():
    y = counts(ETA, 0.2)
    expected = pytest.approx(estimate(WIDE, y), rel=1e-3)
    assert estimate(scipy.sparse.csc_array(WIDE), y) == expected
    assert estimate(WIDE.astype(np.float32), y) == expected
    assert estimate(1e4 * WIDE + 1e5, y, weights=np.full(N, 0.01)) == expected
    leaky, weights = np.c_[WIDE, np.log(y + 0.5), np.ones(N)], np.r_[np.ones(400), np.inf, 1]
    assert estimate(leaky, y, fl.L1(0.1, weights=weights)) == expected


def test_copies_of_a_patient_do_not_lower_it():
    patient = np.repeat(np.arange(20), 3)
    y = counts(np.full(20, 5.0), 0.5)[patient]
    assert estimate(WIDE[patient], y, groups=patient) > 0.25


def test_wide_data_give_the_selection_of_the_true_dispersion():
    y = counts(ETA, 0.2)
    for loss in (fl.NegativeBinomial(0.2), "negative_binomial"):
        cv = fl.cross_validate(WIDE, y, GRID, loss=loss, folds=FOLDS)
        assert cv.path.converged.all() and cv.best().coef[TRUE].all()
        assert (cv.path.coef[:, TRUE].all(axis=1) & (cv.path.n_selected <= 15)).any()
    # The fits and the held-out rows share the one dispersion that the model reports.
    size = 1 / cv.best().loss.dispersion
    expected = stats.nbinom.logpmf(y, size, size / (size + np.exp(cv.predictions))).sum(axis=1)
    assert_allclose(cv.score("cvl").mean, expected, rtol=1e-5)


def test_noise_does_not_favour_features():
    noise = (counts(np.full(N, 3.0), 0.5, seed) for seed in range(8))
    runs = [fl.cross_validate(WIDE, y, GRID, loss="negative_binomial", folds=FOLDS) for y in noise]
    assert np.all(np.mean([cv.mean - cv.baseline.mean for cv in runs], axis=0) > 0)


def test_the_pure_calls_refuse_a_dispersion_that_would_collapse():
    for call, penalty in ((fl.solve, fl.L1(0.1)), (fl.solve_path, GRID)):
        with pytest.raises(fl.InputError, match="dispersion cannot be estimated"):
            call(WIDE, counts(ETA, 0.2), penalty, loss=fl.NegativeBinomial())
