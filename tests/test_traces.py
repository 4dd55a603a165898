"""With `enable_cache`, programs are traced once for all processes, and never taken for others."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import CHAINS, X, Y

import fusedlogit as fl
from fusedlogit import _cache
from fusedlogit._engine import traces

WIDE = np.hstack([X, np.random.default_rng(0).normal(size=(len(X), 300))])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(traces, "enabled_folder", lambda: tmp_path)
    return tmp_path


def as_a_new_process(monkeypatch):
    """Forget the programs in memory, and return a list that gains each that is traced."""
    traced, export = [], traces._export
    traces._recall.cache_clear()
    monkeypatch.setattr(traces, "_export", lambda each: traced.append(each) or export(each))
    return traced


@pytest.mark.parametrize(
    ("loss", "data", "penalty"),
    [
        ("multinomial", WIDE, fl.Group(fl.Grid(4, min_ratio=0.7))),
        ("cox", X, fl.L2(fl.Grid([1, 0.1])) + fl.Smooth(0.5, CHAINS)),
    ],
    ids=["working sets", "factorisations"],
)
def test_stored_programs_give_the_same_path(loss, data, penalty, tmp_path, monkeypatch):
    expected = fl.path(data, Y[loss], penalty, loss=loss)
    monkeypatch.setattr(traces, "enabled_folder", lambda: tmp_path)
    fl.path(data, Y[loss], penalty, loss=loss)
    traced = as_a_new_process(monkeypatch)
    np.testing.assert_array_equal(fl.path(data, Y[loss], penalty, loss=loss).coef, expected.coef)
    assert list(tmp_path.glob("advance-*")) and not traced


def doubled(x):
    return {"twice": 2 * x}


def stored(x):
    trace = traces.stored_trace(doubled, (), (x,))
    return trace.call(*trace.leaves)


def test_damaged_files_and_other_sources_are_traced_again(folder, monkeypatch):
    stored(np.ones(2, np.float32))
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:50])
    traced = as_a_new_process(monkeypatch)
    assert stored(np.ones(2, np.float32))["twice"].tolist() == [2, 2]
    assert len(traced) == 1

    monkeypatch.setattr(traces, "_code_version", lambda: ("changed",))
    traces._recall.cache_clear()
    stored(np.ones(2, np.float32))
    assert len(traced) == 2


def test_each_precision_has_its_own_program(folder):
    assert stored(np.ones(2))["twice"].dtype == np.float32
    with jax.enable_x64(True):
        assert stored(np.ones(2))["twice"].dtype == np.float64


class Squared(fl.Loss):
    def __call__(self, eta, y, weights=None):
        return jnp.average((y - eta) ** 2 / 2, weights=weights)


def test_a_users_own_loss_is_never_stored(folder):
    model = fl.fit(X, Y["gaussian"], fl.L1(0.1), loss=Squared())
    assert model.converged and not list(folder.glob("advance-*"))


def test_nothing_is_stored_in_a_folder_that_was_not_checked(monkeypatch, tmp_path):
    assert jax.config.jax_compilation_cache_dir  # set for all the tests, but not by enable_cache
    monkeypatch.setattr(_cache, "_enabled", [tmp_path])
    assert _cache.enabled_folder() is None
