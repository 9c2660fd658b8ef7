"""A fleet's command under kills, Ctrl-C and a second command."""

import csv
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import socsweep
from socsweep import SocsweepError, estimate_many, files
from socsweep.fleet import folder
from socsweep.store.lock import sole_writer
from support import is_running, make_curve, make_log, needs_posix, wait_for

LOG = make_log(samples=1500).to_dataframe().reset_index().drop(columns="soc_ref")
BATTERIES = [f"bus{number}" for number in range(8)]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_curve().to_dataframe().to_csv("curve.csv")
    for name in BATTERIES:
        (tmp_path / name).mkdir()
        LOG[:700].to_csv(f"{name}/a.csv", index=False)
    return tmp_path


def run(out, soc0, logs=BATTERIES, **more):
    options = {"capacity_ah": 1, "estimator": "coulomb", "workers": 1} | more
    return estimate_many(logs, "curve.csv", soc0=soc0, out=out, **options)


def start(soc0, logs=BATTERIES):
    words = (
        f"--ocv curve.csv --capacity-ah 1 --estimator coulomb --workers 2 --soc0 {soc0} --out fleet"
    )
    command = [sys.executable, "-m", "socsweep", "estimate", *logs, *words.split()]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def assert_whole(site):
    """Every battery has a whole trace, and no row of the summary disagrees with its own."""
    traces = {f"{name}.csv": pd.read_csv(site / f"fleet/{name}.csv") for name in BATTERIES}
    assert {len(trace) for trace in traces.values()} <= {700, 1100, 1500}
    with (site / "fleet/summary.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(BATTERIES)
    for row in (row for row in rows if row["trace"]):
        assert float(row["soc"]) == pytest.approx(traces[row["trace"]].soc.iloc[-1], abs=1e-12)


def assert_as_fresh(site, soc0):
    shutil.rmtree("fresh", ignore_errors=True)
    assert run("fleet", soc0).equals(run("fresh", soc0))
    for path in (site / "fresh").glob("*.csv"):
        assert (site / "fleet" / path.name).read_bytes() == path.read_bytes()
    assert sorted(path.name for path in (site / "fleet/.socsweep").iterdir()) == sorted(
        path.name for path in (site / "fresh/.socsweep").iterdir()
    )


@needs_posix
def test_kills_at_random_moments_lose_nothing(site):
    rng, lock, summary = (
        np.random.default_rng(0),
        site / "fleet/summary.csv.lock",
        site / "fleet/summary.csv",
    )
    began = time.monotonic()
    run("fleet", 0.8)
    usual_s = min(time.monotonic() - began, 0.5)
    for trial, how in enumerate([signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL]):
        for name in BATTERIES if trial < 2 else ():
            LOG[700 : 1100 + 400 * trial].to_csv(f"{name}/b.csv", index=False)
        soc0, stamp = (0.8, 0.8, 0.7, 0.9)[trial], files.file_stamp(summary)
        first = start(soc0)
        wait_for(lambda stamp=stamp: files.file_stamp(summary) != stamp)
        time.sleep(rng.uniform(0, usual_s / 2))
        first.send_signal(signal.SIGSTOP)
        if first.poll() is None and files.file_stamp(lock)[:1] not in ([], [0]):
            with pytest.raises(SocsweepError, match="another command is writing"):
                run("fleet", 0.5)
        helpers = psutil.Process(first.pid).children() if first.poll() is None else []
        first.send_signal(how)
        first.send_signal(signal.SIGCONT)
        assert "Traceback" not in first.communicate()[1]
        wait_for(lambda helpers=helpers: not any(map(is_running, helpers)))
        assert_whole(site)
        assert_as_fresh(site, soc0)


def test_a_stop_at_each_step_of_the_writing_loses_nothing(site, monkeypatch):
    """Nothing is written after the stop, as after a kill."""
    logs, put_in_place = BATTERIES[:2], files.put_in_place
    run("fleet", 0.8)
    shutil.copytree("fleet", "before")
    for name in logs:
        LOG[700:].to_csv(f"{name}/b.csv", index=False)
    for steps in range(100):
        shutil.rmtree("fleet")
        shutil.copytree("before", "fleet")
        allowed = iter(range(steps))

        def until_stopped(temporary, path, allowed=allowed):
            if next(allowed, None) is None:
                raise KeyboardInterrupt
            put_in_place(temporary, path)

        with monkeypatch.context() as patched:
            patched.setattr(files, "put_in_place", until_stopped)
            patched.setattr(folder, "put_in_place", until_stopped)
            try:
                run("fleet", 0.8, logs)
                break
            except KeyboardInterrupt:
                pass
        assert_whole(site)
        assert run("fleet", 0.8, logs).samples.values.tolist() == [1500, 1500]
        assert_whole(site)
    assert 10 < steps < 99


def test_a_folder_has_one_writer(site):
    with sole_writer(site / "fleet/summary.csv"), pytest.raises(SocsweepError, match="another"):
        run("fleet", 0.8)


def test_a_killed_worker_ends_the_command_in_one_line(site):
    logs = [shutil.copy("bus0/a.csv", f"{number}.csv") for number in range(600)]
    command = start(0.8, logs)
    wait_for((site / "fleet/summary.csv").exists, command)
    psutil.Process(command.pid).children()[0].kill()
    said = command.communicate(timeout=120)[1]
    assert (command.returncode, said.count("\n")) == (1, 1)
    assert "a worker was killed" in said


def test_another_thread_may_read_netcdf_meanwhile(site):
    names, stop = [f"{number}.nc" for number in range(4)], threading.Event()
    for name in names:
        make_log().to_netcdf(name)

    def read_for_ever():
        while not stop.is_set():
            socsweep.read_log(names[0])

    reader = threading.Thread(target=read_for_ever)
    reader.start()
    try:
        assert all(run(None, 0.8, names, workers=2).soc.notnull().all() for _ in range(3))
    finally:
        stop.set()
        reader.join()
