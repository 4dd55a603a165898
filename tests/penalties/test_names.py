"""A fitted penalty follows its columns by name, and an edge counts once."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import X, Y

import fusedlogit as fl
from fusedlogit._penalties.arguments import Frozen, Layout
from fusedlogit._penalties.base import lower
from fusedlogit._workflows.request import checked_call

NAMES = list("abcdefgh")
TABLE = pd.DataFrame(X, columns=NAMES)
y = Y["logistic"]
RISING, LABELS = np.arange(1.0, 9), np.array(list("uuuvvwww"))
COEF = pd.Series(np.random.default_rng(0).normal(size=8), NAMES)
MATRIX = np.random.default_rng(1).normal(size=(3, 8))
SHUFFLED = list("cahebgdf")
PENALTIES = [
    fl.L1(0.1, weights={"b": 5.0}) + fl.L2(0.1, weights=RISING),
    fl.MCP(0.1, weights=RISING),
    fl.Bounds(lower=COEF - 0.01, upper=COEF + 0.01),
    fl.Group(0.1, LABELS, [1.0, 2, 3]),
    fl.Group(0.1, weights=RISING),
    fl.SparseGroup(0.1, 0.5, LABELS, RISING, {"u": 3.0, "v": 1.0, "w": 2.0}),
    fl.OverlappingGroup(0.1, {"one": ["a", "b", "c"], "two": ["c", "h"]}, [1.0, 3]),
    fl.Fused(0.1),
    fl.Fused(0.1, LABELS, weights=RISING[:5]),
    fl.Smooth(0.1, LABELS, weights=RISING[:7]),
    fl.Fused(0.1, edges=[("a", "c"), ("b", "h")], weights=[1.0, 2]),
    fl.Smooth(0.1, matrix=MATRIX),
    fl.GeneralizedLasso(0.1, MATRIX),
]


def fitted(penalty):
    """What a model holds, without the cost of a fit."""
    return checked_call(TABLE, y, penalty, {})[1].penalty._for_columns(NAMES)


def value(penalty, names, unpenalized=()):
    dataset, settings = checked_call(TABLE[names], y, penalty, {"unpenalized": unpenalized})
    layout = Layout((len(names),), len(names), Frozen(dataset.unpenalized))
    terms = lower(settings.penalty, layout).with_strengths(settings.penalty._strengths())
    return float(jax.jit(terms.value.__func__)(terms, COEF[names].to_numpy()[None]))


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.filterwarnings("ignore:Bounds names an unpenalized")
def test_a_fitted_penalty_means_the_same_in_any_order(penalty):
    kept = pickle.loads(pickle.dumps(fitted(penalty)))
    for names in (NAMES[::-1], SHUFFLED):
        assert value(kept, names) == pytest.approx(value(penalty, NAMES), rel=1e-5)
    assert value(kept, SHUFFLED, "d") == pytest.approx(value(penalty, NAMES, "d"), rel=1e-5)


def test_the_names_survive_saving_and_do_not_hinder_arrays(tmp_path):
    path = fl.path(TABLE, y, fl.L1(fl.Grid([0.1, 0.03]), weights={"a": np.inf}))
    path.save(tmp_path / "path.npz")
    model = fl.load(tmp_path / "path.npz")[1]
    assert_array_equal(model.penalty.weights, [np.inf, *[1] * 7])
    assert_allclose(fl.fit(TABLE[NAMES[::-1]], y, model.penalty).coef[::-1], model.coef, atol=1e-3)
    assert_allclose(fl.fit(X, y, model.penalty).coef, model.coef, atol=1e-3)
    assert model.penalty(np.r_[0.0, np.ones(7)]) == pytest.approx(0.21)


def test_other_columns():
    def on(table, penalty, **options):
        return checked_call(table, y, fitted(penalty), options)[1].penalty

    other = TABLE[["h", "b"]].assign(new=X[:, 0])
    assert_array_equal(on(other, fl.L1(0.1, RISING)).weights, [8, 2, 1])
    assert_array_equal(on(other, PENALTIES[3], unpenalized="new").weights, [1, 3])
    assert_array_equal(on(TABLE[NAMES[::-1]], fl.Fused(0.1, LABELS)).chains, LABELS[::-1])
    for table, penalty, message in [
        (other, PENALTIES[3], "groups have no entry for 'new'"),
        (other, PENALTIES[10], "'a' in its edges"),
        (TABLE.add_prefix("_"), fl.L1(0.1, RISING), "has none of them"),
        (TABLE[SHUFFLED], fl.Fused(0.1, order=2), "another order"),
    ]:
        with pytest.raises(fl.InputError, match=message):
            on(table, penalty)


@pytest.mark.parametrize(("kind", "expected"), [(fl.Fused, 2 * 1 + 5 * 3), (fl.Smooth, 23.5)])
def test_an_edge_counts_once(kind, expected):
    edges, coef = [(0, 1), (2, 1), (1, 0), (1, 2), (0, 1)], np.array([0.0, 1, 4])
    weights = np.array([2.0, 5, 2, 5, 2])
    assert kind(1.0, edges=edges, weights=weights)(coef) == pytest.approx(expected)
    total, slopes = jax.value_and_grad(lambda v: kind(1.0, edges=edges, weights=v)(coef))(weights)
    assert total == pytest.approx(expected) and slopes[0] == slopes[2] == slopes[4]
    with pytest.raises(fl.InputError, match="Rows 1 and 3 of edges"):
        kind(1.0, edges=edges, weights=[2.0, 5, 2, 4, 2])(coef)
