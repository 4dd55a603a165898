"""New rows far from the training rows, and the ordinary ones that must not be taken for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fusedlogit as fl

N = 2000


def draw(seed):
    """Normal, skewed, a rare indicator, a rare variant, and sparse counts."""
    rng = np.random.default_rng(seed)
    counts = rng.negative_binomial(0.02, 0.1, N)
    rare = np.arange(N) == seed
    return np.c_[
        rng.normal(100, 1, N), rng.lognormal(0, 2, N), rare, (seed + 1) * rare[::-1], counts
    ]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    file = tmp_path_factory.mktemp("new_rows") / "model.npz"
    fl.fit(draw(0), np.random.default_rng(9).normal(size=N), loss="gaussian").save(file)
    return fl.load(file)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_ordinary_rows_give_no_warning(model, convert):
    X = draw(0)
    for rows in (X, draw(1), *(X[[i]] for i in X.argmax(axis=0)), draw(1)[[-2]]):
        assert_allclose(model.predict(convert(rows)), rows @ model.coef + model.intercept)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_distant_rows_are_named(model, convert):
    shifted, one, zeros = draw(1), draw(1), draw(1)
    shifted[:, 0] += 50
    one[7, 0] -= 50
    zeros[:, 0] = 0
    for rows in (shifted, one, one[[7]], zeros):
        with pytest.warns(UserWarning, match="standard deviations .* in 'x0', so"):
            model.predict(convert(rows))
