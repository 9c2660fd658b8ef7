"""Many logs in one call."""

import sys

import numpy as np
import pandas as pd
import pytest

import socsweep
from experiments.accuracy.plain_pack import CURVE, make_pack
from socsweep import SocsweepError, SocsweepWarning, estimate, estimate_many
from socsweep.reading.curves.ocv_table import write_curve

TABLES = [make_pack(seed, 4, cycles=1, step_s=30).table for seed in range(5)]
LOGS = [table.iloc[:, :2].assign(voltage_v=table.iloc[:, 3] / 1000) for table in TABLES]


@pytest.fixture
def files(tmp_path):
    (tmp_path / "logs").mkdir()
    paths = [tmp_path / f"logs/{name}.csv" for name in "abc"]
    for path, log in zip(paths, LOGS, strict=False):
        log.to_csv(path, index=False)
    return paths


@pytest.mark.parametrize(
    ("platform", "where"),
    [
        (sys.platform, {"workers": 1}),
        (sys.platform, {"workers": 2}),
        ("win32", {"workers": 2}),
        (sys.platform, {"workers": 2, "backend": "dask"}),
    ],
)
def test_each_log_gives_the_numbers_that_it_gives_alone(platform, where, monkeypatch):
    starts = [0.5, 0.6, 0.7, 0.8, 0.9]
    alone = [
        estimate(log, CURVE, soc0=soc0, capacity_std=0.1)
        for log, soc0 in zip(LOGS, starts, strict=True)
    ]
    monkeypatch.setattr("socsweep.fleet.workers._FORKS", platform == "linux")
    many = estimate_many(LOGS, CURVE, soc0=starts, capacity_std=0.1, **where)
    for name in ("soc", "soc_std", "soh"):
        assert many[name].values.tolist() == [float(trace[name][-1]) for trace in alone]


def test_a_bad_log_is_named_and_stops_nothing():
    logs = {"bad": LOGS[0].iloc[:, :2], "good": LOGS[1], "gappy": LOGS[2].drop(range(50, 70))}
    with pytest.warns(SocsweepWarning) as caught:
        many = estimate_many(logs, CURVE, soc0=0.7)
    assert str(caught.pop(SocsweepWarning).message).startswith("1 of 3 logs failed")
    assert many.soc.isnull().values.tolist() == [True, False, False]
    assert "no column for voltage" in many.error.sel(log="bad").item()
    assert ["gap" in text for text in many.warnings.values] == [False, False, True]


def test_packs_give_their_findings():
    many = estimate_many(TABLES[:2], CURVE, soc0=0.7, read={"cells": True})
    alone = estimate(socsweep.read_log(TABLES[1], cells=True), CURVE, soc0=0.7)
    assert (many.ends_discharge[1], many.usable_ah[1]) == (
        alone.ends_discharge,
        alone.usable_ah[-1],
    )


def test_only_what_is_done_and_unchanged_is_skipped(files, tmp_path):
    def run(curve=CURVE, soc0=0.7, **more):
        return estimate_many(
            tmp_path / "logs/*.csv", curve, soc0=soc0, out=tmp_path / "out", **more
        )

    first, second = run(), run()
    assert (first.skipped, second.skipped) == (0, 3)
    assert second.equals(first)
    LOGS[4].to_csv(files[0], index=False)
    (tmp_path / "out/b.csv").unlink()
    assert run().skipped == 1
    trace = pd.read_csv(tmp_path / "out/a.csv")
    np.testing.assert_allclose(trace.soc, estimate(LOGS[4], CURVE, soc0=0.7).soc)
    changes = [{"soc0": 0.6}, {"window_s": 20}, {"curve": CURVE + 0.001}, {"read": {"lag": 0}}]
    for change in changes:
        run()
        assert run(capacity_ah=100, **change).skipped == 0


def test_a_log_that_goes_bad_leaves_no_old_trace(files, tmp_path):
    estimate_many(files, CURVE, soc0=0.7, out=tmp_path / "out")
    files[1].write_text("junk")
    with pytest.warns(SocsweepWarning, match="1 of 3 logs failed"):
        estimate_many(files, CURVE, soc0=0.7, out=tmp_path / "out")
    assert not (tmp_path / "out/b.csv").exists()


def test_no_file_of_the_user_is_replaced(files, tmp_path):
    with pytest.raises(SocsweepError, match="is an input"):
        estimate_many(files, CURVE, soc0=0.7, out=tmp_path / "logs", overwrite=True)
    estimate_many(files, CURVE, soc0=0.7, out=tmp_path / "out")
    (edited := tmp_path / "out/a.csv").write_text("my notes")
    with pytest.raises(SocsweepError, match=r"a\.csv exists"):
        estimate_many(files, CURVE, soc0=0.7, out=tmp_path / "out")
    assert edited.read_text() == "my notes"
    assert estimate_many(files, CURVE, soc0=0.7, out=tmp_path / "out", overwrite=True).skipped == 2


def test_logs_of_one_name_get_traces_of_their_own(tmp_path):
    logs = {"x/a.csv": LOGS[0], "y/A.xlsx": LOGS[1], "summary.csv": LOGS[2], "..": LOGS[3]}
    many = estimate_many(logs, CURVE, soc0=0.7, out=tmp_path)
    assert len({name.lower() for name in [*many.trace.values, "summary.csv"]}) == 5
    lasts = [pd.read_csv(tmp_path / name).soc.iloc[-1] for name in many.trace.values]
    np.testing.assert_allclose(lasts, many.soc)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"soc0": [0.5]}, "1 values, for 2 logs"),
        ({"soc0": 2}, "soc0"),
        ({"soc0": 0.5, "read": {"serie": 4}}, "serie"),
        ({"soc0": 0.5, "backend": "mpi"}, "backend is"),
    ],
)
def test_bad_arguments_stop_it_before_any_work(arguments, message):
    with pytest.raises(SocsweepError, match=message):
        estimate_many(LOGS[:2], CURVE, **arguments)


def test_the_command_names_a_bad_file_and_keeps_names_as_text(files, tmp_path, cli):
    write_curve(CURVE, tmp_path / "curve.csv")
    (tmp_path / "=1+1.csv").write_text("junk")
    options = "--ocv", "curve.csv", "--soc0", "0.7", "--out", "out"
    done = cli("estimate", "=1+1.csv", "logs/*.csv", *options, error="=1+1.csv: found no column")
    assert "3 estimated, 0 already done, 1 failed" in done.stdout
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert summary.log[0] == "'=1+1.csv"
    assert summary.trace[1:].tolist() == ["a.csv", "b.csv", "c.csv"]
    assert summary.soc[1] == pytest.approx(float(estimate(files[0], CURVE, soc0=0.7).soc[-1]))
