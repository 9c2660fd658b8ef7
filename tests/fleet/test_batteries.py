"""A folder is one battery: however its files arrive, it gives the numbers of one pass."""

import json
import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import socsweep
from experiments.accuracy.plain_pack import CURVE, make_pack
from socsweep import SocsweepError, SocsweepWarning, estimate, estimate_many
from socsweep.fleet import battery, inventory
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")

START = pd.Timestamp("2025-11-04 19:00:00")
ISO = "%Y-%m-%d %H:%M:%S"


def dated(table, start=START):
    dates = start + pd.to_timedelta(table.iloc[:, 0], unit="s")
    return table.iloc[:, 1:].round(4).assign(Timestamp=dates)


PACK = dated(make_pack(3, 4, weak=[1], cycles=3).table)
CELL = PACK.iloc[:, [0]].assign(voltage_v=PACK.iloc[:, 2] / 1000, Timestamp=PACK.Timestamp)
ENDS = np.linspace(0, len(CELL), 6).astype(int)
PARTS = [slice(first, stop) for first, stop in pairwise(ENDS)]


def write(path, table, spelling=ISO, **options):
    path.parent.mkdir(exist_ok=True, parents=True)
    table.to_csv(path, index=False, date_format=spelling, **options)
    return path


def run(tmp_path, out="fleet", **options):
    options = {"soc0": 0.6, "workers": 1} | options
    return estimate_many([tmp_path / "bus"], CURVE, out=tmp_path / out, **options)


def assert_as_one_pass(tmp_path, table, read=None, **options):
    whole = socsweep.read_log(write(tmp_path / "whole.csv", table), **read or {})
    expected = estimate(whole, CURVE, **{"soc0": 0.6} | options)
    trace = pd.read_csv(tmp_path / "fleet/bus.csv", parse_dates=["date"])
    assert trace.date.tolist() == table.Timestamp.tolist()
    for name in {"soc", "soc_std", "energy_wh", "soh"} & set(expected):
        np.testing.assert_allclose(trace[name], expected[name], rtol=1e-7, atol=1e-7)
    row = pd.read_csv(tmp_path / "fleet/summary.csv").iloc[0]
    assert (row.soc, row.samples) == (trace.soc.iloc[-1], len(table))
    assert (
        pd.to_datetime([row.first_date, row.last_date]).tolist()
        == trace.date.iloc[[0, -1]].tolist()
    )
    return expected


@pytest.fixture
def estimated(monkeypatch):
    """The number of samples in each stretch that a tracker is given."""
    sizes, trace = [], battery.StretchTracker.trace

    def counted(self, log, gaps):
        sizes.append(len(gaps))
        return trace(self, log, gaps)

    monkeypatch.setattr(battery.StretchTracker, "trace", counted)
    return sizes


@pytest.mark.parametrize(("table", "read"), [(CELL, {}), (PACK, {"cells": True})])
def test_each_run_reads_the_new_file_alone_and_goes_on(tmp_path, table, read, estimated):
    for name, part in zip("edcba", PARTS, strict=True):
        write(tmp_path / f"bus/{name}.csv", table[part])
        estimated.clear()
        summary = run(tmp_path, read=read, capacity_std=0.1)
        assert summary.files_read == 1
        assert sum(estimated) <= len(table[part]) + 610
    expected = assert_as_one_pass(tmp_path, table, read, capacity_std=0.1)
    assert run(tmp_path, read=read, capacity_std=0.1).skipped == 1
    if read:
        assert summary.weak_cells.item() == expected.weak_cells != ""
    assert len(list((tmp_path / "fleet/.socsweep/bus.csv.kept").iterdir())) == len(PARTS) + 1


@pytest.mark.parametrize("options", [{"estimator": "ammkf", "causal": True}, {"estimator": "ekf"}])
def test_a_kalman_filter_goes_on_too(tmp_path, options):
    for name, part in zip("ab", (slice(ENDS[2]), slice(ENDS[2], None)), strict=True):
        write(tmp_path / f"bus/{name}.csv", CELL[part])
        assert run(tmp_path, **options).files_read == 1
    assert_as_one_pass(tmp_path, CELL, **options)


A, B, C, D, E = PARTS
GAP = np.r_[: ENDS[2], ENDS[2] + 400 : len(CELL)]  # charge moves unseen
ARRIVALS = {
    "overlapping": [
        ("a", slice(B.stop)),
        ("b", slice(B.start, D.stop)),
        ("c", slice(C.start, None)),
    ],
    "contained": [("a", slice(None)), ("b", B), ("c", B)],
    "grown": [("a", A), ("b", B), ("b", slice(B.start, C.stop + 7)), ("b", slice(B.start, None))],
    "late": [("a", A), ("c", slice(C.start, None)), ("b", B)],
    "the first one late": [("b", slice(B.start, None)), ("a", A)],
    "a hole filled": [("a", np.r_[A, C.start : len(CELL)]), ("b", B)],
    "a gap": [("a", GAP[: ENDS[2]]), ("b", GAP[ENDS[2] : ENDS[2] + 3]), ("c", GAP[ENDS[2] + 3 :])],
    "rotated": [("today", slice(C.stop)), ("today", slice(D.start, None))],
}


@pytest.mark.parametrize("case", ARRIVALS)
def test_however_files_arrive_they_give_one_pass(tmp_path, case):
    for name, rows in ARRIVALS[case]:
        write(tmp_path / f"bus/{name}.csv", CELL.iloc[rows])
        summary = run(tmp_path, read={"sign": "charge"} if case == "a gap" else {})
        assert summary.files_read == (case != "contained" or name != "c")
    assert_as_one_pass(tmp_path, CELL.iloc[GAP] if case == "a gap" else CELL)
    assert ("follows a gap" in summary.warnings.item()) == (case == "a gap")


@pytest.mark.parametrize("options", [{"smooth": True}, {"estimator": "ammkf"}, {"details": True}])
def test_an_estimate_with_no_saved_state_is_made_again(tmp_path, options):
    for name, rows in (("a", slice(C.stop)), ("b", slice(D.start, None))):
        write(tmp_path / f"bus/{name}.csv", CELL[rows])
        assert run(tmp_path, **options).files_read == 1
    assert_as_one_pass(tmp_path, CELL, **options)


def test_old_files_may_be_archived_and_a_wrong_one_withdrawn(tmp_path):
    paths = [write(tmp_path / f"bus/{part.start}.csv", CELL[part]) for part in PARTS]
    run(tmp_path)
    paths[0].unlink()
    paths[1].unlink()
    run(tmp_path, soc0=0.5)
    assert_as_one_pass(tmp_path, CELL, soc0=0.5)
    paths[4].unlink()
    assert "is gone from the folder" in run(tmp_path).warnings.item()
    assert_as_one_pass(tmp_path, CELL[: E.start])


def test_a_bad_file_is_named_and_loses_nothing(tmp_path):
    first = write(tmp_path / "bus/a.csv", CELL[: C.stop])
    (tmp_path / "bus/b.csv").write_text("junk")
    (tmp_path / "bus/README.md").write_text("Our bus")
    summary = run(tmp_path)
    assert summary.error.item().startswith("Left out b.csv: found no column")
    assert_as_one_pass(tmp_path, CELL[: C.stop])
    write(tmp_path / "bus/b.csv", CELL[:0])
    summary = run(tmp_path)
    assert (summary.error, "b.csv: it has a header but no data" in summary.warnings.item()) == (
        "",
        True,
    )
    write(tmp_path / "bus/b.csv", CELL[C.stop :])
    assert run(tmp_path).error == ""
    first.write_text("junk")
    assert run(tmp_path).error.item().startswith("a.csv: found no column")
    assert_as_one_pass(tmp_path, CELL)


def test_damage_to_what_was_kept_is_mended_from_the_files(tmp_path):
    write(tmp_path / "bus/a.csv", CELL[: C.stop])
    run(tmp_path)
    for path in (tmp_path / "fleet/.socsweep/bus.csv.kept").iterdir():
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    write(tmp_path / "bus/b.csv", CELL[C.stop :])
    assert run(tmp_path).error == ""
    assert_as_one_pass(tmp_path, CELL)


def days(count, start):
    """A slow log with a file for each calendar day, so that no file shows the day's order."""
    table = CELL[: 144 * count].assign(
        Timestamp=pd.date_range(start, periods=144 * count, freq="600s")
    )
    table.iloc[:, 0] /= 60
    return table, [table[first : first + 144] for first in range(0, len(table), 144)]


SPELLINGS = [
    {"spelling": "%d.%m.%Y %H:%M:%S", "sep": ";", "decimal": ","},
    {"spelling": "%d/%m/%Y %H:%M:%S", "sep": "\t"},
    {"spelling": "%m/%d/%Y %I:%M:%S %p"},
    {"spelling": "%m/%d/%y %H:%M"},
    {"spelling": "%Y/%m/%d %H:%M:%S"},
    {"spelling": "%Y-%m-%dT%H:%M:%SZ"},
    {"spelling": "%d %b %Y %H:%M:%S"},
]


@pytest.mark.parametrize("start", ["2025-11-03", "2025-01-29", "2024-12-30"])
def test_files_that_are_saved_again_give_the_same_numbers(tmp_path, start):
    table, parts = days(8, start)
    for number, part in enumerate(parts):
        write(tmp_path / f"bus/{number}.csv", part)
    read = {"sign": "charge"}
    first = run(tmp_path, estimator="coulomb", read=read)
    for number, options in enumerate(SPELLINGS, 1):
        write(tmp_path / f"bus/{number}.csv", parts[number], **options)
    for out in ("fleet", "fresh"):
        again = run(tmp_path, out, estimator="coulomb", read=read)
        assert (again.soc, again.duration_s, again.samples) == (
            first.soc,
            first.duration_s,
            len(table),
        )


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"])
def test_the_files_together_show_whether_the_day_comes_first(tmp_path, spelling):
    table, parts = days(3, "2025-11-03")
    write(tmp_path / "bus/0.csv", parts[0], spelling)
    with pytest.warns(SocsweepWarning, match="the day or the month may come first"):
        socsweep.read_log(tmp_path / "bus", sign="charge")
    for number, part in enumerate(parts):
        write(tmp_path / f"bus/{number}.csv", part, spelling)
        run(tmp_path, estimator="coulomb", read={"sign": "charge"})
    assert_as_one_pass(tmp_path, table, {"sign": "charge"}, estimator="coulomb")


@pytest.mark.parametrize("clock", ["elapsed time and date", "date and time of day", "Unix time"])
def test_any_clock_orders_the_files(tmp_path, clock):
    table, parts = days(3, "2025-11-03 00:00:00")
    for name, part in zip("cab", parts, strict=True):
        dates, rest = part.Timestamp, part.drop(columns="Timestamp")
        columns = {
            "elapsed time and date": {
                "Test Time (s)": (dates - dates.iloc[0]).dt.total_seconds() + 5,
                "DateTime": dates,
            },
            "date and time of day": {"Date": dates.dt.date, "Time": dates.dt.time},
            "Unix time": {"time": (dates - pd.Timestamp(0)).dt.total_seconds()},
        }
        write(tmp_path / f"bus/{name}.csv", rest.assign(**columns[clock]))
    log = socsweep.read_log(tmp_path / "bus", sign="charge")
    assert log.time_origin.startswith("2025-11-03T00:00:00")
    np.testing.assert_allclose(log.time, 600 * np.arange(len(table)))
    np.testing.assert_allclose(log.voltage_v, table.voltage_v)


def test_a_quiet_day_takes_its_sign_from_the_others(tmp_path):
    quiet = CELL[B].assign(**{CELL.columns[0]: -0.05, "voltage_v": 3.3})
    for name, part in (("a", CELL[A]), ("b", quiet)):
        path = write(tmp_path / f"bus/{name}.csv", part.rename(columns={"voltage_v": "Voltage"}))
    with pytest.raises(SocsweepError, match="sign"):
        socsweep.read_log(path)
    assert socsweep.read_log(tmp_path / "bus").current_a[-1] == 0.05


def test_two_batteries_and_files_with_no_order_are_refused(tmp_path):
    write(tmp_path / "bus/a.csv", CELL[A])
    write(tmp_path / "bus/b.csv", CELL[B][:500].assign(Timestamp=CELL.Timestamp[:500].values))
    with pytest.raises(SocsweepError, match="give each battery a folder"):
        socsweep.read_log(tmp_path / "bus")
    for name, part in (("a", A), ("b", B)):
        undated = CELL[part].drop(columns="Timestamp")
        write(tmp_path / f"bus/{name}.csv", undated.assign(time_s=10 * np.arange(len(undated))))
        with pytest.raises(SocsweepError, match=f"{name}.csv has no dates|has no dates, and"):
            socsweep.read_log(tmp_path / "bus")


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_fleet_opens_and_goes_on(tmp_path, monkeypatch, cli, version):
    """In version 2, the battery's first file has been archived since."""
    shutil.copytree(ROOT / f"tests/formats/fleet_v{version}", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before = pd.read_csv("fleet/summary.csv")
    cli("report", "fleet")
    assert all(name in (tmp_path / "fleet.html").read_text("utf-8") for name in before.log)
    options = "--ocv", "curve.csv", "--soc0", "0.8", "--estimator", "coulomb", "--out", "fleet"
    cli("estimate", *before.log, *options)
    after = pd.read_csv("fleet/summary.csv")
    assert after.trace.tolist() == before.trace.tolist()
    np.testing.assert_allclose(after[["soc", "samples"]], before[["soc", "samples"]])
    record = json.loads((tmp_path / f"fleet/.socsweep/{after.trace[0]}.json").read_text())
    assert record["format_version"] == 2


def test_the_home_pack_day_by_day_is_one_pass(data, tmp_path, monkeypatch):
    source, curve = data / "home_pack_cells/log_november.csv", data / "home_pack/curve.csv"
    options = {"capacity_ah": 560, "soc0": 0.9, "capacity_std": 0.1}
    whole = estimate(socsweep.read_log(source, cells=True), curve, **options)
    table, opened, read = pd.read_csv(source), [], inventory.read_piece
    monkeypatch.setattr(inventory, "read_piece", lambda *own: opened.append(own[1]) or read(*own))
    for day, part in table.groupby(table.iloc[:, 0] // 86400):
        write(tmp_path / f"bus/{day:.0f}.csv", dated(part, pd.Timestamp("2023-11-03")), None)
        estimate_many(
            [tmp_path / "bus"], curve, read={"cells": True}, out=tmp_path / "fleet", **options
        )
    assert opened == [f"{day}.csv" for day in range(7)]
    trace = pd.read_csv(tmp_path / "fleet/bus.csv")
    assert np.abs(trace.soc - whole.soc.values).max() < 0.005
