"""A known log, written in random mixes of layouts, units, clocks, signs and glitches."""

import os
import re

import numpy as np
import pandas as pd
import pytest

import socsweep
from support import make_log

pytestmark = pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")

SEEDS = int(os.environ.get("SOCSWEEP_MIXES", "160"))
LAYOUTS = ("plain", "unit_row", "stacked", "in_cells", "quoted", "apart", "long")
STARTS = ("2024-05-14 10:00", "2024-05-14 23:50", "2024-10-27 00:50", "2024-03-31 00:50")  # in UTC


def clock_columns(pick, time_s, layout):
    """Return the time's columns, and the options that the reader may have to ask for."""
    utc = pd.Timestamp(pick(STARTS), tz="UTC") + pd.to_timedelta(time_s, unit="s")
    local, text = utc.tz_convert("Europe/Berlin"), "%Y-%m-%d %H:%M:%S"
    unix = utc.as_unit("s").asi8
    restarted = np.where(time_s < time_s[250], time_s, time_s - time_s[250])
    zone = {"timezone": "Europe/Berlin"}
    forms = [
        ({"Time (s)": time_s}, {}),
        ({"elapsed_ms": time_s * 1000}, {}),
        ({pick(["time", "timestamp", "ts"]): unix * pick([1, 10**3, 10**6, 10**9])}, {}),
        ({pick(["time_utc", "last_changed"]): utc.strftime("%Y-%m-%dT%H:%M:%SZ")}, {}),
        ({"Timestamp": local.strftime(f"{text}%z")}, {}),
        ({pick(["Timestamp", "Time"]): local.strftime(pick([text, "%d.%m.%Y %H:%M:%S"]))}, zone),
        ({"Date": local.strftime("%Y-%m-%d"), "Time": local.strftime("%H:%M:%S")}, zone),
        ({"Time": utc.strftime(pick(["%H:%M:%S", "%I:%M:%S %p"]))}, {}),
        ({"TestTime": time_s / pick([1e-3, 60, 3600]), "DateTime": utc.strftime(text)}, {}),
        ({"Run Time (s)": restarted, "DateTime": utc.strftime(text)}, {}),
    ]
    return pick(forms[: 6 if layout == "long" else None])


def rows_of(layout, clock, readings):
    """`readings` holds a name, a unit and the values of the current and the voltage."""
    times = np.transpose([np.asarray(values).astype(str) for values in clock.values()]).tolist()
    names, units, values = zip(*readings, strict=True)
    labels, blank = [f"{n} ({u})" for n, u, _ in readings], [""] * len(clock)
    pairs = [[f"{value:.10g}" for value in pair] for pair in zip(*values, strict=True)]
    if layout == "in_cells":
        pairs = [
            [f"{value} {unit}" for value, unit in zip(pair, units, strict=True)] for pair in pairs
        ]
    body = [[*time, *pair] for time, pair in zip(times, pairs, strict=True)]
    if layout == "apart":
        body = [row for *t, i, v in body for row in ([*t, i, ""], [*t, "", v])]
    if layout == "long":
        sensors = [f"sensor.{name.lower().replace(' ', '_')}" for name in names]
        body = [[*row[:-2], sensors[k], row[k - 2], units[k]] for k in (0, 1) for row in body]
    heads = {
        "unit_row": [[*clock, *names], [*blank, *units]],
        "stacked": [[*clock, "Shunt 1", "Shunt 1"], [*blank, *names], [*blank, *units]],
        "in_cells": [[*clock, *names]],
        "long": [[*clock, "entity_id", "state", "unit"]],
    }
    return heads.get(layout, [[*clock, *labels]]) + body


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_mix_reads_back_right(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    log = make_log(seed, 400, steps=np.full(399, pick([2.0, 5.0])), mean_a=pick([0, 0.6]))
    series, lag, layout = pick([1, 1, 4, 15]), pick([0, 0, 1, 2, -1]), pick(LAYOUTS)
    amps, volts = log.current_a.values * pick([1, -1]), np.roll(log.voltage_v.values, lag) * series
    spoilt = rng.choice(np.arange(10, 390, 10), pick([0, 3]), replace=False)
    volts[spoilt[:2]], amps[spoilt[2:]] = pick([0, 655.35]), pick([-6553.5, 3276.7, 500])
    prefix = pick(["", "Pack ", "Battery "])
    readings = [
        (f"{prefix}{name}", milli + unit, values * (1000 if milli else 1))
        for name, unit, values in (("Current", "A", amps), ("Voltage", "V", volts))
        for milli in [pick(["", "m"])]
    ]
    clock, asked = clock_columns(pick, log.time.values, layout)
    separator = pick([",", ";", "\t"])
    lines = [separator.join(row) for row in rows_of(layout, clock, readings)]
    if separator != "," and pick([False, True]):
        lines = [re.sub(r"(?<![\d.])(\d+)\.(\d+)(?![\d.])", r"\1,\2", line) for line in lines]
    lines = [f'"{line}"' if layout == "quoted" else line for line in lines]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(pick([[], ["Exported log", ""]]) + lines), pick(["utf-8", "utf-16"]))

    try:
        read = socsweep.read_log(path, series=series)
        message = read.attrs["notes"]
    except socsweep.SocsweepError as error:
        read, message = None, str(error)
    if read is None or "daylight saving" in message:
        assert asked, message
        assert "daylight saving" in message
        read = socsweep.read_log(path, series=series, **asked)
    truth = log.drop_isel(time=spoilt[2:])
    np.testing.assert_allclose(read.time - read.time[0], truth.time, atol=1e-4)
    np.testing.assert_allclose(read.current_a, truth.current_a, atol=1e-7)
    is_right = np.abs(read.voltage_v.values - truth.voltage_v.values) < 1e-7
    assert not np.flatnonzero(~is_right & ~np.isnan(read.voltage_v.values)).tolist()
    assert is_right.sum() >= 400 - 2 * len(spoilt) - 2 * abs(lag)
