"""Reading the measured data. Its accuracy figures are checked in test_accuracy.py."""

import json

import numpy as np
import pytest

import socsweep

pytestmark = pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")


def test_every_export_reads_as_expected(data):
    for name, expected in json.loads((data / "exports/expected.json").read_text()).items():
        log = socsweep.read_log(data / "exports" / name)
        found = {"rows_in_file": log.attrs["rows_in_file"], "duration_s": np.ptp(log.time.values)}
        for column in ("current_a", "voltage_v"):
            found |= {
                f"min_{column}": float(log[column].min()),
                f"max_{column}": float(log[column].max()),
            }
        assert found == pytest.approx(expected, rel=1e-4), name


def test_from_the_testers_files_to_an_estimate(data, cli, tmp_path):
    folder = data / "calce_a123"
    cli("ocv", folder / "ocv_test_25C.csv", "--out", "curve.csv")
    curve = socsweep.read_ocv(tmp_path / "curve.csv")
    published = socsweep.read_ocv(folder / "curve_25C.csv")
    assert curve.attrs["capacity_ah"] == pytest.approx(1.0636, rel=0.002)
    assert abs(curve - published).sel(soc=slice(0.1, 0.9)).to_array().max() < 0.002

    workbook = socsweep.read_log(next(folder.glob("*.xlsx")), sheet="US06", steps=16)
    log = socsweep.read_log(folder / "US06_25C.csv")
    from_workbook, from_csv = (
        socsweep.estimate(source, curve, soc0=0.9).soc.values for source in (workbook, log)
    )
    assert np.sqrt(np.mean((from_workbook - from_csv) ** 2)) < 0.002
