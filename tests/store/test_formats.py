"""Files that released versions wrote must open, whole, in every later one."""

import json
import shutil

import netCDF4
import pytest

import socsweep
from socsweep.analysis import worst_run
from socsweep.packaged import packaged
from socsweep.store.shards import merge
from support import ROOT, assert_same_numbers

V1 = ROOT / "tests/formats/v1"


def test_a_version_1_result_opens_and_replays():
    result = socsweep.open_results(V1 / "result.nc")
    assert result.attrs["format_version"] == 1
    assert dict(result.sizes) == {
        "estimator": 2,
        "scenario": 1,
        "soc_error": 2,
        "sample": 2,
        "replicate": 2,
        "step": 8,
    }
    assert set(result) == {
        "rmse",
        "mae",
        "max_error",
        "final_error",
        "convergence_time_s",
        "coverage",
        "status",
        "soc",
        "soc_std",
    }
    assert json.loads(result.attrs["config"])["estimators"] == ["coulomb", "ekf"]
    run = worst_run(result.sel(estimator="coulomb"))
    assert socsweep.replay(run).attrs["rmse"] == pytest.approx(0.2, abs=1e-3)


def test_a_version_1_verification_opens_reports_and_replays(cli):
    path = ROOT / "tests/formats/verification_v1/verdict.nc"
    result = socsweep.open_results(path)
    assert result.verdict.values.tolist() == ["not met"]
    assert "coulomb: not met" in cli("report", path, "--out", "page.html").stdout
    run = worst_run(result)
    assert socsweep.replay(run).attrs["rmse"] == pytest.approx(run.rmse.item(), abs=1e-9)


def test_a_version_1_result_of_socbank_opens_reports_and_warns_on_replay(cli):
    result = socsweep.open_results(V1 / "socbank.nc")
    assert result.rmse.sel(estimator="socbank").mean() == pytest.approx(0.0154, abs=1e-4)
    cli("report", V1 / "socbank.nc", "--out", "page.html")
    with pytest.warns(socsweep.SocsweepWarning) as caught:
        socsweep.replay(worst_run(result.sel(estimator="socbank")))
    assert "no longer have any effect" in str(caught[0].message)
    assert "not the stored" in str(caught[-1].message)


def test_a_replay_on_a_cell_of_version_0_1_says_why_it_differs_a_little():
    run = worst_run(socsweep.open_results(V1 / "kalman.nc").sel(estimator="ekf"))
    with pytest.warns(socsweep.SocsweepWarning, match="reads its curve from a table"):
        replayed = socsweep.replay(run)
    assert replayed.attrs["rmse"] == pytest.approx(run.rmse.item(), abs=1e-4)


def test_the_numpy_generator_gives_a_version_1_results_noise_again():
    stored = socsweep.open_results(V1 / "result.nc")
    config = json.loads(stored.attrs["config"])
    same = {key: config[key] for key in ("data", "design", "conditions", "replicates", "seed")}
    same |= {"grid": dict.fromkeys(packaged("config")["grid"]) | config["grid"]}
    for generator, is_same in (("numpy", True), ("philox", False)):
        again = socsweep.run_sweep(**same, estimators=["coulomb"], noise_generator=generator)
        assert (abs(again.rmse - stored.rmse).max() < 1e-12) == is_same


def test_version_1_shards_merge(tmp_path):
    merge(sorted(V1.glob("shard*.nc")), tmp_path / "merged.nc")
    assert_same_numbers(
        socsweep.open_results(tmp_path / "merged.nc"), socsweep.open_results(V1 / "result.nc")
    )


def test_version_2_shards_merge(tmp_path):
    folder = ROOT / "tests/formats/shards_v2"
    merge(sorted(folder.glob("shard*.nc")), tmp_path / "merged.nc")
    merged = socsweep.open_results(tmp_path / "merged.nc")
    assert merged.settled_max_error.notnull().all()
    assert_same_numbers(merged, socsweep.open_results(folder / "result.nc"))


def test_a_version_1_result_says_that_it_lacks_the_settled_error(cli):
    cli("report", V1 / "result.nc", "--metric", "settled_max_error", "--out", "a.html", error="old")


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    with netCDF4.Dataset(shutil.copy(V1 / "result.nc", tmp_path), "a") as file:
        file.format_version = 99
    with pytest.raises(socsweep.SocsweepError, match="Upgrade"):
        socsweep.open_results(tmp_path / "result.nc")


@pytest.mark.regression
def test_the_reference_result_is_what_the_code_gives():
    reference = socsweep.open_results(ROOT / "results/reference/curve_shift.nc")
    now = socsweep.run_sweep("experiment=curve_shift", "data.loads=[dst]", "replicates=1")
    difference = abs(now.rmse - reference.rmse)
    assert difference.shape == reference.rmse.shape
    assert difference.quantile(0.9) < 1e-6  # a few AMMKF runs turn on the last bit
