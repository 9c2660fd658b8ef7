"""What we assume of the machine, of Hydra and of Dask."""

import os
import re
import signal
import subprocess
import sys

import pytest

import socsweep
from socsweep.sweep.config import cores
from socsweep.sweep.config.overrides import with_paths_as_typed
from support import assert_same_numbers, needs_posix, wait_for

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.mark.parametrize(
    ("group", "files", "slurm", "expected"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000"}, {}, 64),
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, {}, 3),
        ("4:cpu,cpuacct:/docker/1", {"cpu,cpuacct/cpu.cfs_quota_us": "200000"}, {}, 2),
        ("4:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, {"CPUS_ON_NODE": "8"}, 8),
        ("0::/", {}, {"CPUS_ON_NODE": "8", "CPUS_PER_TASK": "4"}, 4),
    ],
)
def test_the_default_workers_keep_to_a_quota(tmp_path, monkeypatch, group, files, slurm, expected):
    for name, text in {"own": group, "cpu,cpuacct/cpu.cfs_period_us": "100000", **files}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _pid: range(64), raising=False)
    for name in ("CPUS_ON_NODE", "CPUS_PER_TASK"):
        monkeypatch.setenv(f"SLURM_{name}", slurm.get(name, ""))
    assert cores.usable_cores() == expected


def test_a_range_that_hydra_would_sort_wrongly_is_refused():
    sound = ["seed=sort(range(0,4))", "seed=sort(3,1,2)"]
    assert with_paths_as_typed(sound, is_multirun=True) == sound
    with pytest.raises(socsweep.SocsweepError, match="sort would change"):
        with_paths_as_typed(["seed=sort(range(0.13,0,-0.05))"], is_multirun=True)


@needs_posix
def test_a_bare_scheduler_and_a_worker_that_is_lost_at_the_start_stop_nothing(small, tmp_path):
    (tmp_path / "socsweep.py").write_text("raise ModuleNotFoundError('no socsweep here')")
    log, started = tmp_path / "dask.log", []

    def start(*words, **options):
        with log.open("a") as file:
            started.append(subprocess.Popen([sys.executable, "-m", *words], stderr=file, **options))
        return started[-1]

    try:
        start("distributed.cli.dask_scheduler", *LOCAL, "--port", "0", cwd=tmp_path)
        wait_for(lambda: "Scheduler at" in log.read_text(), started[0])
        address = re.search(r"Scheduler at: +(\S+)", log.read_text())[1]
        for _ in range(2):
            lost = start(
                "distributed.cli.dask_worker", address, *LOCAL, "--nthreads=1", "--no-nanny"
            )
        wait_for(lambda: log.read_text().count("Registered to") == 2, lost)
        lost.send_signal(signal.SIGSTOP)
        words = [*small, "estimators=[coulomb]"]
        where = "backend=dask", f"backend.address={address}", f"output={tmp_path / 'a.nc'}"
        sweep = start("socsweep", "run", *words, *where)
        wait_for(lambda: "Registering Worker plugin" in log.read_text(), sweep)
        lost.kill()
        assert sweep.wait(200) == 0, log.read_text()
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert_same_numbers(socsweep.open_results(tmp_path / "a.nc"), socsweep.run_sweep(words))
