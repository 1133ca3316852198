"""A real scheduler and real workers, as processes of their own on the loopback address."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import multilat
from campaigns import on_cluster
from campaigns.calibration import cluster
from mmt import identify
from multilat import InputError
from uncertainty import MonteCarlo, Sources, evaluate, simulate, thesis_layout, virtual_machine

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
ROOT = Path(multilat.__file__).parents[1]
_SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as one:
        print(one.address, flush=True)
        await one.finished()
asyncio.run(main())
"""
_WORKER = """
import asyncio, distributed, sys
async def main():
    options = {"host": "127.0.0.1", "nthreads": 1, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], **options) as one:
        print(one.address, flush=True)
        await one.finished()
asyncio.run(main())
"""


@pytest.fixture(scope="module")
def fit():
    truth = virtual_machine()
    return identify(
        truth.machine, simulate(truth, thesis_layout(truth.machine), Sources(), np.random.default_rng(0))
    ).fit()


@pytest.fixture
def start():
    """Start a process, and return it with the address that it prints."""
    processes = []

    def started(code, *arguments, folder=ROOT):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        command = [sys.executable, "-c", code, *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes))
        return processes[-1], processes[-1].stdout.readline().strip()

    yield started
    for process in processes:
        process.kill()
        process.communicate()


def test_a_worker_with_other_code_or_none_is_refused_by_its_address(start, tmp_path):
    address = start(_SCHEDULER)[1]
    for package in ("multilat", "mmt", "uncertainty"):
        shutil.copytree(ROOT / package, tmp_path / package)
    with (tmp_path / "uncertainty/experiment/trials.py").open("a") as file:
        file.write("UM_PER_MM = 2000.0\n")
    worker = start(_WORKER, address, folder=tmp_path)[1]
    with pytest.raises(InputError, match=f"{worker} has other code"), on_cluster(address):
        pass
    (tmp_path / "mmt/__init__.py").write_text("import a_library_that_is_missing\n")
    worker = start(_WORKER, address, folder=tmp_path)[1]
    with pytest.raises(InputError, match=f"{worker} cannot import"), on_cluster(address):
        pass


@pytest.mark.parametrize(("lost", "message"), [("worker", "has had no worker"), ("scheduler", "was lost")])
@pytest.mark.long
def test_the_cluster_gives_the_local_result_and_its_loss_ends_the_trials(fit, start, monkeypatch, lost, message):
    monkeypatch.setattr(cluster, "_PATIENCE_S", 4.0)
    scheduler, address = start(_SCHEDULER)
    victim = {"scheduler": scheduler, "worker": start(_WORKER, address)[0]}[lost]
    alone = evaluate(fit, Sources(), MonteCarlo(trials=2000, jobs=1))
    with on_cluster(address):
        assert np.array_equal(evaluate(fit, Sources(), MonteCarlo(trials=2000)).expanded, alone.expanded)
        with pytest.raises(InputError, match=message):
            evaluate(fit, Sources(), MonteCarlo(trials=100_000), progress=lambda done, due: victim.kill())
