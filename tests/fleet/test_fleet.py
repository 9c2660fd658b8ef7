"""Many logs in one call."""

import threading

import numpy as np
import pandas as pd
import pytest

import socsweep
from experiments.accuracy.plain_pack import CURVE, make_pack
from socsweep import SocsweepError, SocsweepWarning, estimate, estimate_many
from socsweep.errors import collecting
from socsweep.fleet.workers import _Cores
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


@pytest.mark.parametrize("where", [{"workers": 1}, {"workers": 2}, {"backend": "dask"}])
def test_each_log_gives_the_numbers_that_it_gives_alone(where, monkeypatch):
    starts = [0.5, 0.6, 0.7, 0.8, 0.9]
    alone = [
        estimate(log, CURVE, soc0=soc0, capacity_std=0.1)
        for log, soc0 in zip(LOGS, starts, strict=True)
    ]
    if where == {"workers": 2}:  # or this process would do all before its helper has started
        take, ours = _Cores._take, threading.current_thread()
        monkeypatch.setattr(
            _Cores, "_take", lambda *own: [] if threading.current_thread() is ours else take(*own)
        )
    many = estimate_many(LOGS, CURVE, soc0=starts, capacity_std=0.1, **{"workers": 2} | where)
    for name in ("soc", "soc_std", "soh", "energy_wh"):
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


@pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")
@pytest.mark.parametrize("fault", ["junk", "moved", "mistyped"])
def test_a_log_that_cannot_be_read_again_keeps_its_trace(files, tmp_path, fault):
    out, read = tmp_path / "out", {"columns": {"current": "Typo"}} if fault == "mistyped" else {}
    first = estimate_many(files, CURVE, soc0=0.7, out=out)
    trace, log = (out / "b.csv").read_bytes(), files[1].read_bytes()
    if fault == "junk":
        files[1].write_text("junk")
    if fault == "moved":
        files[1].unlink()
    assert estimate_many(files, CURVE, soc0=0.7, out=out, read=read).soc[1].isnull()
    assert (out / "b.csv").read_bytes() == trace
    row = pd.read_csv(out / "summary.csv").iloc[1]
    assert (row.trace, row.soc, pd.notna(row.error)) == ("b.csv", pytest.approx(first.soc[1]), True)
    files[1].write_bytes(log)
    assert estimate_many(files, CURVE, soc0=0.7, out=out).equals(first)
    assert pd.read_csv(out / "summary.csv").error.isna().all()


@pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")
def test_a_log_that_once_failed_has_no_claim_on_a_file(files, tmp_path):
    files[0].write_text("")
    estimate_many(files, CURVE, soc0=0.7, out=tmp_path / "out")
    (tmp_path / "out/a.csv").write_text("my notes")
    with pytest.raises(SocsweepError, match=r"a\.csv exists"):
        estimate_many(files, CURVE, soc0=0.7, out=tmp_path / "out")


def test_logs_of_one_name_stay_two_over_runs_and_moves(tmp_path, monkeypatch):
    for number in (0, 1):
        (site := tmp_path / f"all/site{number}").mkdir(parents=True)
        LOGS[number].to_csv(site / "day.csv", index=False)
        monkeypatch.chdir(site)
        estimate_many(["day.csv"], CURVE, soc0=0.7, out="../out")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "all").rename("moved")
    again = estimate_many("moved/site?/day.csv", CURVE, soc0=0.7, out="moved/out")
    summary = pd.read_csv("moved/out/summary.csv")
    assert (again.skipped, summary.trace[0], len(set(summary.trace))) == (2, "day.csv", 2)
    assert [len(pd.read_csv(f"moved/out/{name}")) for name in summary.trace] == [
        len(log) for log in LOGS[:2]
    ]


def test_the_summary_lists_every_trace_until_it_is_deleted(files, tmp_path):
    for path in files:
        estimate_many([path], CURVE, soc0=0.7, out=tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/summary.csv").trace.tolist() == ["c.csv", "a.csv", "b.csv"]
    (tmp_path / "out/a.csv").unlink()
    estimate_many(files[2:], CURVE, soc0=0.7, out=tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/summary.csv").trace.tolist() == ["c.csv", "b.csv"]


def test_a_name_that_is_no_utf8_is_spelt_out(files, tmp_path):
    try:
        path = files[0].rename(tmp_path / "Pr\udcfcfung.csv")
    except (OSError, UnicodeError):
        pytest.skip("this file system takes no such name")
    estimate_many([path], CURVE, soc0=0.7, out=tmp_path / "out")
    row = pd.read_csv(tmp_path / "out/summary.csv").iloc[0]
    assert row.log.endswith("Pr\\xfcfung.csv")
    assert (tmp_path / "out" / row.trace).exists()


def test_the_energy_is_the_integral_of_the_discharge_branch():
    line = pd.DataFrame({"soc": [0, 1], "discharge_v": [3.0, 3.4], "charge_v": [3.1, 3.5]})
    log = socsweep.read_log(LOGS[0].assign(voltage_v=4 * LOGS[0].voltage_v), series=4)
    with collecting():
        trace = estimate(log, line, capacity_ah=100, soc0=0.7, estimator="coulomb", soc0_std=0.05)
    soc = trace.soc.clip(0, 1)
    np.testing.assert_allclose(trace.energy_wh, 400 * (3 * soc + 0.2 * soc**2), atol=0.01)
    assert trace.energy_wh_std[0] == pytest.approx(400 * 0.05 * 3.14)


def test_a_packs_energy_is_what_its_cells_give_until_the_first_is_empty():
    trace = estimate(socsweep.read_log(TABLES[0], cells=True), CURVE, soc0=0.7, capacity_std=0.1)
    for at in (10, trace.sizes["time"] // 2, -1):
        now = trace.isel(time=at)
        drawn_ah = np.linspace(0, float(now.usable_ah), 2000)[:, None]
        socs = now.cell_soc.values - drawn_ah / (now.cell_soh.values * trace.capacity_ah)
        pack_v = np.interp(socs, CURVE.soc, CURVE.discharge_v).sum(axis=1)
        assert now.energy_wh == pytest.approx(pack_v.mean() * float(now.usable_ah), rel=0.01)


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
