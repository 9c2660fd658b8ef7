"""`preset=cautious`, with NumPy's noise, gives the numbers that results of format 1 hold."""

import json

import numpy as np
import pytest
import xarray as xr
import yaml

import plain_cell
import socsweep
from socsweep.cell.simulated import SimulatedCell
from socsweep.packaged import packaged
from socsweep.sweep import scenarios
from support import ROOT

V1 = ROOT / "tests/formats/v1"
KALMAN = ["ekf", "ukf", "bias_ekf", "ammkf"]
SWEEP = ["data.loads=[urban]", "data.temperatures_c=[10]", "replicates=1", "noise_generator=numpy"]
GRID = {
    "soc_start": [0.8],
    "soc_error": [-0.2, 0.1],
    "osc_shift_mv": [-10, 20],
    "interval_length": [20, 50],
    "filter_count": [3],
}


@pytest.fixture
def _cell_from_formulas(monkeypatch):
    """Give simulated logs the voltage that they had in version 0.1.0, which the stored runs met."""
    run = SimulatedCell.run

    def from_formulas(cell, time_s, current_a, soc0):
        log = run(cell, time_s, current_a, soc0)
        voltage_v, _ = plain_cell.simulate(cell, log.time.values, log.current_a.values, soc0)
        return log.assign(voltage_v=("time", voltage_v))

    monkeypatch.setattr(SimulatedCell, "run", from_formulas)
    monkeypatch.setattr(scenarios, "_kept_log", scenarios._kept_log.__wrapped__)


@pytest.fixture(scope="module")
def stored():
    return socsweep.open_results(V1 / "kalman.nc")


@pytest.mark.usefixtures("_cell_from_formulas")
def test_the_cautious_preset_gives_the_stored_numbers(stored):
    now = socsweep.run_sweep(SWEEP, preset="cautious", estimators=KALMAN, grid=GRID)
    xr.testing.assert_allclose(now[[*stored]], stored, rtol=0, atol=1e-9)
    assert json.loads(now.attrs["config"])["preset"] == "cautious"


@pytest.mark.parametrize("name", KALMAN)
@pytest.mark.usefixtures("_cell_from_formulas")
def test_a_stored_run_replays_with_the_settings_that_it_recorded(stored, name):
    run = stored.sel(estimator=name).isel(dict.fromkeys(stored.rmse.dims[1:], -1))
    assert socsweep.replay(run).attrs["rmse"] == pytest.approx(run.rmse.item(), abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*has no arls_filter_s")
@pytest.mark.usefixtures("_cell_from_formulas")
def test_a_stored_settings_file_loads_and_the_preset_gives_its_numbers():
    words = [*SWEEP, "experiment=tuned", "grid.osc_shift_mv=[0]"]
    old, new = (
        socsweep.run_sweep(words, preset=preset, config_dir=V1) for preset in ("cautious", "paper")
    )
    stored = socsweep.open_results(V1 / "tuned.nc")
    xr.testing.assert_allclose(old[[*stored]], stored, rtol=0, atol=1e-9)
    assert abs(new.rmse - stored.rmse).max() > 0.01


def test_the_cautious_preset_tunes_as_the_stored_file_was_tuned():
    data = {"loads": ["urban"], "temperatures_c": [10]}
    search = {"budget": 64, "folds": 0, "start": "middle"}
    earlier = {"preset": "cautious", "noise_generator": "numpy"}
    tuned = socsweep.tune("ekf", earlier | {"data": data, "tune": search})
    stored = yaml.safe_load((V1 / "experiment/tuned.yaml").read_text())["settings"]["ekf"]
    later = {"arls_filter_s": 0, "arls_history_s": 0, "r_circuit": 0, "soc0_std": None}
    assert tuned.settings == stored | later


def test_estimate_says_when_a_settings_file_needs_the_preset(cli, files, tmp_path):
    words = ["estimate", files / "a.csv", "--ocv", files / "curve.csv", "--capacity-ah", 1]
    words += ["--soc0", 0.7, "--settings", V1 / "experiment/tuned.yaml", "--estimator", "ekf"]
    assert "--preset cautious" in cli(*words).stderr
    assert cli(*words, "--preset", "cautious", "--out", "soc.nc").stderr == ""
    with xr.open_dataset(tmp_path / "soc.nc") as trace:
        assert json.loads(trace.attrs["settings"])["arls_filter_s"] == 0


def test_estimate_takes_a_preset(log, curve):
    start = {"capacity_ah": 1, "soc0": 0.7, "estimator": "ukf"}
    by_name = socsweep.estimate(log, curve, **start, preset="cautious")
    spelt_out = socsweep.estimate(
        log, curve, **start, **packaged("preset/cautious")["settings"]["ukf"]
    )
    np.testing.assert_array_equal(by_name.soc, spelt_out.soc)
    assert not by_name.soc.equals(socsweep.estimate(log, curve, **start).soc)
    with pytest.raises(socsweep.SocsweepError, match=r"preset.*'textbook', 'cautious'"):
        socsweep.estimate(log, curve, **start, preset="bold")


def test_paper_is_another_name_for_the_default_preset(log, curve):
    sweep = {"estimators": KALMAN, "grid": GRID}
    usual = socsweep.run_sweep(SWEEP, **sweep)
    assert json.loads(usual.attrs["config"])["preset"] == "textbook"
    xr.testing.assert_equal(socsweep.run_sweep(SWEEP, preset="paper", **sweep), usual)
    start = {"capacity_ah": 1, "soc0": 0.7, "estimator": "ukf"}
    by_name = socsweep.estimate(log, curve, **start, preset="paper")
    xr.testing.assert_equal(by_name, socsweep.estimate(log, curve, **start))


@pytest.mark.regression
def test_each_axis_of_the_default_sweep_moves_the_ammkf():
    rmse = socsweep.run_sweep(estimators=["ammkf"], replicates=2).rmse
    for axis in ("soc_error", "osc_shift_mv", "interval_length", "filter_count"):
        assert np.ptp(rmse.groupby(axis).mean(...).values) >= 0.005, axis
