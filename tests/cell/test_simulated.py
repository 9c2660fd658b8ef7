import numpy as np
import pytest

import plain_cell
import socsweep
from socsweep.cell.loads import PROFILES, load_profile
from socsweep.cell.simulated import SimulatedCell, TheveninCell
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.scenarios import load_scenarios
from support import make_log, write_log

TIME_S = np.arange(3000.0)


def test_a_cell_at_rest_stays_there():
    log = SimulatedCell(1).run(TIME_S, 0 * TIME_S, 0.6)
    assert np.ptp(log.voltage_v.values) == np.ptp(log.soc_ref.values) == 0


def test_discharge_lowers_the_soc_by_the_charge_drawn():
    log = SimulatedCell(2, age=1).run(TIME_S, np.ones(3000), 1)
    assert log.soc_ref[-1] == pytest.approx(1 - 2999 / 3600 / 1.6)


def test_the_rest_voltage_lies_on_the_branch_last_travelled():
    cell, pulse = SimulatedCell(1), np.where(TIME_S < 1080, 1.0, 0.0)
    for sign, soc0, branch in ((1, 0.8, "discharge_v"), (-1, 0.2, "charge_v")):
        rested = cell.run(TIME_S, sign * pulse, soc0).voltage_v[-1]
        assert rested == pytest.approx(cell.branch_v(branch, np.array([0.5]))[0], abs=1e-6)


def test_cold_and_age_raise_the_resistances():
    def drop_v(cell):
        loaded, rested = (cell.run(TIME_S[:60], np.full(60, amps), 0.6) for amps in (0.1, 0.0))
        return (rested.voltage_v - loaded.voltage_v).values

    usual = drop_v(SimulatedCell(1))
    assert (drop_v(SimulatedCell(1, -10)) > 2 * usual).all()
    assert (drop_v(SimulatedCell(1, age=1)) > usual).all()


@pytest.mark.parametrize("kind", [SimulatedCell, TheveninCell])
@pytest.mark.parametrize(("load", "cycles"), [("urban", 2), ("charge", 2), ("solar", 1)])
@pytest.mark.parametrize(("temperature_c", "age"), [(8, 0.63), (48, 0)])
def test_the_simulator_agrees_with_plain_numpy(kind, load, cycles, temperature_c, age):
    """The simulator reads its curves from tables, which cut the corners of the knees."""
    cell = kind(1.1, temperature_c, age)
    log = cell.drive(load, cycles)
    columns = log.time.values, log.current_a.values, log.soc_ref.values[0]
    voltage_v, soc = plain_cell.simulate(cell, *columns)
    np.testing.assert_allclose(log.soc_ref, soc, atol=1e-9)
    assert abs(log.voltage_v.values - voltage_v)[abs(soc - 0.5) < 0.44].max() < 3e-4


@pytest.mark.parametrize("temperature_c", [-10, 10, 25, 50])
def test_the_curve_rises_and_charge_lies_above_discharge(temperature_c):
    curve = SimulatedCell(1, temperature_c).curve().sel(soc=slice(0.02, 0.98))
    assert curve.diff("soc").to_dataarray().min() > -1e-4
    assert (curve.charge_v > curve.discharge_v).all()


@pytest.mark.parametrize("name", PROFILES)
def test_each_load_cycles_within_the_cell(name):
    rate, soc0 = load_profile(name, cycles=3, seed=0, fade=1)
    log = SimulatedCell(1).run(np.arange(len(rate), dtype=float), rate, soc0)
    assert log.sizes["time"] == len(rate)
    assert np.ptp(log.soc_ref.values) > 0.9


def test_random_loads_follow_their_seed():
    first, again, other = (load_profile("urban", 1, seed, 1)[0][:1000] for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()


def test_a_logs_current_can_be_replayed(tmp_path):
    log = make_log()
    write_log(log, tmp_path / "trip.csv")
    data = {"loads": [tmp_path / "trip.csv"], "temperatures_c": [10], "capacity_ah": 1}
    result = socsweep.run_sweep("grid.soc_start=null", data=data, trajectory_stride=1, lazy=True)
    np.testing.assert_allclose(
        np.diff(result.soc_ref.sel(scenario="trip_10C")), np.diff(log.soc_ref), atol=1e-12
    )


def test_the_thevenin_cell_is_the_filters_own_model():
    log, curve = socsweep.simulate("urban", temperature_c=5, cell="thevenin")
    r0, *pairs = plain_cell.resistances_ohm(SimulatedCell(1.1, 5))
    circuit = {"fixed_circuit": True, "r0_ohm": r0, "rp_ohm": sum(pairs), "tau_s": 30}
    trace = socsweep.estimate(log, curve, soc0=1, estimator="ekf", details=True, **circuit)
    assert list(curve) == ["ocv_v"]
    assert abs(trace.innovation_v).max() < 1e-9


def test_a_sweep_on_the_thevenin_cell_has_no_error_but_the_curves():
    grid = {"soc_error": [0], "osc_shift_mv": [0, 20]}
    data = {"cell": "thevenin", "right_curve": True, "temperatures_c": [25]}
    rmse = socsweep.run_sweep(estimators=["ekf"], data=data, grid=grid, replicates=1).rmse
    right, shifted = rmse.groupby("osc_shift_mv").mean(...)
    assert right < 0.02 < 0.1 < shifted
    with pytest.raises(socsweep.SocsweepError, match="'lfp' or 'thevenin'"):
        socsweep.simulate(cell="nmc")


def test_a_process_simulates_each_log_once_and_mixes_none_up(monkeypatch):
    drive, calls = SimulatedCell.drive, []
    monkeypatch.setattr(SimulatedCell, "drive", lambda *args: calls.append(1) or drive(*args))

    def voltage(*words):
        one = ("data.loads=[urban]", "data.temperatures_c=[17]")
        return load_scenarios(checked_config(compose([*one, *words], {})).data)[0].voltage_v[:500]

    first = voltage()
    voltage()[:] = 0
    np.testing.assert_array_equal(voltage("seed=1"), first)
    assert len(calls) == 1
    for word in ("data.cell=thevenin", "data.load_seed=5", "data.ages=[0.5]"):
        assert (voltage(word) != first).any()
