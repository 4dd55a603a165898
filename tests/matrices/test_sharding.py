"""An X sharded by rows, over devices or processes, gives the results of one device."""

import ipaddress
import math
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sharded_worker


@pytest.fixture(scope="module")
def expected():
    return sharded_worker.study(*sharded_worker.data())


def run_workers(tmp_path, argument_lists):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    files = [tmp_path / f"{i}.npz" for i in range(len(argument_lists))]
    workers = [
        subprocess.Popen(
            [sys.executable, sharded_worker.__file__, file, *map(str, arguments)], env=environment
        )
        for file, arguments in zip(files, argument_lists, strict=True)
    ]
    try:
        assert [worker.wait(timeout=400) for worker in workers] == [0] * len(workers)
    finally:
        for worker in workers:
            worker.kill()
    return [dict(np.load(file)) for file in files]


def assert_same(found, expected):
    assert "cox loss" in str(found["refusal"])
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-6, err_msg=name)


def test_four_devices(tmp_path, expected, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", f"{os.environ['XLA_FLAGS']} --xla_dump_to={tmp_path}/programs")
    (found,) = run_workers(tmp_path, [[4]])
    assert_same(found, expected)

    programs = [
        f.read_text() for f in tmp_path.glob("programs/*solve_round*after_optimizations.txt")
    ]
    # The ridge has fewer rows than features, so its n x n system has to compare all the rows.
    programs = [text for text in programs if "potrf" not in text]
    assert any(" all-reduce(" in text for text in programs)
    gathered = re.findall(r"f\d+\[([\d,]+)\]\S* all-gather\(", "".join(programs))
    # The working columns, at least 128 by 108, never leave their devices.
    assert all(math.prod(map(int, shape.split(","))) < 128 * 108 for shape in gathered)


def host_name_is_loopback():
    try:
        addresses = socket.getaddrinfo(socket.gethostname(), None)
    except OSError:
        return False
    return all(ipaddress.ip_address(address[4][0]).is_loopback for address in addresses)


@pytest.mark.slow
def test_two_processes(tmp_path, expected):
    if not host_name_is_loopback():
        pytest.skip("gloo listens on the host name's address, which here is not loopback")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for found in run_workers(tmp_path, [[1, process, 2, port] for process in range(2)]):
        assert_same(found, expected)


@pytest.mark.slow
def test_shard_map_and_explicit_meshes_under_strict_promotion():
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, Path(__file__).parents[1:3]))
    }
    worker = Path(__file__).with_name("mesh_worker.py")
    subprocess.run([sys.executable, worker], env=environment, check=True, timeout=400)
