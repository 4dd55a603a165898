"""A round is one native function, and only its speed depends on that."""

import jax
import numpy as np
import pytest
from problems import WIDE, X, Y, rounds
from scipy import sparse

import fusedlogit as fl
from fusedlogit._engine.lanes import compiled_round, solve_round
from fusedlogit._runtime.indexing import get
from fusedlogit._xla import kernel

CASES = {
    "dense": (WIDE, "logistic", fl.L1),
    "sparse": (sparse.csc_array(WIDE * (WIDE > 1)), "cox", fl.L1),
    "blocks": (X, "multinomial", lambda grid: fl.Group(grid, np.arange(8) // 3)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_round_is_a_single_call_with_the_same_results(name, monkeypatch):
    data, loss, penalty = CASES[name]
    seen = rounds(monkeypatch, lambda *arguments: arguments)
    fl.path(data, Y[loss], penalty(fl.Grid(6, 0.2)), loss=loss)
    with jax.enable_x64(True):
        program = compiled_round._find(*jax.tree.flatten((seen[0], {}))).result().run
        entry = program.as_text().partition("\nENTRY")[2]
        assert entry.count(" call(") == 1 and " while(" not in entry
        expected = compiled_round(*seen[0])
        monkeypatch.setattr(kernel, "kernels_work", lambda _: False)
        found = jax.jit(lambda *arguments: solve_round(*arguments))(*seen[0])
    assert np.count_nonzero(expected.theta) > 10
    np.testing.assert_allclose(found.theta, expected.theta, atol=1e-4)


def test_an_argument_that_the_compiler_finds_no_use_for():
    def first(values, index, nothing):
        return get(values, index[0]) + nothing.sum()

    assert jax.jit(kernel.one_kernel(first))(np.array([3.0]), np.array([0]), np.zeros(0)) == 3


def test_a_job_compiles_one_solving_program_however_its_sets_grow(monkeypatch):
    seen = rounds(monkeypatch, lambda plan, data, *_: (data.sets.members.shape, data.sets.size[0]))
    wide = np.c_[WIDE, np.random.default_rng(0).normal(size=(len(WIDE), 3000))]
    fl.cross_validate(wide, Y["gaussian"], fl.L1(), loss="gaussian", folds=3)
    shapes, sizes = map(set, zip(*seen, strict=True))
    assert len(shapes) == 1 and len(sizes) > 2
