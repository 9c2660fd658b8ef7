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
    assert abs(curve - published).sel(soc=slice(0.1, 0.9)).to_dataarray().max() < 0.002

    workbook = socsweep.read_log(next(folder.glob("*.xlsx")), sheet="US06", steps=16)
    log = socsweep.read_log(folder / "US06_25C.csv")
    from_workbook, from_csv = (
        socsweep.estimate(source, curve, soc0=0.9).soc.values for source in (workbook, log)
    )
    assert np.sqrt(np.mean((from_workbook - from_csv) ** 2)) < 0.002


def test_a_home_pack_goes_from_its_files_to_an_estimate(data, cli):
    pack = data / "home_pack"
    words = ["estimate", pack / "log_november.csv", "--ocv", pack / "curve.csv", "--soc0", 1]
    cli(*words, error="(--series) to 8")
    done = cli(*words, "--series", 8)
    assert "current's unit and offset" in done.stderr  # its sensor counts 666 Ah out of 560
    assert "Final SOC" in done.stdout


@pytest.mark.parametrize("estimator", ["socbank", "ukf"])
def test_a_spoilt_drive_cycle_stays_within_two_points_of_the_clean_one(data, estimator):
    log = socsweep.read_log(data / "calce_a123/DST_25C.csv")
    clean = log[["current_a", "voltage_v"]].to_dataframe().reset_index()
    clean = clean.set_axis(["t", "i", "v"], axis=1).assign(i=lambda frame: -frame.i)
    glitched = clean.copy()
    glitched.loc[[900, 2500, 2501, 5000], "v"] = 0, 65.535, 65.535, 0

    def track(frame, **options):
        read, curve = socsweep.read_log(frame, **options), data / "calce_a123/curve_25C.csv"
        return socsweep.estimate(
            read, curve, capacity_ah=1.06, soc0=1, estimator=estimator
        ).soc.values

    for spoilt in (
        track(clean.assign(v=clean.v.shift().bfill())),
        track(clean.assign(t=clean.t + 5 * 3600 * (clean.index > 3000))),
        track(glitched),
        track(clean.assign(v=15 * clean.v), series=15),
    ):
        assert np.abs(spoilt - track(clean)).max() < 0.02
