"""OpenBLAS runs on one thread during a call, and as before it afterwards."""

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  Loads the library that JAX uses.
from threadpoolctl import ThreadpoolController

import fusedlogit as fl
from fusedlogit._runtime.blas import quiet_blas
from fusedlogit._workflows.trouble import Trouble

OPENBLAS = ThreadpoolController().select(internal_api="openblas").select(threading_layer="pthreads")
pytestmark = pytest.mark.skipif(not len(OPENBLAS), reason="needs OpenBLAS with its own threads")

X = np.random.default_rng(0).normal(size=(40, 5))
Y = np.arange(40) % 2


def threads():
    return {library["num_threads"] for library in OPENBLAS.info()}


@pytest.fixture(autouse=True)
def three_threads():
    with OPENBLAS.limit(limits=3):
        yield


@pytest.mark.parametrize("call", [fl.cross_validate, fl.tune])
def test_a_call_holds_one_thread_and_gives_the_rest_back(call, monkeypatch):
    seen = set()
    monkeypatch.setattr(Trouble, "add", lambda *_: seen.update(threads()))
    call(X, Y, fl.L1(fl.Grid(2)), folds=2)
    assert seen == {1}
    assert threads() == {3}


def test_an_interrupted_call_gives_them_back_while_its_traceback_is_kept(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt(threads())

    monkeypatch.setattr(Trouble, "add", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        fl.cross_validate(X, Y, fl.L1(fl.Grid(2)), folds=2)
    assert caught.value.args == ({1},) and threads() == {3}


def test_the_last_of_overlapping_calls_gives_them_back():
    first, second = quiet_blas(), quiet_blas()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {3}
