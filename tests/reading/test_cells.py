"""Each cell's voltage in a pack's log."""

import numpy as np
import pandas as pd
import pytest

from experiments.accuracy.plain_pack import make_pack
from socsweep import SocsweepError, SocsweepWarning, read_log

TABLE = make_pack(0, 6, [2], cycles=1, step_s=30).table
VOLTS = TABLE.iloc[:, 3:].to_numpy() / 1000


def relabelled(label, scale=1000, first=1):
    cells = {label.format(at + first): VOLTS[:, at] * scale for at in (3, 0, 5, 1, 2, 4)}
    return TABLE.iloc[:, :2].assign(**cells)


@pytest.mark.parametrize(
    ("label", "scale", "first"),
    [
        ("Cell {} voltage / V", 1, 1),
        ("cell_{:02}", 1000, 1),
        ("V{}", 1, 1),
        ("U{:02} [mV]", 1000, 1),
        ("cellVoltages[{}]", 1, 0),
        ("Vcell_{}_mV", 1000, 1),
        ("sensor.jk_bms_cell_voltage_{}", 1, 1),
        ("Module 1 Cell {}", 1, 8),
    ],
)
def test_the_labels_of_bmss(label, scale, first, tmp_path):
    table = relabelled(label, scale, first).assign(**{"Cell 1 Temp": 21, "Cell 2 Temp": 22})
    table.to_csv(tmp_path / "log.csv", index=False)
    log = read_log(tmp_path / "log.csv", cells=True)
    assert list(log.cell) == list(range(first, first + 6))
    np.testing.assert_allclose(log.cell_voltage_v, VOLTS)
    np.testing.assert_allclose(log.voltage_v, VOLTS.mean(axis=1))


@pytest.mark.parametrize("pattern", ["Abgriff *", r"griff \d"])
def test_a_pattern_names_odd_labels(pattern):
    with pytest.raises(SocsweepError, match="Give a pattern"):
        read_log(relabelled("Abgriff {}"), cells=True)
    np.testing.assert_allclose(
        read_log(relabelled("Abgriff {}"), cells=pattern).cell_voltage_v, VOLTS
    )


def test_numbers_that_are_no_cell_voltages_are_refused():
    with pytest.raises(SocsweepError, match="no cell's voltage"):
        read_log(relabelled("C{}", 100), cells=True)
    log = read_log(relabelled("C{}", 100), cells=True, units={"cells": "10mV"})
    np.testing.assert_allclose(log.cell_voltage_v, VOLTS)


@pytest.mark.parametrize("dead", [0, 65535, 3300, np.nan])
def test_a_dead_channel_is_named_and_left_out(dead):
    with pytest.warns(SocsweepWarning, match=r"left out 'Cell 2 \(mV\)', as dead"):
        log = read_log(TABLE.assign(**{"Cell 2 (mV)": dead}), cells=True)
    assert list(log.cell) == [1, 3, 4, 5, 6]
    np.testing.assert_allclose(log.voltage_v, np.delete(VOLTS, 1, axis=1).mean(axis=1))


def test_a_spike_and_a_stuck_stretch_are_missing():
    table = TABLE.copy()
    table.loc[300, "Cell 1 (mV)"], table.loc[20:90, "Cell 5 (mV)"] = 2200, 3333
    with pytest.warns(SocsweepWarning, match=r"1 of 'Cell 1 \(mV\)', 71 of 'Cell 5"):
        assert read_log(table, cells=True).cell_voltage_v.isnull().sum() == 72


def test_the_cells_follow_the_voltage_through_the_cleaning():
    late = TABLE.copy()
    late.iloc[:, 2:] = late.iloc[:, 2:].shift(2).bfill()
    with pytest.warns(SocsweepWarning):
        log = read_log(late[::-1], cells=True)
    np.testing.assert_allclose(log.cell_voltage_v[:-2], VOLTS[:-2])
    assert log.cell_voltage_v[-2:].isnull().all()


def test_a_part_of_a_log_keeps_its_cells(tmp_path):
    part = read_log(TABLE, cells=True).isel(time=slice(200)).sel(cell=[2, 3, 6])
    part.to_netcdf(tmp_path / "part.nc")
    for log in (read_log(part), read_log(tmp_path / "part.nc", cells=True)):
        assert list(log.cell) == [2, 3, 6]
        np.testing.assert_allclose(log.voltage_v, VOLTS[:200, [1, 2, 5]].mean(axis=1))


def test_one_reading_a_row():
    wide = relabelled("sensor.bms_cell_{}", 1).rename(columns={"Current (A)": "sensor.bms_current"})
    rows = pd.melt(wide, "Time (s)", var_name="entity_id").sort_values("Time (s)", kind="stable")
    log = read_log(rows, cells=True)
    np.testing.assert_allclose(log.cell_voltage_v, VOLTS)


def test_without_the_option_the_pack_reads_as_before_with_a_warning():
    with pytest.warns(SocsweepWarning, match="its cells part by up to .* the option `cells`"):
        log = read_log(TABLE, series=6)
    assert log.equals(read_log(TABLE.iloc[:, :3], series=6))
    assert "cell_voltage_v" not in read_log(TABLE[:40], series=6)
    with pytest.raises(SocsweepError, match="give the option `cells`"):
        read_log(relabelled("Cell {}"))


def test_cells_with_no_column_earn_a_warning():
    with pytest.warns(SocsweepWarning, match="6 cells in series, but only 4"):
        read_log(TABLE.iloc[:, :7], cells=True)
