"""A traced response cannot be refused, so the status says that the loss cannot take it."""

import jax
import numpy as np
import pytest
from problems import N, X, Y

import fusedlogit as fl
from fusedlogit._pure.inputs import is_outside

LABELS, CLASSES, TIMES = Y["logistic"], Y["multinomial"], Y["cox"]
ONE_HOT = np.eye(3)[CLASSES]
SURVIVAL = fl.Surv(TIMES.time, 1.0 * TIMES.event)


@pytest.mark.parametrize(
    ("loss", "good", "bad"),
    [
        (fl.Logistic(), LABELS, [2 * LABELS - 1, LABELS + 1]),
        (fl.Poisson(), Y["poisson"], [Y["poisson"] - 1]),
        (fl.Multinomial(), ONE_HOT, [2 * ONE_HOT - 1, 2 * ONE_HOT]),
        (fl.Cox(), SURVIVAL, [fl.Surv(TIMES.time, SURVIVAL.event + 1)]),
    ],
    ids=["labels", "counts", "classes", "events"],
)
def test_the_status_names_a_response_out_of_range(loss, good, bad):
    status = jax.jit(lambda y: fl.solve(X, y, fl.L2(0.1), loss=loss).status)
    assert status(good) == fl.Status.CONVERGED
    assert all(status(y) == fl.Status.INVALID_RESPONSE for y in bad)


def test_a_path_ignores_the_response_of_a_row_without_weight():
    y, penalty = np.r_[-1, LABELS[1:]], fl.L1(fl.Grid(3, 0.1))
    status = jax.jit(lambda y, weights: fl.solve_path(X, y, penalty, weights=weights).status)
    assert np.all(status(y, np.ones(N)) == fl.Status.INVALID_RESPONSE)
    assert np.all(status(y, np.r_[0, np.ones(N - 1)]) == fl.Status.CONVERGED)


@pytest.mark.parametrize("loss", [fl.Ordinal(3), fl.Multinomial(n_classes=3), fl.L2E(n_classes=3)])
def test_labels_counted_from_one_are_out_of_range(loss):
    flag = jax.jit(lambda y: is_outside(loss, loss._prepare(y)))
    np.testing.assert_array_equal(flag(CLASSES + 1), CLASSES == 2)
