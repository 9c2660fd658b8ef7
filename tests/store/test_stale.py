"""Ways to get yesterday's numbers under today's name."""

import json
import os
import shutil
import struct
import subprocess
import sys
from typing import NamedTuple

import netCDF4
import pytest

import socsweep
from socsweep import SocsweepError, SocsweepWarning, compiled
from socsweep.analysis import worst_run
from support import ROOT, make_curve, make_log, write_log

V1 = ROOT / "tests/formats/v1"
CLASS = """
import functools, types
import pandas as pd
from scipy.interpolate import CubicSpline
def read():
    return pd.read_csv("gain.csv")
{held}
class Mine:
    def __init__(self, cell, soc0):
        self.soc = float({used})
    def step(self, step_s, current_a, voltage_v, temperature_c):
        return self.soc
"""
GAIN = 0.0


@pytest.fixture
def run(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def with_gain(gain):
        (tmp_path / "gain.csv").write_text(f"gain\n{gain}\n{gain}\n")
        return socsweep.run_sweep(small, "estimators=[mine.Mine]", "replicates=1", output="a.nc")

    return with_gain


@pytest.mark.parametrize(
    ("held", "used"),
    [
        ("TABLE = read()", "TABLE.gain[0]"),
        ("SPLINE = CubicSpline([0, 1], read().gain)", "SPLINE(0.5)"),
        ("BOUND = functools.partial(max, 0, read().gain[0])", "BOUND()"),
        ("SPACE = types.SimpleNamespace(gain=read().gain[0])", "SPACE.gain"),
    ],
)
def test_a_value_that_is_loaded_at_import_counts(run, tmp_path, held, used):
    (tmp_path / "mine.py").write_text(CLASS.format(held=held, used=used))
    assert run(0.2).encoding["kernel_s"] > 0
    assert run(0.2).encoding["kernel_s"] == 0
    with pytest.raises(SocsweepError, match="another version of Mine"):
        run(0.4)


def test_code_that_reads_as_it_runs_is_never_already_there(run, tmp_path):
    (tmp_path / "mine.py").write_text(CLASS.format(held="", used="read().gain[0]"))
    first = run(0.2)
    with pytest.warns(SocsweepWarning, match="Mine uses read_csv in read, which may have changed"):
        second = run(0.4)
    assert (second.final_error - first.final_error).values == pytest.approx(0.2)


class State(NamedTuple):
    soc: float


@compiled.function
def shifted(soc):
    return compiled.where(soc > 2, compiled.exp(soc), compiled.clip(soc + GAIN, -1, 2))


@compiled.estimator
class Shifter:
    def start(self, cell, soc0):
        return State(soc0)

    def step(self, cell, state, reading):
        return state, shifted(state.soc) + GAIN, 0.01


def test_a_compiled_class_and_its_helper_see_a_changed_global(small, monkeypatch):
    before = socsweep.run_sweep(small, estimators=[Shifter])
    monkeypatch.setitem(globals(), "GAIN", 0.05)
    after = socsweep.run_sweep(small, estimators=[Shifter])
    assert (after.final_error - before.final_error).values == pytest.approx(0.1)


def test_a_compiled_helper_can_be_called_from_python():
    assert (shifted(1.5), shifted(3.0)) == pytest.approx((1.5, 20.0855369))


def test_a_job_of_an_earlier_config_is_left_out(small, tmp_path, cli):
    (tmp_path / "experiment").mkdir()
    words = "--config-dir", ".", "experiment=x", *small, "estimators=[coulomb]", "overwrite=true"
    for seeds, offset_a in (("0,1,2", 0.2), ("0,1", 0.0)):
        config = f"# @package _global_\nconditions: {{current_offset_a: {offset_a}}}\n"
        (tmp_path / "experiment/x.yaml").write_text(config)
        cli("run", "-m", f"seed={seeds}", *words, "output=jobs/job.nc")
    with pytest.warns(SocsweepWarning) as caught:
        assert socsweep.gather_results(tmp_path / "jobs").seed.values.tolist() == [0, 1]
    (note,) = (str(one.message) for one in caught)
    assert "job-2.nc differs" in note
    assert "conditions.current_offset_a" in note
    cli("report", "jobs")
    assert "left out as outdated" in (tmp_path / "jobs.html").read_text("utf-8")


def test_a_key_that_follows_a_swept_one_is_no_sign_of_age(small, tmp_path, cli):
    words = "estimators=[coulomb]", "settling_time_s=${seed}", "output=jobs/job.nc"
    cli("run", "-m", "seed=1,2", *small, *words)
    assert socsweep.gather_results(tmp_path / "jobs").sizes["seed"] == 2


def test_code_that_changes_after_import_never_enters_the_cache(small, tmp_path):
    package = tmp_path / "socsweep"
    shutil.copytree(ROOT / "engine/socsweep", package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "conf", package / "conf")
    script = """
import pathlib, sys, socsweep
file = pathlib.Path("socsweep/estimators/inputs.py")
socsweep.run_sweep(sys.argv[1:], dry_run=True)
if "1 / 3600" in (text := file.read_text()):
    file.write_text(text.replace("1 / 3600", "1 / 1800"))
print(float(socsweep.run_sweep(sys.argv[1:]).final_error.mean()))
"""
    command = [sys.executable, "-c", script, *small, "estimators=[coulomb]"]
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    during, after = (subprocess.run(command, capture_output=True, **options) for _ in range(2))
    assert b"changed since it was imported" in during.stderr
    assert float(after.stdout) < float(during.stdout) - 0.1


def test_damaged_machine_code_is_compiled_again(tmp_path):
    (tmp_path / "tiny.py").write_text("def scaled(x):\n    return 1234.5 * x\n")
    script = (
        "import tiny; from socsweep.lanes.jit import entry_point;"
        "assert entry_point(tiny.scaled, (), (1.0,), 'tiny')(2.0) == 2469"
    )
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    subprocess.run([sys.executable, "-c", script], check=True, **options)
    (path,), constant = tmp_path.rglob("*.nbc"), struct.pack("d", 1234.5)
    assert constant in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(constant, bytes(8)))
    subprocess.run([sys.executable, "-c", script], check=True, **options)


@pytest.fixture
def glitchy(tmp_path, monkeypatch):
    """A result from a reader that kept a glitch, and its log."""
    log = make_log()
    log.voltage_v[300] = 65.535
    write_log(log, tmp_path / "log.csv")
    make_curve().to_dataframe().to_csv(tmp_path / "curve.csv")
    data = {"path": tmp_path / "log.csv", "ocv": tmp_path / "curve.csv", "capacity_ah": 1}
    with monkeypatch.context() as patch:
        patch.setattr(
            "socsweep.reading.cleaning.steps.drop_impossible", lambda samples, *_: samples
        )
        return socsweep.run_sweep(
            "experiment=protocol", "grid.soc_start=null", data=data, estimators=["ekf"]
        )


def test_replay_tells_a_changed_cleaning_from_a_changed_file(glitchy, tmp_path):
    with pytest.warns(SocsweepWarning) as caught:
        socsweep.replay(worst_run(glitchy))
    said = " ".join(str(one.message) for one in caught)
    assert "cleaned otherwise than when the sweep ran: now 1 impossible values" in said
    assert "Its files are unchanged" in said
    with pytest.warns(SocsweepWarning), pytest.raises(SocsweepError, match="is not what the sweep"):
        socsweep.replay(worst_run(glitchy), data={"capacity_ah": 1.1})
    with (tmp_path / "log.csv").open("a") as file:
        file.write("\n")
    with pytest.warns(SocsweepWarning), pytest.raises(SocsweepError, match="is not what the sweep"):
        socsweep.replay(worst_run(glitchy))


def test_an_older_result_replays_if_the_cleaning_explains_the_change(glitchy):
    del glitchy.attrs["file_hashes"], glitchy.attrs["notes"]
    with pytest.warns(SocsweepWarning) as caught:
        socsweep.replay(worst_run(glitchy))
    assert "cannot tell if its files changed too" in " ".join(str(one.message) for one in caught)


def test_a_report_says_that_an_old_socbank_is_not_drawn(cli, tmp_path):
    cli("report", V1 / "socbank.nc", "--out", "page.html")
    assert "socbank now gives other numbers" in (tmp_path / "page.html").read_text("utf-8")


def test_a_file_that_an_earlier_release_tuned_earns_a_warning(small, cli):
    words = "experiment=tuned", *small, "dry_run=true"
    assert "has no arls_filter_s" in cli("run", "--config-dir", V1, *words).stderr
    with pytest.warns(SocsweepWarning, match="add preset=cautious"):
        socsweep.run_sweep(words, config_dir=V1)
    socsweep.run_sweep(words, config_dir=V1, preset="cautious")


def test_a_file_that_was_tuned_for_another_socbank_earns_a_warning(small, tmp_path, cli):
    cli("tune", *small, "estimators=[socbank]", "tune.budget=16", "replicates=1")
    path, words = tmp_path / "experiment/tuned.yaml", ("experiment=tuned", "dry_run=true")
    socsweep.run_sweep(words, config_dir=tmp_path)
    path.write_text(path.read_text().replace("revision", "once"))
    with pytest.warns(SocsweepWarning, match="tuned for another version of socbank"):
        socsweep.run_sweep(words, config_dir=tmp_path)


def test_a_result_follows_the_cf_conventions(small, tmp_path):
    factors = {"current_offset_a": {"distribution": "normal", "mean": 0, "std": 0.01}}
    design, path = {"samples": 2, "factors": factors}, tmp_path / "a.nc"
    socsweep.run_sweep(
        small, estimators=["coulomb"], design=design, trajectory_stride=99, output=path
    )
    with netCDF4.Dataset(path) as file:
        assert file.Conventions.startswith("CF-")
        assert "coordinates" not in file.ncattrs()
        assert set(file["soc"].coordinates.split()) == {"current_offset_a", "time_s", "soc_ref"}
        assert (file["current_offset_a"].units, file["time_s"].units) == ("A", "s")
        for name, variable in file.variables.items():
            assert variable.long_name
            assert "units" in variable.ncattrs() or name in ("status", "estimator", "scenario")
            assert name not in file.dimensions or "_FillValue" not in variable.ncattrs()
    assert json.loads(socsweep.open_results(path).attrs["config"])["estimators"] == ["coulomb"]
