import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import socsweep
from support import limiting, needs_linux


@pytest.fixture
def estimate(files):
    return [
        "estimate",
        files / "a.csv",
        "--ocv",
        files / "curve.csv",
        "--capacity-ah",
        "1",
        "--soc0",
        "0.7",
    ]


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_help_imports_neither_numba_nor_dask(cli, words):
    done = cli(*words, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "socsweep.cli.main" in imported
    assert not {"numba", "dask"} & imported


def test_run_prints_a_table_and_the_path_and_leaves_nothing_else(cli, small, tmp_path):
    done = cli("run", *small)
    (written,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert f"Result: {written.relative_to(tmp_path)}" in done.stdout
    assert (
        f"{100 * socsweep.open_results(written).rmse.sel(estimator='ekf').mean().item():.2f}"
        in done.stdout
    )
    assert done.stderr == ""
    assert "replicate (4)" in cli("inspect", written).stdout


def test_a_terminal_gets_a_progress_bar(small, tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(
        [sys.executable, "-m", "socsweep", "run", *small], cwd=tmp_path, stderr=terminal, check=True
    )
    assert b"runs/s" in os.read(screen, 10_000)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "replicats=3"], "replicats"),
        (["run", "grid.soc_error=[0.1"], "grid.soc_error"),
        (["run", "seed=1,2"], "--multirun"),
        (["run", "-m", "replicates=0,-1"], "replicates"),
        (["inspect", "nothing.csv"], "nothing.csv: No such file"),
        (["report", "nothing.nc"], "no such file"),
    ],
)
def test_bad_input_gets_a_plain_error(cli, words, message):
    cli(*words, error=message)


@needs_linux
def test_a_trillion_runs_are_refused_under_a_memory_cap(cli):
    axes = [
        f"+grid.{name}=${{linspace:0,1,1000}}"
        for name in ("osc_tilt_mv", "osc_warp_mv", "current_noise_a")
    ]
    cli("run", *axes, error="raise limits.runs", preexec_fn=limiting("RLIMIT_AS", 2 << 30))


def test_a_dry_run_writes_nothing(cli, small, tmp_path):
    assert "Runs: 352" in cli("run", *small, "dry_run=true").stdout
    assert not list(tmp_path.iterdir())


def test_estimate_writes_csv_and_a_plot(cli, estimate, files, tmp_path):
    done = cli(*estimate, "--out", "soc.csv", "--plot", "soc.png")
    expected = socsweep.estimate(files / "a.csv", files / "curve.csv", capacity_ah=1, soc0=0.7)
    table = pd.read_csv(tmp_path / "soc.csv")
    np.testing.assert_allclose(table[["soc", "soc_std"]].T, [expected.soc, expected.soc_std])
    assert f"RMSE {100 * expected.attrs['rmse']:.2f}" in done.stdout
    assert (tmp_path / "soc.png").read_bytes().startswith(b"\x89PNG")
    cli(*estimate, "--out", "soc.csv", error="--overwrite")
    cli(*estimate, "--out", files / "a.csv", "--overwrite", error="is an input")


def test_estimate_takes_settings_and_writes_details(cli, estimate, tmp_path):
    cli(
        *estimate, "--estimator", "ammkf", "--set", "filter_count=4", "--details", "--out", "soc.nc"
    )
    with xr.open_dataset(tmp_path / "soc.nc") as trace:
        assert trace.filter_probability.shape == (900, 4)
    cli(*estimate[:-1], "70", error="soc0")


def test_inspect_tells_logs_from_curves(cli, files):
    assert "charge is positive, as the voltage shows" in cli("inspect", files / "a.csv").stdout
    assert "Points: 101" in cli("inspect", files / "curve.csv").stdout


def test_tuned_settings_serve_run_and_estimate(cli, small, estimate, tmp_path):
    words = [*small, "estimators=[ekf]", "replicates=1"]
    printed = cli("tune", *words, "tune.budget=64").stdout.splitlines()[2].split()
    before, after, left_out = map(float, printed[1:])
    assert after < before
    assert left_out != after
    tuned = socsweep.run_sweep(words, "experiment=tuned", config_dir=tmp_path)
    assert 100 * tuned.rmse.mean() == pytest.approx(after, abs=0.005)
    assert cli(*estimate, "--settings", "experiment/tuned.yaml").stdout.startswith("ekf on")
