from functools import partial

import numpy as np
import pytest

import socsweep
from socsweep.cell.simulated import SimulatedCell
from socsweep.reading.curves.slow_tests import ocv_from_tests
from support import write_log

TABLES = {
    "plain": "soc,ocv_v\n0,2.5\n0.5,3.3\n1,3.6\n",
    "percent": "My cell\n\nSOC (%);OCV [mV]\n100;3600\n50;3300\n0;2500\n",
    "no_units": "State of charge\tVoltage\n0\t2500\n50\t3300\n100\t3600\n",
    "typed": "SoC, OCV\n100%, 3.6\n50 %, 3.3\n0%, 2.5\n\nmeasured in May\n",
    "commas": "soc;U/V\n0,5;3,3\n0;2,5\n1;3,6\n",
    "no_header": "0;2,5\n50;3,3\n100;3,6\n",
    "units_in_cells": "soc,ocv\n0,2.5 V\n0.5,3.3V\n1,３.６\n",
    "depth": "DOD,OCV\n0,3.6\n0.5,3.3\n1,2.5\n",
    "unit_row": "soc,ocv\n%,mV\n0,2500\n50,3300\n100,3600\n",
}


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "curve.csv").write_text(text)
        return socsweep.read_ocv(tmp_path / "curve.csv")

    return read_text


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_type_them(read, name):
    curve = read(TABLES[name])
    np.testing.assert_allclose([curve.soc, curve.ocv_v], [[0, 0.5, 1], [2.5, 3.3, 3.6]])


def test_branches_may_have_gaps(read):
    curve = read("SOC,Discharge (V),OCV charge (V)\n0,2.5,2.6\n0.5,3.3,\n1,3.5,3.6\n")
    np.testing.assert_allclose(
        [curve.discharge_v, curve.charge_v], [[2.5, 3.3, 3.5], [2.6, 3.1, 3.6]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("soc,ocv\n0,3.6\n1,2.5\n", "does not rise"),
        ("soc,ocv\n0,2.5\n0.5,3.2\n0.5,3.3\n1,3.6\n", "two voltages at SOC 0.5"),
        ("soc,ocv\n0,2.5\n0.5,3.x\n1,3.6\n", "row 3"),
        ("soc,ocv\n0,2.5\n500,3.6\n", "row 3 has no SOC"),
        ("soc,ocv\n0.5,3.3\n", "spans only"),
        ("soc,ocv\na,b\n", "no numbers"),
        ("soc,resistance\n0,1\n1,2\n", "no column for ocv_v"),
    ],
)
def test_a_bad_table_is_refused(read, text, message):
    with pytest.raises(socsweep.SocsweepError, match=message):
        read(text)


def test_a_partial_curve_earns_a_warning(read):
    with pytest.warns(socsweep.SocsweepWarning, match="covers SOC 0.2 to 0.8"):
        read("soc,ocv\n0.2,3.2\n0.8,3.3\n")


def test_slow_tests_give_the_cells_curve_and_capacity(cli, tmp_path):
    cell = SimulatedCell(2)
    time_s = np.arange(0, 100 * 3600 + 1, 30.0)
    rng = np.random.default_rng(0)
    for name, amps, soc0 in (("down", 0.02, 1), ("up", -0.02, 0)):
        log = cell.run(time_s, np.full(len(time_s), amps), soc0)
        log["voltage_v"] += rng.normal(0, 5e-4, len(time_s))
        write_log(log, tmp_path / f"{name}.csv")
    assert "Capacity: 2 Ah" in cli("ocv", "down.csv", "up.csv", "--out", "curve.csv").stdout
    curve = socsweep.read_ocv(tmp_path / "curve.csv")
    assert curve.attrs["capacity_ah"] == pytest.approx(2)
    assert (curve.diff("soc").to_dataarray() > 0).all()
    middle = curve.sel(soc=slice(0.2, 0.85))
    for branch in ("discharge_v", "charge_v"):
        assert abs(middle[branch] - cell.branch_v(branch, middle.soc.values)).max() < 2e-3


def test_a_drive_cycle_is_no_slow_test(log):
    with pytest.raises(socsweep.SocsweepError, match="needs a slow test"):
        ocv_from_tests(log)


@pytest.mark.parametrize(
    ("shift_v", "capacity_ah", "message"),
    [(0.5, 1, "check the curve"), (0, 0.2, "Check the capacity")],
)
def test_a_curve_or_capacity_of_another_cell_earns_a_warning(
    log, curve, shift_v, capacity_ah, message
):
    with pytest.warns(socsweep.SocsweepWarning, match=message):
        socsweep.estimate(
            log, curve + shift_v, capacity_ah=capacity_ah, soc0=0.85, estimator="coulomb"
        )


def test_far_too_large_a_capacity_earns_a_warning():
    cell, time_s = SimulatedCell(1), np.arange(0, 7200, 5.0)
    log = cell.run(time_s, np.full(len(time_s), 0.5), 1)
    run = partial(socsweep.estimate, capacity_ah=1000, soc0=1, estimator="coulomb")
    with pytest.warns(socsweep.SocsweepWarning, match="looks empty"):
        run(log.drop_vars("soc_ref"), cell.curve().drop_attrs())
    with pytest.warns(socsweep.SocsweepWarning, match="the curve states 1 Ah"):
        run(log.drop_vars("soc_ref"), cell.curve())
    with pytest.warns(socsweep.SocsweepWarning, match="reference SOC implies 1 Ah"):
        run(log, cell.curve().drop_attrs())


def test_curves_at_several_temperatures_go_from_slow_tests_through_a_file(cli, tmp_path):
    time_s = np.arange(0, 20 * 3600 + 1, 60.0)
    cells = {degrees: SimulatedCell(2, degrees) for degrees in (0, 25)}
    for degrees, cell in cells.items():
        amps = np.full(len(time_s), cell.capacity_ah / 20)
        write_log(cell.run(time_s, amps, 1), tmp_path / f"at{degrees}.csv")
    words = ["ocv", "at25.csv", "at0.csv", "--out", "curves.csv", "--temperatures-c"]
    cli(*words, 25, error="2 tests, but 1 temperatures")
    assert "Temperatures: 0 °C, 25 °C" in cli(*words, 25, 0).stdout
    curves = socsweep.read_ocv(tmp_path / "curves.csv").sel(soc=slice(0.2, 0.85))
    for degrees, cell in cells.items():
        found = curves.discharge_v.sel(temperature_c=degrees)
        assert abs(found - cell.branch_v("discharge_v", curves.soc.values)).max() < 0.015
    cold, warm = curves.discharge_v.mean("soc").values
    assert warm - cold > 0.005


def test_curves_by_temperature_must_have_the_same_branches():
    curve = SimulatedCell(1).curve()
    both = socsweep.read_ocv({0: curve - 0.01, 25: curve})
    assert socsweep.read_ocv(both).equals(both)
    with pytest.raises(socsweep.SocsweepError, match="the curve at 0 °C has discharge_v"):
        socsweep.read_ocv({0: curve[["discharge_v"]], 25: curve})
