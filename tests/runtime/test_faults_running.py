"""Nothing hangs: not after Ctrl-C, not in a forked worker, and not when memory runs out."""

import gc
import os
import signal
import subprocess
import sys
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from problems import Huber, X, Y

import fusedlogit as fl
from fusedlogit._errors import holding_warnings, warn
from fusedlogit._runtime import compiling, control_groups, threads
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
@pytest.mark.slow("tune")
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


def in_control_groups(folder, monkeypatch):
    monkeypatch.setattr(control_groups, "_ROOT", folder)
    monkeypatch.setattr(control_groups, "_MEMBERSHIP", folder / "cgroup")
    for name in ("memory_limit", "cpu_limit"):
        monkeypatch.setattr(control_groups, name, getattr(control_groups, name).__wrapped__)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000"}, 2),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 4),
    ],
)
def test_a_quota_of_processor_time_limits_threads(
    membership, files, expected, tmp_path, monkeypatch
):
    for name, text in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    in_control_groups(tmp_path, monkeypatch)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.usable_threads() == expected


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
    in_control_groups(tmp_path, monkeypatch)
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


def test_the_least_used_programs_are_released(monkeypatch):
    monkeypatch.setattr(compiling, "MOST_PROGRAMS", 3)
    program = Program(lambda x: x + 1, light=True)
    program(np.ones(2))
    first = weakref.ref(next(iter(program._compiled.values())))
    for size in (1, 3, 1, 4, 1, 5):
        assert program(np.ones(size)).tolist() == [2] * size
    assert [signature.types[0][0] for signature in program._compiled] == [(4,), (1,), (5,)]
    gc.collect()
    assert first() is None


def test_calls_in_two_threads_leave_warnings_alone():
    before, responses = list(warnings.filters), np.c_[Y["logistic"], 1 - Y["logistic"]]

    def run(_):
        fl.cross_validate_each(X, responses, fl.L1(fl.Grid([0.1, 0.05])), folds=3)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, range(4)))
    assert warnings.filters == before
    with holding_warnings() as held, ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(warn, "elsewhere").exception(), UserWarning) and not held


@ON_LINUX
def test_ctrl_c_does_not_wait_for_the_compiler():
    script = """
def compile_for_ever(lowered, options=None, compile=jax.stages.Lowered.compile):
    if threading.current_thread().name != "compile":
        return compile(lowered, options)
    print("compiling", flush=True)
    threading.Event().wait()

jax.stages.Lowered.compile = compile_for_ever
signal.signal(signal.SIGINT, signal.default_int_handler)
fl.fit(X, y, fl.L1(0.1))
"""
    command, cold = [sys.executable, "-c", DATA + script], os.environ | {"FUSEDLOGIT_CACHE": "off"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=cold) as process:
        try:
            assert process.stdout.readline().startswith(b"compiling")
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == -signal.SIGINT
        finally:
            process.kill()


@pytest.mark.parametrize(
    "setting", [jax.disable_jit, lambda: jax.transfer_guard("disallow")], ids=["jit", "transfers"]
)
@pytest.mark.parametrize("loss", ["logistic", "cox", "ordinal", Huber()], ids=repr)
def test_debugging_settings_are_for_the_users_own_code(setting, loss):
    def run():
        y = Y["gaussian" if isinstance(loss, Huber) else loss]
        cv = fl.cross_validate(X, y, fl.L1(fl.Grid([0.1, 0.05])), loss=loss, folds=3)
        return [*cv.mean, *cv.best().residuals(X, y), len(str(cv))]

    with setting():
        found = run()
    assert found == run()


def test_a_platform_that_is_absent_is_named():
    script = "try: fl.fit(X, y)\nexcept fl.InputError as error: print(error)"
    only_tpu = os.environ | {"JAX_PLATFORMS": "tpu"}
    said = subprocess.check_output([sys.executable, "-c", DATA + script], text=True, env=only_tpu)
    assert "JAX_PLATFORMS is 'tpu'" in said


def test_absurd_jobs_are_refused_before_any_folds_or_grids_are_made(monkeypatch):
    monkeypatch.setattr("fusedlogit.assess._nesting.split_each", None)
    with pytest.raises(fl.InputError, match="1,000,000,000 fits"):
        fl.solve_path(X, Y["logistic"], fl.L1(fl.Grid(10**9)))
    with pytest.raises(fl.InputError, match="18,000,000 fits"):
        fl.assess.nested_cross_validate(X, Y["logistic"], fl.L1(fl.Grid(300)), repeats=2000)
