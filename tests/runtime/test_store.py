"""Programs are compiled once for all processes, never taken for others, and healed if damaged."""

import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from problems import Huber, X, Y, compilations

import fusedlogit as fl
from fusedlogit import _sources
from fusedlogit._parts import Packed
from fusedlogit._problem.response import Response, null_model
from fusedlogit._runtime import cache, store
from fusedlogit._runtime.compiling import Program

SCRIPT = """
import fusedlogit as fl
from problems import CHAINS, WIDE, X, Y, compilations

with compilations() as names:
    wide = fl.path(WIDE, Y["multinomial"], fl.Group(fl.Grid(4, min_ratio=0.7)))
    factorised = fl.fit(X, Y["cox"], fl.L2(0.1) + fl.Smooth(0.5, CHAINS))
    pure = fl.solve(X, Y["logistic"], fl.L2(0.1))
print(len(names), wide.objective.tolist(), factorised.objective, pure.objective)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FUSEDLOGIT_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_enabled", [])
    return tmp_path


def in_a_new_process(rows=4):
    """The intercept that a small program finds, and whether it had to be compiled."""
    ones = np.ones(rows, np.float32)
    response = Response(Packed.of(fl.Gaussian()), 3 * ones, ones, ones[None])
    with compilations() as names:
        intercept = Program(null_model)(response, np.asarray(True)).intercept
    for thread in threading.enumerate():
        if thread.name == "compile":
            thread.join()
    return intercept.tolist(), bool(names)


def test_a_second_run_compiles_nothing_without_being_asked(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "FUSEDLOGIT_CACHE"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-c", SCRIPT]
    first, second = (subprocess.check_output(command, env=environment).split() for _ in range(2))
    assert int(first[0]) > 0 and int(second[0]) == 0
    assert first[1:] == second[1:]
    if sys.platform == "linux":
        assert stat.S_IMODE((tmp_path / "fusedlogit").stat().st_mode) == 0o700


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(64) + b[964:], lambda b: b""],
    ids=["cut short", "in the middle", "empty"],
)
def test_a_damaged_entry_is_rebuilt(folder, damage):
    assert in_a_new_process() == ([2], True)
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert in_a_new_process() == ([2], True)
    assert in_a_new_process() == ([2], False)


def test_other_sources_and_precisions_have_programs_of_their_own(folder, monkeypatch):
    in_a_new_process()
    with jax.enable_x64(True):
        assert in_a_new_process() == ([2], True)
    monkeypatch.setattr(store, "_environment", lambda: ("changed",))
    assert in_a_new_process() == ([2], True)


def test_the_least_recently_used_entries_make_room(folder, monkeypatch):
    in_a_new_process(4)
    monkeypatch.setattr(store, "MOST_BYTES", 2.5 * next(folder.iterdir()).stat().st_size)
    in_a_new_process(5)
    for file in folder.iterdir():
        os.utime(file, (0, 0))
    in_a_new_process(4)
    in_a_new_process(6)
    assert len(list(folder.iterdir())) == 2
    assert [in_a_new_process(rows)[1] for rows in (4, 6, 5)] == [False, False, True]


@pytest.mark.parametrize("kind", ["off", "shared", "a file"])
def test_an_unusable_folder_only_costs_time(folder, monkeypatch, kind):
    monkeypatch.chdir(folder)
    if kind == "shared":
        (folder / kind).mkdir()
        (folder / kind).chmod(0o777)
    elif kind == "a file":
        (folder / kind).touch()
    monkeypatch.setenv("FUSEDLOGIT_CACHE", kind)
    assert [in_a_new_process() for _ in range(2)] == [([2], True)] * 2
    assert not list(folder.rglob("*.program"))


def test_a_users_own_loss_is_never_stored(folder):
    model = fl.fit(X[:37], Y["gaussian"][:37], fl.L1(0.1), loss=Huber())
    assert model.converged and not list(folder.glob("solve_round-*"))


def test_nothing_is_stored_once_the_package_has_been_upgraded(folder, monkeypatch):
    monkeypatch.setattr(_sources, "_IMPORTED_AT", 0.0)  # every file is newer than that
    assert _sources.digest.__wrapped__() is None
    assert in_a_new_process() == ([2], True) and not list(folder.iterdir())
