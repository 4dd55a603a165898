"""Sparse columns that are never made dense give the same fit."""

import numpy as np
import pytest
from scipy import sparse

import fusedlogit as fl
from fusedlogit._matrices import design
from fusedlogit._matrices import sparse as sparse_design


@pytest.mark.parametrize(
    ("penalty", "classes"),
    [
        (fl.L2(0.05), 2),
        (fl.Group(fl.Grid([0.05, 0.02])), 3),
        (fl.L1(fl.Grid([0.05, 0.01])), 2),
        (fl.L1(fl.Grid([0.02, 0.005])) + fl.Smooth(0.01), 2),
    ],
)
def test_sparse_working_set_matches_dense(monkeypatch, penalty, classes):
    rng = np.random.default_rng(0)
    X = rng.poisson(0.08, (100, 60)).astype(float)
    X[:, 0] = 5 + rng.normal(size=100)
    y = (X[:, :classes] - X[:, :classes].mean(0) + rng.normal(size=(100, classes))).argmax(1)
    dense = fl.path(X, y, penalty, tol=1e-9)

    monkeypatch.setattr(sparse_design, "_MOST_DENSE_ENTRIES", 0)
    monkeypatch.delattr(design.Design, "store")
    kept_sparse = fl.path(sparse.csr_array(X), y, penalty, tol=1e-9)

    assert np.count_nonzero(dense.coef) > 10
    np.testing.assert_allclose(kept_sparse.coef, dense.coef, atol=1e-6)
    np.testing.assert_allclose(kept_sparse.intercept, dense.intercept, atol=1e-5)
