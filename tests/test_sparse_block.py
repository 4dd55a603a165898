"""A working set too large to be dense stays sparse, and gives the same fit."""

import numpy as np
import pytest
from scipy import sparse

import fusedlogit as fl
from fusedlogit._engine import designs


@pytest.mark.parametrize(
    ("penalty", "classes"), [(fl.L2(0.05), 2), (fl.Group(fl.Grid([0.05, 0.02])), 3)]
)
def test_sparse_working_set_matches_dense(monkeypatch, penalty, classes):
    rng = np.random.default_rng(0)
    X = rng.poisson(0.08, (100, 60)).astype(float)
    X[:, 0] = 5 + rng.normal(size=100)
    y = (X[:, :classes] - X[:, :classes].mean(0) + rng.normal(size=(100, classes))).argmax(1)
    dense = fl.path(X, y, penalty, tol=1e-9)

    monkeypatch.setattr(designs, "_MOST_DENSE_ENTRIES", 0)
    monkeypatch.delattr(designs.Design, "_block")
    kept_sparse = fl.path(sparse.csr_array(X), y, penalty, tol=1e-9)

    assert np.count_nonzero(dense.coef) > 10
    np.testing.assert_allclose(kept_sparse.coef, dense.coef, atol=1e-6)
    np.testing.assert_allclose(kept_sparse.intercept, dense.intercept, atol=1e-5)
