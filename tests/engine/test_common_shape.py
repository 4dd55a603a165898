"""Small tables share one set of programs, and get the fits that programs of their own give."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import FOLDS, OFFSET, WEIGHTS, WIDE, X, Y, rounds

import fusedlogit as fl
from fusedlogit._engine import common_shape
from fusedlogit._runtime.compiling import Program

GRID = fl.Grid(4, min_ratio=0.3)


@pytest.fixture
def share(monkeypatch):
    """Turns the padding on, at a smaller shape than users get, as in a new process."""

    def turn_on():
        monkeypatch.delenv("FUSEDLOGIT_PADDING", raising=False)
        monkeypatch.setattr(common_shape, "_ROWS", (160,))
        monkeypatch.setattr(common_shape, "_SLOTS", (1024,))
        monkeypatch.setattr(common_shape, "_lost", Counter())
        return rounds(monkeypatch, lambda plan, posed, *_: (posed.store.rows, posed.store.slots))

    return turn_on


def test_a_new_table_compiles_nothing(share, monkeypatch):
    share()
    fl.cross_validate(WIDE, Y["logistic"], fl.L1(GRID), folds=3)
    monkeypatch.setattr(Program, "_start", lambda *_: pytest.fail("A program was compiled."))
    rng = np.random.default_rng(0)
    for shape in [(30, 1), (150, 20), (47, 700)]:
        table = rng.normal(size=shape)
        y = table[:, 0] > rng.logistic(size=len(table)) / 3
        cv = fl.cross_validate(table, y, fl.L1(fl.Grid(5, min_ratio=0.4)), folds=4)
        assert cv.path[-1].coef[0] > 0


CASES = {
    "lasso": (WIDE, "logistic", fl.L1(GRID), {"weights": WEIGHTS, "offset": OFFSET}),
    "tall": (X, "logistic", fl.L1(GRID), {"intercept": False}),
    "unpenalized": (X, "logistic", fl.L1(GRID), {"unpenalized": [0, 3]}),
    "classes": (WIDE, "multinomial", fl.SparseGroup(GRID), {}),
    "groups": (WIDE, "poisson", fl.Group(GRID, np.arange(400) // 3), {}),
    "cox": (WIDE, "cox", fl.ElasticNet(GRID), {}),
    "relaxed": (WIDE, "gaussian", fl.L1(GRID) + fl.Bounds(-0.5, 0.5), {"relax": True}),
    "l2e": (X, "l2e", fl.ElasticNet(GRID), {}),
}


@pytest.mark.slow("unpenalized", "classes", "groups", "cox", "relaxed", "l2e")
@pytest.mark.parametrize(("X", "loss", "penalty", "options"), CASES.values(), ids=CASES)
def test_the_fits_are_those_without_padding(X, loss, penalty, options, share):
    options = options | {"loss": loss, "folds": FOLDS}
    expected = fl.cross_validate(X, Y[loss], penalty, **options)
    shapes = share()
    found = fl.cross_validate(X, Y[loss], penalty, **options)
    assert shapes[-1][0] == 160
    assert_allclose(found.path.lambdas, expected.path.lambdas, rtol=1e-7)
    assert_allclose(found.path.objective, expected.path.objective, atol=1e-7)
    assert_allclose(found.predictions, expected.predictions, atol=2e-3)


def test_a_size_that_keeps_coming_back_gets_programs_of_its_own(share, monkeypatch):
    shapes, last = share(), []
    monkeypatch.setattr(common_shape, "_COMPILING", 1.5 * common_shape._OF_A_JOB)
    for table in (X, X, X, WIDE):
        fl.cross_validate(table, Y["logistic"], fl.L1(GRID), folds=3)
        last.append(shapes[-1])
    assert last == [(160, 1024), (160, 1024), (64, 16), (160, 1024)]


def test_a_large_job_keeps_its_own_shape(share, monkeypatch):
    shapes = share()
    monkeypatch.setattr(common_shape, "_MOST_LOST", common_shape._OF_A_JOB + 1e5)
    fl.cross_validate(X, Y["logistic"], fl.L1(GRID), folds=3)
    assert set(shapes) == {(64, 16)}
