"""Coordinate descent bounds the Hessian of several classes by a diagonal."""

import pytest
from numpy.testing import assert_allclose
from problems import WIDE, Y
from scipy.sparse import csc_array

import fusedlogit as fl


@pytest.mark.slow("sparse")
@pytest.mark.parametrize("kind", [lambda X: X, csc_array], ids=["dense", "sparse"])
def test_unpenalized_coefficients_sum_to_zero_over_the_classes(kind):
    X = kind(WIDE * (abs(WIDE) > 1))
    path = fl.path(X, Y["multinomial"], fl.L1(fl.Grid(4, min_ratio=0.3)), unpenalized=[0, 1])
    assert path.converged.all()
    for model in (path[0], path[-1]):
        assert_allclose(model.coef[:2].sum(axis=1), 0, atol=1e-9)
