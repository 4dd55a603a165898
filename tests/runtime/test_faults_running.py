"""Nothing hangs: not after Ctrl-C, not in a forked worker, and not when memory runs out."""

import signal
import subprocess
import sys

import jax
import numpy as np
import pytest
from problems import X, Y

import fusedlogit as fl
from fusedlogit._runtime import memory
from fusedlogit._runtime.compiling import Program

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")
DATA = """
import signal, sys, threading
import jax, jax.numpy as jnp, numpy as np
import fusedlogit as fl

X = np.random.default_rng(0).normal(size=(40, 5))
y = np.arange(40) % 2
"""
ENDLESS = """
from fusedlogit._engine.lanes import compiled_round
from fusedlogit._runtime.compiling import Program

class Endless(fl.Penalty):
    strength: float

    def __call__(self, coef):
        return self.strength * jnp.sum(coef**2)

    def prox(self, v, step):
        return jax.lax.while_loop(lambda v: v[0] < np.inf, jnp.cos, v)

def announce(program, *arguments, call=Program.__call__):
    if program is compiled_round:
        program._find(*jax.tree.flatten((arguments, {}))).result()
        threading.Timer(0.2, print, ["running"], {"flush": True}).start()
    return call(program, *arguments)

Program.__call__ = announce
signal.signal(signal.SIGINT, signal.default_int_handler)
getattr(fl, sys.argv[1])(X, y, Endless(0.1))
"""
FORK = """
import multiprocessing

def fit(call):
    return float(getattr(fl, call)(X, y, fl.L2(0.1)).objective)

before = multiprocessing.get_context("fork").Pool(1)
expected = fit("fit")
assert before.apply_async(fit, ["fit"]).get(100) == expected
for call in ("fit", "solve"):
    try:
        multiprocessing.get_context("fork").Pool(1).apply_async(fit, [call]).get(100)
    except RuntimeError as error:
        print(error)
"""
ULIMIT = """
import resource

X = np.broadcast_to(np.float32(1), (4000, 100_000))
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 2**31, resource.RLIM_INFINITY))
try:
    fl.fit(X, np.arange(4000) % 2, fl.L1(0.1))
except fl.InputError as error:
    print(error)
"""


def output(script):
    return subprocess.check_output([sys.executable, "-c", DATA + script], text=True, timeout=300)


@ON_LINUX
@pytest.mark.parametrize("call", ["fit", "tune"])
def test_ctrl_c_ends_a_process_whose_program_would_run_for_ever(call):
    command = [sys.executable, "-c", DATA + ENDLESS, call]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().startswith(b"running")
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
            assert process.returncode == -signal.SIGINT
        finally:
            process.kill()


@ON_LINUX
def test_a_forked_worker_fits_unless_its_parent_has_and_then_names_spawn():
    assert output(FORK).count('get_context("spawn")') == 2


@ON_LINUX
def test_a_limit_on_the_address_space_is_a_clear_refusal():
    assert "would need about 3.0 GB" in output(ULIMIT)


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/batch/job/step", "batch/job/memory.max"),
        ("5:cpu:/other\n4:memory:/slurm/job", "memory/slurm/memory.limit_in_bytes"),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limit_of_an_enclosing_control_group_counts(membership, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("2000\n")
    (tmp_path / "cgroup").write_text(membership)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_group_limit", memory._group_limit.__wrapped__)
    with pytest.raises(fl.InputError, match="would need about"):
        fl.fit(X, Y["logistic"], fl.L1(0.02))


@pytest.mark.parametrize("call", [fl.fit, fl.cross_validate])
@pytest.mark.parametrize(
    "error", [MemoryError(), jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")]
)
def test_running_out_of_memory_names_the_cure(call, error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(Program, "__call__", fail)
    with pytest.raises(fl.InputError, match="ran out of memory.*float32"):
        call(np.array(X), Y["logistic"], fl.L1(0.02))
