"""Packs' logs that would be silently wrong."""

import json

import numpy as np
import pandas as pd
import pytest

from experiments.accuracy.plain_pack import CURVE, make_pack
from socsweep import SocsweepError, SocsweepWarning, estimate, read_log
from socsweep.errors import collecting
from support import ROOT

FOLDER = ROOT / "tests/faults/reading_packs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
PACK = make_pack(0, 8)
TABLE, CELLS = PACK.table, list(PACK.table.columns[3:])


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_reads_as_expected(name):
    expected, options = EXPECTED[name], EXPECTED[name].get("options", {})
    if "refuse" in expected:
        with pytest.raises(SocsweepError, match=f"{name}: .*{expected['refuse']}"):
            read_log(FOLDER / name, **options)
        return
    with collecting() as said:
        log = read_log(FOLDER / name, **options)
    assert [expected.get("or_warn", "?") in line for line in said] == [True] * (
        "or_warn" in expected
    )
    assert log.time[-1] - log.time[0] == expected["duration_s"]
    for quantity, unit in (("current", "a"), ("voltage", "v")):
        ends = [expected[f"{quantity}_{end}_{unit}"] for end in ("min", "max")]
        np.testing.assert_allclose(log[f"{quantity}_{unit}"].quantile([0, 1]), ends, atol=1e-4)


def test_what_each_refusal_advises_works():
    columns = {"time": "1", "current": "4", "voltage": "3"}
    assert read_log(FOLDER / "no_header.csv", columns=columns).time_origin == "2025-04-22T08:05:00"
    assert read_log(FOLDER / "numbered_batteries.csv", device="1", sign="discharge").time[0] == 1
    string = {"cells": "Battery 2 Cell*", "columns": {"current": "Battery 2 Current (A)"}}
    assert read_log(FOLDER / "strings_side_by_side.csv", **string).sizes["cell"] == 4


def test_batteries_that_take_turns_under_any_label_earn_a_warning():
    table = pd.read_csv(FOLDER / "numbered_batteries.csv").rename(columns={"Instance": "Which"})
    with collecting() as said:
        read_log(table, sign="discharge")
    assert any("as if batteries took turns" in line for line in said)


def test_a_zones_letters_carry_the_clock_through_daylight_saving():
    dates = pd.date_range("2025-11-02 08:00", periods=len(TABLE), freq="10s", tz="UTC")
    text = dates.tz_convert("America/Los_Angeles").strftime("%Y-%m-%d %H:%M:%S %Z")
    for options in ({}, {"date_format": "%Y-%m-%d %H:%M:%S %Z"}):
        log = read_log(TABLE.iloc[:, 1:3].assign(Time=text), **options)
        assert (np.diff(log.time) == 10).all()
        assert log.time_origin == dates[0].isoformat()


def test_an_offset_that_the_packs_voltage_shows_is_corrected():
    spoilt = TABLE.assign(**{CELLS[2]: TABLE[CELLS[2]] - 130})
    with pytest.warns(SocsweepWarning, match=r"cell 3 reads 1[23]\d mV low.*corrected"):
        log = read_log(spoilt, cells=True)
    last = estimate(log, CURVE, soc0=0.65, capacity_std=0.1).isel(time=-1).sel(cell=3)
    assert last.cell_soh == pytest.approx(PACK.capacity_ah[2] / 100, abs=0.03)
    assert last.cell_soc == pytest.approx(PACK.soc[-1, 2], abs=0.03)


def test_an_offset_is_named_without_the_packs_voltage_and_a_weak_cell_is_not():
    spoilt = TABLE.assign(**{CELLS[2]: TABLE[CELLS[2]] + 30}).drop(columns="Pack Voltage (V)")
    with pytest.warns(SocsweepWarning, match=r"cell 3 reads [23]\d mV high.*meter"):
        read_log(spoilt, cells=True)
    assert read_log(make_pack(1, 8, weak=[2]).table, cells=True).notes == ""


def test_the_stale_voltages_of_slowly_polled_cells_are_left_out():
    polled = TABLE[CELLS].iloc[np.arange(len(TABLE)) // 12 * 12].set_axis(TABLE.index)
    with pytest.warns(SocsweepWarning, match="polled only about every 120 s"):
        log = read_log(TABLE.assign(**polled), cells=True, sign="charge")
    error = (estimate(log, CURVE, soc0=0.65).soc - PACK.usable_soc).sel(time=slice(3600, None))
    assert np.sqrt(np.mean(error**2)) < 0.02


def test_cells_that_are_polled_in_turn_are_named():
    rows = np.arange(len(TABLE))
    held = {
        one: TABLE[one].values[((rows - at) // 12 * 12 + at).clip(0)]
        for at, one in enumerate(CELLS)
    }
    with collecting() as said:
        read_log(TABLE.assign(**held), cells=True, sign="charge")
    assert any("each at its own time" in line for line in said)


@pytest.mark.parametrize(
    ("dropped", "options", "words"),
    [
        ([CELLS[-1]], {}, "8 cells in series, but only 7"),
        ([CELLS[-1], "Pack Voltage (V)"], {"series": 8}, "8 cells in series, but only 7"),
        ([CELLS[2], "Pack Voltage (V)"], {}, "cell 3 does not have a column"),
        ([CELLS[0], "Pack Voltage (V)"], {}, "cell 1 does not have a column"),
    ],
)
def test_a_missing_column_earns_a_warning(dropped, options, words):
    with pytest.warns(SocsweepWarning, match=words):
        read_log(TABLE.drop(columns=dropped), cells=True, **options)


def test_one_of_96_is_missed_too():
    many = {f"Cell {number} (mV)": TABLE[CELLS[number % 8]] for number in range(1, 96)}
    with pytest.warns(SocsweepWarning, match="96 cells in series"):
        read_log(pd.concat([TABLE.iloc[:, :2], pd.DataFrame(many)], axis=1), cells=True, series=96)


def test_a_pattern_that_fits_more_than_the_cells_keeps_their_numbers():
    table = TABLE.assign(**{"Max cell (mV)": TABLE[CELLS].max(axis=1)})
    assert read_log(table, cells="*V)").equals(read_log(TABLE, cells=True))


def test_numbered_batteries_with_no_voltage_of_the_pack_may_be_parallel():
    labels = {one: f"Battery {at // 4 + 1} Cell {at % 4 + 1} (mV)" for at, one in enumerate(CELLS)}
    with pytest.warns(SocsweepWarning, match="parallel"):
        read_log(TABLE.rename(columns=labels).drop(columns="Pack Voltage (V)"), cells=True)
