"""The page about a fleet."""

import pandas as pd
import pytest

from experiments.accuracy.plain_pack import CURVE, make_pack
from socsweep import estimate_many
from socsweep.fleet.report.findings import read_fleet
from socsweep.fleet.report.page import alerts_of, fleet_html, verdict_of

pytestmark = pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")

HOSTILE = "<b>&amp;bus"


def table_of(seed, *, days_ago=0, weak=(), fade=1.0):
    table = make_pack(seed, 4, cycles=2, step_s=30, weak=weak).table
    time_s = table.iloc[:, 0] - table.iloc[-1, 0] - 86400 * days_ago
    table.iloc[:, 1] *= fade
    dates = pd.Timestamp("2025-06-20 12:00") + pd.to_timedelta(time_s, unit="s")
    return table.iloc[:, 1:].assign(Timestamp=dates)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    dead = table_of(5)
    dead.iloc[:, 3] = 0
    logs = {
        "a sound one": table_of(0),
        HOSTILE: table_of(1),
        "dead channel": dead,
        "stale": table_of(2, days_ago=9),
        "faded": table_of(3, fade=0.8),
        "weak": table_of(4, weak=[2]),
        "unreadable": table_of(0).iloc[:, :1],
    }
    out = tmp_path_factory.mktemp("fleet")
    estimate_many(logs, CURVE, soc0=0.7, read={"cells": True}, capacity_std=0.1, out=out, workers=1)
    return read_fleet(out)


def test_each_spoilt_battery_is_named_for_its_own_fault_and_the_worst_first(fleet):
    found = [(one.name, {finding.kind for finding in one.findings}) for one in fleet.batteries]
    assert found[:5] == [
        ("unreadable", {"Failed"}),
        ("weak", {"Weak cell"}),
        ("faded", {"Fading capacity"}),
        ("stale", {"Stale log"}),
        ("dead channel", {"Doubtful log"}),
    ]
    assert [kinds for _, kinds in found[5:]] == [set(), set()]
    assert verdict_of(fleet).startswith("5 of 7 batteries need a look")
    assert fleet.batteries[2].capacity[0].iloc[-1] == pytest.approx(0.8, abs=0.04)
    assert "9 days before" in fleet.batteries[3].findings[0].text


def test_the_page_has_a_plot_for_each_trace_and_keeps_names_as_text(fleet):
    page = fleet_html(fleet, HOSTILE)
    assert page.count("data:image/png") == 6
    assert HOSTILE not in page
    assert "&lt;b&gt;&amp;amp;bus" in page


def test_the_page_says_what_it_cannot_tell_and_what_all_share(tmp_path):
    log = make_pack(0, 4, cycles=1, step_s=30).table
    log = log.iloc[:, :2].assign(voltage_v=log.iloc[:, 3] / 1000).drop(range(50, 70))
    estimate_many([log] * 4, CURVE, soc0=0.7, out=tmp_path, workers=1)
    fleet = read_fleet(tmp_path)
    said = " ".join(alerts_of(fleet))
    assert all(words in said for words in ("no dates", "--capacity-std", "--cells", "4 batteries"))
    assert verdict_of(fleet) == "None of the 4 batteries needs a look."
