"""Logs from the field: the files in faults/reading_more, and seeded families of their kinds."""

import json

import numpy as np
import pandas as pd
import pytest

import socsweep
from field_cell import DAY_S, run, sun, table
from socsweep import SocsweepError, SocsweepWarning
from support import ROOT, make_log

pytestmark = pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")
FOLDER = ROOT / "tests/faults/reading_more"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
REFUSED = {"uptime_us.csv": "units", "summary_first.csv": "Pot1", "two_devices.csv": "Device"}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_reads_as_expected(name):
    expected = EXPECTED[name].get("or_read_as", EXPECTED[name])
    options = EXPECTED[name].get("options", {})
    if name in REFUSED:
        with pytest.raises(SocsweepError, match=REFUSED[name]):
            socsweep.read_log(FOLDER / name, **options)
        return
    log = socsweep.read_log(FOLDER / name, **options)
    found = [np.ptp(log.time.values), *(end(log[v]) for v in log for end in (np.min, np.max))]
    keys = ("duration_s", "current_min_a", "current_max_a", "voltage_min_v", "voltage_max_v")
    np.testing.assert_allclose(found, [expected[key] for key in keys], atol=2e-3)


def test_the_option_that_a_refusal_names_works():
    house = socsweep.read_log(FOLDER / "two_devices.csv", device="house", sign="charge")
    assert house.sizes["time"] == 32
    uptime = socsweep.read_log(FOLDER / "uptime_us.csv", units={"time": "us"})
    assert np.ptp(uptime.time.values) == pytest.approx(11.7)


@pytest.mark.parametrize("seed", range(60))
def test_a_chargers_limit_never_flips_the_sign(seed):
    rng = np.random.default_rng(seed)
    time_s = np.arange(0, rng.choice([1, 2, 4]) * DAY_S, 15.0)
    load = rng.choice([0, 0.01, 0.03]) * rng.uniform(1 - rng.choice([0, 1]), 1, 96).repeat(240)
    source = sun(time_s) if rng.random() < 0.6 else time_s % DAY_S < 6 * 3600
    asked = load[: len(time_s)] - rng.choice([0.15, 0.3, 0.5]) * source
    truth = run(time_s, asked, 0.7, rng.choice([3.45, 3.5, 3.55]), r0=rng.choice([0.08, 0.15]))
    truth = truth.rows(slice(0, None, rng.choice([1, 4, 20, 60])))
    log = table(truth)
    log["Current (A)"] *= rng.choice([-1, 1])
    try:
        current_a = socsweep.read_log(log).current_a
    except SocsweepError as error:
        current_a = socsweep.read_log(table(truth), sign="charge").current_a
        assert "`sign`" in str(error)  # noqa: PT017
    np.testing.assert_allclose(current_a, 100 * truth.rate, atol=0.006)


def clock_of(pick, time_s):
    """Return a clock's columns, and the options that it needs."""
    start = pick(["2024-02-29 09:14:03", "2031-04-06 23:50:00", "2025-12-03 23:45:10"])
    dates, unix = pd.Timestamp(start) + pd.to_timedelta(time_s, "s"), 1.7e9 + time_s
    vague = dates.strftime(pick(["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]))
    digits = pick(["%m%d%H%M%S", "%H%M%S", "%y%m%d%H%M%S"])
    return pick(
        [
            ({"TimeUS": 2e7 + 1e6 * time_s}, {}),
            ({"timestamp": 3e8 + 1e6 * time_s}, {"units": {"time": "us"}}),
            ({"time": dates.strftime(digits).astype(int)}, {"date_format": digits}),
            ({"Date/Time": dates.strftime("%Y-%m-%d %H:%M"), "epoch time": unix}, {}),
            ({"Time": dates.strftime("%H:%M:00"), "unix": unix}, {}),
            ({"Date Time": vague}, {}),
            ({"TestTime": time_s / 60, "DPT Time": vague}, {}),
        ]
    )


def currents_of(pick, amps, volts):
    """`amps` has discharge positive."""
    return pick(
        [
            {pick(["Cur(A)", "hv_current", "AvgAmps", "battAmps"]): amps},
            {"packMilliAmps": 1000 * amps},
            {
                "Charge Current (A)": np.maximum(-amps, 0),
                "Discharge Current (A)": np.maximum(amps, 0),
            },
            {"Battery Power (kW)": -amps * volts / 1000},
            {"Current (A)": (-amps % 655.36).round(2)},
            {"Current (mA)": (1000 * amps).round() % 65536},
        ]
    )


@pytest.mark.parametrize("seed", range(120))
def test_a_mix_reads_back_right(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    log = make_log(seed, 400, steps=np.full(399, pick([3.0, 5.0, 10.0])), mean_a=0.2)
    amps, volts = log.current_a.values.round(2), 4 * log.voltage_v.values
    clock, options = clock_of(pick, log.time.values)
    voltage = {pick(["Vol(V)", "packVoltage", "hv_voltage", "AvgVolts"]): volts}
    rows, path = pd.DataFrame(clock | currents_of(pick, amps, volts) | voltage), tmp_path / "log"
    layout = pick(["plain", "summary", "lines", "devices"])
    if layout == "devices":
        rows = pd.concat([rows.assign(Device=name) for name in ("house", "spare")]).sort_index()
        options = options | {"device": "spare"}
    summary = "Stage,Kind,Ah\n1,load,0.03\n2,pause,0\n3,load,0.03\nRecords\n" * (
        layout == "summary"
    )
    as_lines = rows.to_json(orient="records", lines=True, double_precision=12)
    path.write_text(as_lines if layout == "lines" else summary + rows.to_csv(index=False))

    for lacking in options:
        with pytest.raises(SocsweepError, match=f"`{lacking}`"):
            socsweep.read_log(path, **{key: options[key] for key in options if key != lacking})
    read = socsweep.read_log(path, **options)
    np.testing.assert_allclose(read.time - read.time[0], log.time, atol=1e-4)
    np.testing.assert_allclose(read.current_a, amps, atol=1e-6)
    np.testing.assert_allclose(read.voltage_v, volts, atol=1e-6)


def frame(**columns):
    log = make_log(samples=200)
    usual = {"Time (s)": log.time, "Current (A)": log.current_a, "Voltage (V)": log.voltage_v}
    return pd.DataFrame({k: v for k, v in (usual | columns).items() if v is not None})


@pytest.mark.parametrize(
    "options",
    [
        {"date_format": "%d/%m/%Y"},
        {"timezone": "Europe/Berlin"},
        {"units": {"temperature": "K"}},
        {"encoding": "gbk"},
        {"device": "house"},
    ],
)
def test_an_option_that_has_no_effect_is_an_error(options):
    with pytest.raises(SocsweepError, match=f"`{next(iter(options))}`"):
        socsweep.read_log(frame(), **options)


def test_a_clock_that_cannot_be_read_leaves_a_word_on_the_unchecked_unit():
    source = frame(**{"Time (s)": None, "TestTime": np.arange(200.0), "DateTime": "12. Brumaire"})
    assert "cannot be read to check it" in socsweep.read_log(source).attrs["notes"]


@pytest.mark.parametrize("label", ["P_inv [kW]", "Battery Power (W)"])
def test_watts_that_are_named_as_the_current_are_not_read_as_amperes(label):
    log = make_log(samples=200)
    power = log.current_a * log.voltage_v / (1000 if "kW" in label else 1)
    read = socsweep.read_log(
        frame(**{"Current (A)": None, label: power}), columns={"current": label}
    )
    np.testing.assert_allclose(read.current_a, log.current_a)


def test_large_currents_that_the_voltage_follows_are_not_unwrapped():
    amps = np.random.default_rng(0).choice([0, 5, 50, 64.0], 40).repeat(5)
    source = frame(**{"Current (A)": amps, "Voltage (V)": 3.3 - 0.002 * amps})
    assert socsweep.read_log(source).current_a.max() == 64


def test_a_curve_may_have_a_column_for_each_temperature():
    curves = socsweep.read_ocv(FOLDER / "curve_wide.csv")
    assert curves.temperature_c.values.tolist() == [0, 25, 45]
    assert (curves.ocv_v.min(), curves.ocv_v.max()) == (2.47, 3.56)
    one = socsweep.read_ocv(FOLDER / "curve_wide.csv", columns={"ocv_v": "OCV 0°C (V)"})
    assert one.attrs["temperature_c"] == 0


def test_an_empty_end_of_a_branch_is_named():
    rows = {
        "soc": [0, 0.5, 0.9, 1],
        "discharge_v": [2.5, 3.28, 3.3, 3.4],
        "charge_v": [2.7, 3.3, 3.35, None],
    }
    with pytest.warns(SocsweepWarning, match="'charge_v' covers SOC 0 to 0.9"):
        socsweep.read_ocv(pd.DataFrame(rows))
