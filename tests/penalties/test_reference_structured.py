"""Reference optima with chains, survival times and several classes, at default settings."""

import numpy as np
import pytest
from references import CLASSES, NAMES, ORDERED, check, load


@pytest.mark.parametrize("name", [name for name in NAMES if name.startswith(ORDERED + CLASSES)])
def test_fit_reaches_the_optimum(shared, name):
    model, case = check(name), load(name)
    if case.penalty.fuse:
        np.testing.assert_array_equal(model.coef == 0, case.coef == 0)
        np.testing.assert_array_equal(np.diff(model.coef) == 0, np.diff(case.coef) == 0)
    if case.family == "multinomial":
        assert abs(model.intercept.sum()) < 1e-12
