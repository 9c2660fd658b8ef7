"""Schedulers, workers and queues that fail, and nodes that differ."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

import socsweep
from socsweep.cell.simulated import SimulatedCell
from socsweep.store.parts import Parts
from socsweep.store.shards import merge
from socsweep.sweep import scenarios
from socsweep.sweep.backends import job_queue
from socsweep.sweep.plan import Plan
from support import assert_same_numbers, wait_for

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
SIMULATED = ["experiment=protocol", "estimators=[ekf]", "data.loads=[urban]", "chunk_runs=2"]
# A queue that starts each job at once, and whose job ids are those of the processes.
QUEUE = {
    # The script is read first, as its file is gone once sbatch returns.
    "sbatch": 'job=$(<"$1"); setsid bash -c "$job" &>/dev/null </dev/null & echo $! | tee -a $JOBS',
    "scancel": 'kill -KILL -- "-$1" 2>/dev/null; true',
    "squeue": 'for job in $(cat "$JOBS"); do [ -e /proc/$job/cwd ] && echo $job; done; true',
}


def on_another_processor(monkeypatch):
    """Its exp and tanh differ in their last bits."""
    run = SimulatedCell.run

    def with_other_bits(*arguments):
        log = run(*arguments)
        return log.assign(voltage_v=log.voltage_v + 1e-15)

    monkeypatch.setattr(SimulatedCell, "run", with_other_bits)
    monkeypatch.setattr(scenarios, "_kept_log", lambda cell, *how: (cell.drive(*how), []))


def test_shards_from_two_kinds_of_processor_merge(tmp_path, monkeypatch):
    expected, paths = socsweep.run_sweep(SIMULATED), [tmp_path / f"{index}.nc" for index in (0, 1)]
    for index, path in enumerate(paths):
        socsweep.run_sweep(SIMULATED, shard={"index": index, "count": 2}, output=path)
        on_another_processor(monkeypatch)
    merge(paths, tmp_path / "all.nc")
    np.testing.assert_allclose(socsweep.open_results(tmp_path / "all.nc").rmse, expected.rmse, 1e-6)


def test_another_processor_resumes_but_another_simulated_cell_does_not(tmp_path, monkeypatch):
    compute, output = Plan.compute, tmp_path / "out.nc"
    with monkeypatch.context() as patch:
        patch.setattr(Plan, "compute", lambda plan, c: compute(plan, c) if c.number < 5 else 1 / 0)
        with pytest.raises(ZeroDivisionError):
            socsweep.run_sweep(SIMULATED, "backend.workers=1", output=output)
    on_another_processor(monkeypatch)
    for change in ("data.load_seed=1", "data.capacity_ah=2", "data.right_curve=true"):
        with pytest.raises(socsweep.SocsweepError, match="another input"):
            socsweep.run_sweep(SIMULATED, change, output=output)
    assert (socsweep.run_sweep(SIMULATED, output=output).status == 0).all()


@pytest.fixture
def queue(tmp_path, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("the mock queue needs setsid and /proc")
    for name, script in QUEUE.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("JOBS", str(tmp_path / "jobs"))
    monkeypatch.setattr(job_queue, "_RESTART_S", 0)
    monkeypatch.setattr(job_queue, "_ASK_QUEUE_S", 0)
    scheduler = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = {"cores": 2, "processes": 2, "memory": "4GB", "scheduler_options": scheduler}
    cluster["worker_extra_args"] = LOCAL
    return {"kind": "dask", "jobqueue": "slurm", "workers": 2, "cluster": cluster}


def test_a_job_that_reaches_its_walltime_is_replaced(small, queue, tmp_path, monkeypatch):
    save = Parts.save

    def save_and_end_the_job(parts, chunk, block):
        if not list(tmp_path.glob("out.nc.parts/[0-9]*")):
            subprocess.run(["scancel", (tmp_path / "jobs").read_text().split()[0]], check=True)
        save(parts, chunk, block)

    monkeypatch.setattr(Parts, "save", save_and_end_the_job)
    words = [*small, "estimators=[coulomb]", "chunk_runs=1"]
    result = socsweep.run_sweep(words, backend=queue, output=tmp_path / "out.nc")
    assert len((tmp_path / "jobs").read_text().split()) == 2
    assert_same_numbers(result, socsweep.run_sweep(words))


def test_jobs_that_never_start_a_worker_end_the_sweep(small, queue):
    queue["cluster"]["job_script_prologue"] = ["exit 1"]
    with pytest.raises(socsweep.SocsweepError, match="3 jobs in a row ended before"):
        socsweep.run_sweep(small, backend=queue)


@pytest.mark.parametrize(
    ("fault", "message"), [("scheduler", "the scheduler is gone"), ("worker", "MemoryError: full")]
)
def test_a_lost_scheduler_or_failing_worker_gets_one_line(small, tmp_path, fault, message):
    preload = f"""
import time
from socsweep.sweep.plan import Plan
def failing(plan, chunk, compute=Plan.compute):
    if chunk.number >= 12:
        time.sleep({2 if fault == "worker" else 200})
        raise MemoryError("full")
    return compute(plan, chunk)
Plan.compute = failing
"""
    started, words = [], [*small, "estimators=[coulomb]", "chunk_runs=1", "output=out.nc"]

    def start(*command, stderr=subprocess.DEVNULL):
        started.append(
            subprocess.Popen([sys.executable, "-m", *command], cwd=tmp_path, stderr=stderr)
        )
        return started[-1]

    try:
        scheduler = start("dask", "scheduler", *LOCAL, "--port", "0", "--scheduler-file", "at.json")
        record = tmp_path / "at.json"
        wait_for(lambda: record.exists() and "}" in record.read_text(), scheduler)
        address = re.search(r"tcp://[\d.:]+", record.read_text())[0]
        start("dask", "worker", address, *LOCAL, "--nthreads=2", "--no-nanny", "--preload", preload)
        backend = ["backend=dask", f"backend.address={address}"]
        sweep = start("socsweep", "run", *words, *backend, stderr=subprocess.PIPE)
        wait_for(lambda: len(list(tmp_path.glob("out.nc.parts/[0-9]*"))) >= 5, sweep)
        if fault == "scheduler":
            scheduler.kill()
        lines = sweep.communicate(timeout=100)[1].decode().splitlines()
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert [line for line in lines if not line.startswith("warning")] == [
        "Finished chunks are saved, and the same command goes on from them.",
        f"error: the Dask cluster failed: {message}.",
    ]
    assert len(list(tmp_path.glob("out.nc.parts/[0-9]*"))) >= 5
