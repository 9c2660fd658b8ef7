"""Logs and cells that would give a silently wrong fit or sweep."""

import json

import numpy as np
import pandas as pd
import pytest

import socsweep
from experiments.accuracy.plain_pack import CURVE, make_pack
from socsweep import SocsweepError, SocsweepWarning
from socsweep.reading.timing.gaps import counted_ah
from support import ROOT

AH, NODES = 100, np.linspace(0.25, 0.9, 40)
MEAN_V = ((CURVE.discharge_v + CURVE.charge_v) / 2).values


def miss_mv(cell):
    fitted = cell.curve(25)
    mean_v = fitted.ocv_v if "ocv_v" in fitted else (fitted.discharge_v + fitted.charge_v) / 2
    apart_v = np.interp(NODES, fitted.soc, mean_v) - np.interp(NODES, CURVE.soc, MEAN_V)
    return 1000 * np.abs(apart_v).max()


def pulse_test(*, has_last_rows=True):
    """Return a tester's table whose steps begin one interval before their first row."""
    steps = [(AH, 10, 0.1), (0, 600, 60), (-AH / 2, 10, 0.1), (0, 600, 60), (AH / 3, 990, 30)]
    clock, soc, lag_v, parts = 0.0, 0.99, 0.0, []
    for number, (amps, length, every) in enumerate([(0, 600, 60), *9 * [*steps, (0, 3600, 90)]]):
        since = every * np.arange(1, round(length / every) + 1)
        socs = soc - amps * since / 3600 / AH
        lags_v = 5e-4 * amps + (lag_v - 5e-4 * amps) * np.exp(-since / 200)
        volts = np.interp(socs, CURVE.soc, MEAN_V) - 6e-4 * amps - lags_v
        rows = np.column_stack(np.broadcast_arrays(clock + since, since, number, -amps, volts))
        parts.append(rows if has_last_rows or every != 30 else rows[:-1])
        clock, soc, lag_v = clock + length, socs[-1], lags_v[-1]
    labels = ["Test_Time(s)", "Step_Time(s)", "Step_Index", "Current(A)", "Voltage(V)"]
    return pd.DataFrame(np.concatenate(parts).round(4), columns=labels), soc


@pytest.mark.parametrize(
    ("without", "has_last_rows"),
    [
        ([], True),
        ([], False),
        (["Step_Time(s)"], True),
        (["Step_Index"], True),
        (["Test_Time(s)"], True),
    ],
)
def test_a_step_counts_from_its_start_and_not_from_its_first_row(without, has_last_rows):
    table, last_soc = pulse_test(has_last_rows=has_last_rows)
    log = socsweep.read_log(table.drop(columns=without))
    assert 0.99 - counted_ah(log)[-1] / AH == pytest.approx(last_soc, abs=0.002)
    assert log.voltage_v.count() == len(table)


def test_such_a_test_leaves_the_true_curve_alone():
    curve = pd.DataFrame({"soc": CURVE.soc, "ocv_v": MEAN_V})
    assert miss_mv(socsweep.fit_cell(pulse_test()[0], curve, capacity_ah=AH, soc0=0.99)) < 3


@pytest.mark.parametrize(
    ("shown", "words"),
    [
        (lambda soc: soc + 0.05, "spans"),
        (lambda soc: np.minimum(soc + 0.1, 1), "stuck at 100 %"),
        (lambda soc: soc - 0.1 * (np.arange(len(soc)) < 300), "leaps by"),
        (lambda soc: 0.1 + 0.8 * soc, "from what the voltage shows"),
    ],
)
def test_a_bms_soc_that_is_wrong_is_not_used(shown, words):
    pack = make_pack(0, 2)
    soc = pack.soc[:, 0]
    columns = {"Voltage (V)": pack.table.iloc[:, 3] / 1000, "SOC (%)": (100 * shown(soc)).round()}
    with pytest.warns(SocsweepWarning, match=f"reference SOC is not used, as .*{words}"):
        cell = socsweep.fit_cell(pack.table.iloc[:, :2].assign(**columns), CURVE)
    assert miss_mv(cell) < 6


@pytest.mark.parametrize("blank", [0, -40, 85])
def test_a_temperature_sensors_dropouts_are_missing(blank):
    table = make_pack(0, 2, cycles=1).table.iloc[:, :3]
    rows = np.arange(len(table))
    is_out = rows // 50 % 8 == 0
    degrees = np.where(is_out, blank, (24 + rows / 1000).round(1))
    with pytest.warns(SocsweepWarning, match="impossible values of 'Temperature'"):
        log = socsweep.read_log(table.assign(Temperature=degrees))
    assert log.temperature_c.isnull().values.tolist() == is_out.tolist()


def test_a_cell_that_truly_passes_freezing_keeps_its_zeros():
    table = make_pack(0, 2, cycles=1).table.iloc[:, :3]
    wave = (6 * np.sin(np.arange(len(table)) / 100)).round()
    chamber = np.repeat([25, 0], [len(table) - 500, 500])
    for degrees in (wave, chamber):
        assert socsweep.read_log(table.assign(Temperature=degrees)).temperature_c.notnull().all()


def cell_file(tmp_path, r0_ohm, **more):
    curve = {"soc": [0, 0.1, 0.95, 1], "ocv_v": [2.8, 3.2, 3.34, 3.55]}
    at_25 = {"temperature_c": 25, "basis": "logs", "circuit": {"r0_ohm": r0_ohm}, "curve": curve}
    content = json.loads((ROOT / "tests/formats/cell_v1/cell.json").read_text("utf-8"))
    content = {key: content[key] for key in ("format", "format_version")}
    content |= {
        "capacity_ah": 1.1,
        "cut_off_v": 2,
        "temperatures": [at_25],
        "given_curves": [curve],
    }
    (tmp_path / "cell.json").write_text(json.dumps(content | more))
    return tmp_path / "cell.json"


@pytest.mark.parametrize("varied", [[], ["+grid.cell_resistance_scale=[0.9,1.1]"]])
def test_a_cell_that_meets_its_cut_off_at_once_earns_a_warning(tmp_path, varied):
    words = "estimators=[coulomb]", "data.loads=[dst]", "data.temperatures_c=[25]"
    with pytest.warns(SocsweepWarning, match=r"meets its cut-off after only \d+ s"):
        socsweep.run_sweep(
            words, varied, "grid.soc_start=null", f"data.cell={cell_file(tmp_path, 24)}"
        )


def test_an_unknown_key_is_named_however_it_is_spelt(tmp_path):
    with pytest.raises(
        SocsweepError, match=r"'fitted on' is not a known key\. Did you mean fitted_on"
    ):
        socsweep.read_cell(cell_file(tmp_path, 0.03, **{"fitted on": "bench 2"}))


@pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")
def test_a_reference_that_was_counted_with_a_capacity_1_percent_off_will_do(data):
    logs = [pd.read_csv(path) for path in sorted((data / "a123_26650_hot").glob("*.csv"))]
    recounted = [log.assign(SOC=1 - (1 - log.SOC) * 2.5 / 2.48) for log in logs]
    right, off = (
        socsweep.fit_cell(some, data / "a123_26650/curve_25C.csv", capacity_ah=2.5)
        for some in (logs, recounted)
    )
    for one, other in zip(right.content.temperatures, off.content.temperatures, strict=True):
        assert other.circuit.r0_ohm == pytest.approx(one.circuit.r0_ohm, rel=0.02)
