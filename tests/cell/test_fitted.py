"""Cell files, and the equations that run them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import socsweep
from socsweep import SocsweepError, SocsweepWarning
from socsweep.cell.choice import chosen_cell, simulator_of
from socsweep.sweep.run import checked_config, compose, make_plan
from support import ROOT

FILES = ROOT / "tests/formats/cell_v1"
A123 = chosen_cell("a123_18650", "")


def plain_voltage_v(row, capacity_ah, steps_s, current_a, soc):
    """Integrate the equations of docs/cells.md with SciPy."""
    c, curve, own, side, volts = vars(row.circuit), row.curve, np.zeros(4), 1.0, []
    names = ("r1", "r2", "r3", "lag")
    taus, limits = (
        np.array([c[f"{name}_{key}"] for name in names]) for key in ("tau_s", "saturation_a")
    )
    for step_s, amps in zip(steps_s, current_a, strict=True):
        surface = (
            soc - c["r1_lag_per_a"] * own[0] - c["r2_lag_per_a"] * own[1] - c["lag_per_a"] * own[3]
        )
        low, high = (np.interp(surface, curve.soc, v) for v in (curve.discharge_v, curve.charge_v))
        volts.append(low + (high - low) * (side + 1) / 2)
        saturated = amps / (1 + (amps / c["r0_saturation_a"]) ** 2) ** 0.25
        for name, through in zip(("r0", *names[:3]), (saturated, *own[:3]), strict=True):
            rise = c[f"{name}_rise"] * np.exp(-surface / c["rise_span"])
            on_charge = (1 + rise * c["rise_on_charge"]) * (
                1 if name == "r0" else c["pairs_on_charge"]
            )
            volts[-1] -= c[f"{name}_ohm"] * through * (1 + rise if through > 0 else on_charge)
        own = solve_ivp(
            lambda _t, y, i=amps: (i - y * (1 + (y / limits) ** 2)) / taus,
            (0, step_s),
            own,
            rtol=1e-7,
        ).y[:, -1]
        change = -amps * step_s / 3600 / (capacity_ah * c["capacity_share"])
        soc, side = soc + change, np.clip(side + 2 * change / c["hysteresis_span"], -1, 1)
    return np.array(volts)


@pytest.mark.parametrize(("step_s", "limit_v"), [(1, 0.001), (30, 0.006)])
def test_a_fitted_cell_obeys_its_equations(step_s, limit_v):
    rng, samples = np.random.default_rng(0), 1200 // step_s
    steps_s = step_s * rng.uniform(0.8, 1.2, samples)
    current_a = np.repeat(np.resize([2.0, 0, 1.5, -1, 1], 40), 30 // step_s)
    steps_s[current_a == 0] *= np.where(np.arange((current_a == 0).sum()) == 3, 3600 / step_s, 1)
    log = simulator_of(A123, "full", None, 0, 0).run(np.cumsum(steps_s) - steps_s, current_a, 0.55)
    plain_v = plain_voltage_v(
        A123.content.temperatures[1], A123.capacity_ah, steps_s, current_a, 0.55
    )
    assert abs(log.voltage_v.values - plain_v).max() < limit_v


def test_a_larger_cell_has_the_same_voltage_at_the_same_c_rate():
    small, large = (socsweep.simulate(cell=A123, capacity_ah=ah)[0] for ah in (None, 280))
    np.testing.assert_allclose(large.voltage_v, small.voltage_v, atol=1e-9)
    assert large.current_a.max() == pytest.approx(3.6 * 280)


def test_any_cell_can_be_the_filters_own_model():
    log, curve = socsweep.simulate("urban", cell="a123_18650", model="thevenin", temperature_c=0)
    one = A123.as_thevenin().content.temperatures[1].circuit
    circuit = {
        "fixed_circuit": True,
        "r0_ohm": one.r0_ohm,
        "rp_ohm": one.r1_ohm,
        "tau_s": one.r1_tau_s,
    }
    trace = socsweep.estimate(log, curve, soc0=1, estimator="ekf", details=True, **circuit)
    assert abs(trace.innovation_v).max() < 1e-9
    assert list(curve) == ["ocv_v"]
    np.testing.assert_allclose(curve.ocv_v, A123.curve(0).to_dataarray().mean("variable"))
    assert socsweep.simulate(model="thevenin")[0].equals(socsweep.simulate(cell="thevenin")[0])


def test_age_takes_capacity_and_moves_the_steps_up():
    new, old = (socsweep.simulate(cell=A123, age=age)[1] for age in (0, 1))
    assert old.attrs["capacity_ah"] == pytest.approx(0.8 * new.attrs["capacity_ah"])
    np.testing.assert_allclose(
        old.discharge_v.interp(soc=[0.5, 0.875]), new.discharge_v.interp(soc=[0.4, 0.7])
    )


def test_the_shipped_curves_rise_and_say_which_rest_on_curves_alone():
    assert [row.temperature_c for row in A123.content.temperatures if row.basis == "curve"] == [
        -10,
        30,
        40,
    ]
    for degrees in range(-10, 51, 5):
        assert (
            A123.curve(degrees).sel(soc=slice(0.02, 0.98)).diff("soc").to_dataarray().min() > -5e-4
        )


def test_solar_lasts_a_week_and_charges_every_few_days():
    log, _ = socsweep.simulate("solar")
    assert float(log.time[-1]) == pytest.approx(7 * 86400, abs=10)
    assert 0.29 < log.soc_ref.min() < 0.6
    assert np.sum(np.diff(log.soc_ref).clip(0)) > 1.5


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"temperatures_c": [-25]}, "temperatures of -10 to 50 °C, and runs at -25 °C"),
        ({"loads": ["charge"]}, "it is charged by 93"),
        ({"loads": ["discharge"], "soc": (0.4, 1)}, "SOCs of 40 to 100 %"),
        ({"current_a": (-1, 1)}, "currents of -1 to 1 A"),
    ],
)
def test_a_sweep_warns_beyond_what_the_cell_was_fitted_on(data, message):
    ranges = {name: data.pop(name) for name in ("soc", "current_a") if name in data}
    cell = type(A123)(replace(A123.content, fitted_on=replace(A123.content.fitted_on, **ranges)))
    with pytest.warns(SocsweepWarning, match=message):
        result = socsweep.run_sweep("grid.soc_start=null", data={"cell": cell, **data}, lazy=True)
    assert message in json.loads(result.attrs["extrapolated"])[0]


def test_a_file_keeps_the_cell_whole(tmp_path):
    A123.save(tmp_path / "cell.json")
    assert socsweep.read_cell(tmp_path / "cell.json").content == A123.content
    text = (tmp_path / "cell.json").read_text("utf-8").replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "cell.json").write_bytes(text.encode(encoding))
        assert socsweep.read_cell(tmp_path / "cell.json") == A123


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "Upgrade"),
        ('"socsweep cell"', '"other"', "not a cell file"),
        ('"capacity_ah": 1', '"capacity_ah": -1', "capacity_ah"),
        ('"capacity_ah"', '"capacity_ah": 5, "capacity_ah"', "twice"),
        ('"cut_off_v": ', '"cut_off_v": NaN, "x": ', "cut_off_v"),
        ('"r0_ohm": ', '"r0_ohm": true, "x": ', "true or false"),
        ('"r1_ohm"', '"r1_ohms"', "r1_ohms is not a known key. Did you mean r1_ohm"),
        ('"r0_ohm": 0', '"r0_ohm": -0', "circuit.r0_ohm"),
        ('"temperature_c": -10.0', '"temperature_c": 60', "must rise"),
        ('"soc": [0.0, 0.005,', '"soc": [0.0,', "at -10 °C: discharge_v has"),
        ('"notes": [', '"notes": ', "not valid JSON"),
        ('"notes": [', '"notes": ' + "[" * 100_000, "not a cell file"),
    ],
    ids=lambda value: value[:24],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "cell.json").write_text(A123.text.replace(old, new, 1), "utf-8")
    with pytest.raises(SocsweepError, match=f"cell.json.*{message}"):
        socsweep.read_cell(tmp_path / "cell.json")


def test_a_result_replays_and_reports_without_its_cell_file(cli, tmp_path):
    A123.save(tmp_path / "my cell (1).json")
    words = ["run", "data.cell=my cell (1).json", "estimators=[ekf]", "replicates=1"]
    cli(*words, "output=my cell (1).json", "overwrite=true", error="is an input")
    cli(*words, "output=out.nc")
    (tmp_path / "my cell (1).json").write_text(
        A123.text.replace('"r0_ohm": 0.1', '"r0_ohm": 0.2'), "utf-8"
    )
    cli(*words, "output=out.nc", error="from another input")
    (tmp_path / "my cell (1).json").unlink()
    run = socsweep.open_results(tmp_path / "out.nc").isel(
        dict.fromkeys(
            (
                "soc_start",
                "soc_error",
                "osc_shift_mv",
                "interval_length",
                "filter_count",
                "scenario",
            ),
            1,
        )
    )
    assert socsweep.replay(run).attrs["rmse"] == run.rmse.item()
    assert not cli("report", "out.nc").stderr
    assert "-10, 30, 40 °C there is only a curve" in (tmp_path / "out.html").read_text("utf-8")


def test_estimators_get_the_curve_that_the_fit_was_given():
    data = {"cell": "a123_18650", "temperatures_c": [0]}
    scenario = make_plan(checked_config(compose([], {"data": data}))).scenarios[0]
    given = A123.content.given_curves[0]
    np.testing.assert_allclose(
        scenario.branches[200, 0], np.interp(0.5, given.soc, given.discharge_v)
    )
    assert scenario.capacity_ah == 1.0636


def test_files_of_format_1_give_the_numbers_that_they_gave():
    result = socsweep.open_results(FILES / "population.nc")
    run = result.isel(sample=2)
    assert socsweep.replay(run).attrs["rmse"] == pytest.approx(run.rmse.item(), abs=1e-9)
    log, _ = socsweep.simulate("dst", cell=FILES / "cell.json", temperature_c=10)
    np.testing.assert_allclose(
        log.voltage_v[::1000], json.loads((FILES / "voltage.json").read_text()), atol=1e-9
    )
