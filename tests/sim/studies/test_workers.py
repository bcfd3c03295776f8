"""The numbers are the same wherever the tasks run, and whoever dies on the way."""

import multiprocessing
import socket
import subprocess
import sys
import time

import pytest

from fca_hw.config import load_config, with_values
from fca_hw.errors import InputError
from fca_sim.studies import publishing, sweep, workers

CONFIG = with_values(load_config(), {"channel.random_paths": 3, "couplers.count": 2})
LOOPBACK = "127.0.0.1"


def trials(folder, **options):
    vary = {"couplers.region": ["0.5 lambda", "0.7 lambda"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(publishing, "render", lambda chart: {"png": b""})
        sweep(CONFIG, vary, folder, schemes=["single", "global", "paper"], trials=20, **options)
    return (folder / "trials.csv").read_bytes()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return trials(tmp_path_factory.mktemp("alone"), workers=1)


def test_local_workers_of_which_one_is_killed(tmp_path, expected):
    others, killed = set(multiprocessing.active_children()), []

    def kill_one(done, total):
        if done and not killed:
            killed.append((set(multiprocessing.active_children()) - others).pop())
            killed[0].kill()

    assert trials(tmp_path, workers=2, progress=kill_one) == expected
    assert killed[0].exitcode != 0
    assert set(multiprocessing.active_children()) <= others


def test_a_dask_cluster_of_which_one_worker_is_killed(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0,
        host=LOOPBACK,
        scheduler_port=0,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"]
        command += ["--nthreads", "1", "--no-nanny", "--local-directory", tmp_path / "dask"]
        team = {name: subprocess.Popen([*command, "--name", name]) for name in ("one", "two")}
        killed = []

        def kill_a_busy_one(done, total):
            busy = [each.name for each in cluster.scheduler.workers.values() if each.processing]
            if done and busy and not killed:
                killed.append(busy[0])
                team[busy[0]].kill()

        try:
            while len(cluster.scheduler.workers) < 2:
                assert all(worker.poll() is None for worker in team.values())
                time.sleep(0.1)
            address = cluster.scheduler_address
            assert trials(tmp_path / "out", scheduler=address, progress=kill_a_busy_one) == expected
            assert killed
        finally:
            for worker in team.values():
                worker.kill()
                worker.wait()


def test_an_address_without_a_scheduler(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT", 0.3)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            trials(tmp_path, scheduler=f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}")
