"""Every form of one small log reads the same. The fixtures imitate each tester's layout."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xlwt
from scipy.io import savemat

import socsweep
from socsweep.reading.formats import sources, table, text_body
from support import make_log, write_xlsx

TIME = [0, 10, 20, 30, 40, 50, 60, 70]
STEP = [1, 1, 2, 2, 2, 3, 3, 3]
STEP_TIME = [0, 10, 10, 20, 30, 10, 20, 30]
AMPS = [0, 0, -1.5, -1.5, -1.5, 0.75, 0.75, 0.75]  # charge positive
VOLTS = [3.3012, 3.3012, 3.2105, 3.2051, 3.2002, 3.3408, 3.3467, 3.3511]
MIDNIGHT = datetime.datetime(2024, 3, 14)


def lines(header, row):
    """Fill the template `row` for each sample."""
    rows = []
    for n, (t, step, st, i, v) in enumerate(zip(TIME, STEP, STEP_TIME, AMPS, VOLTS, strict=True)):
        fields = {"n": n + 1, "t": t, "h": t / 3600, "step": step, "st": st, "i": i, "v": v}
        fields |= {"ma": i * 1000, "mv": v * 1000, "size": abs(i), "out": -i, "md": "RDC"[step - 1]}
        fields |= {"clock": MIDNIGHT + datetime.timedelta(seconds=t), "unix": 1_700_000_000 + t}
        fields |= {"late": MIDNIGHT + datetime.timedelta(seconds=t - 25)}
        rows.append(row.format(**fields))
    return "\n".join([header, *rows, ""])


def nested(separator, headers, record):
    rows = [*headers, "1,0.0125,0.00625"]
    for step, name in enumerate(("Rest", "CC_DChg", "CC_Chg"), 1):
        rows.append(f",{step},{name},00:00:30,0.01")
        rows += [
            line
            for line, own in zip(lines("", record).split()[0:], STEP, strict=True)
            if own == step
        ]
    return "\n".join(rows).replace(",", separator)


PLAIN = lines("Test Time / s,Current / A,Voltage / V", "{t},{i},{v}")
TEXTS = {
    "bdf": PLAIN,
    "bdf_machine": lines("test_time_second,voltage_volt,current_ampere", "{t},{v},{i}"),
    "ours": lines("time_s,current_a,voltage_v", "{t},{out},{v}"),
    "arbin": lines(
        "Data_Point,Test_Time(s),Step_Time(s),Step_Index,Current(A),Voltage(V),dV/dt(V/s)",
        "{n},{t},{st},{step},{i},{v},0",
    ),
    "maccor_unsigned": lines(
        "Today's Date:\t1 May\nRec#\tStep\tTestTime\tAmps\tVolts\tState",
        "{n}\t{step}\t  0d {clock:%H:%M:%S}\t{size}\t{v}\t{md}",
    ),
    "maccor_signed": lines(
        "Procedure:\tx.000\nRec\tStep\tTest (Sec)\tStep (Sec)\tCurrent\tVoltage\tMD",
        "{n}\t{step}\t{t}\t{st}\t{i}\t{v}\t{md}",
    ),
    "neware_flat": lines(
        "DataPoint,Step Index,Time,Total Time,Current(mA),Voltage(V)",
        "{n},{step},00:00:{st:02},{clock:%H:%M:%S},{ma},{v}",
    ),
    "neware_nested": nested(
        ",",
        [
            "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)",
            ",Step Index,Step Type,Step Time,Capacity(Ah)",
            ",,DataPoint,Time,Total Time,Current(A),Voltage(V)",
        ],
        ",,{n},00:00:{st:02},{clock:%H:%M:%S},{i},{v}",
    ),
    "neware_nested_step_time_only": nested(
        "\t",
        [
            "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)",
            ",Step ID,Step Type,Step Time(h:min:s.ms),Cap(mAh)",
            ",,Record ID,Time(h:min:s.ms),Voltage(mV),Current(mA)",
        ],
        ",,{n},0:00:{st:02}.000,{mv},{size}e3",
    ),
    "biologic": lines(
        "EC-Lab ASCII FILE\nNb header lines : 4\n\nNs\ttime/s\tcontrol/V/mA\tEwe/V\t<I>/mA\t",
        "{step}\t{t:E}\t0\t{v:E}\t{ma:E}",
    ).replace(".", ","),
    "basytec": lines(
        "~Resultfile\n~\n~Time[h] DataSet t-Step[h] Line U[V] I[A]", "{h} {n} 0 {step} {v} {i}"
    ),
    "digatron": lines(
        'Battery Name,"A\n\0\nStep,Prog Time,Voltage,Current,\n,,[mV],[mA],',
        "{step},{clock:%H:%M:%S}.000,{mv},{ma},",
    ),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "quoted_commas": lines('"Time (s)","I (A)","U (V)"', '"{t}"|"{i}"|"{v}"')
    .replace(".", ",")
    .replace("|", ","),
    "thousands": lines("time [s];current [mA];voltage [mV]", "{t};{ma:,.1f};{mv:,.1f}"),
    "shouting": "A TITLE\n\n" + PLAIN.upper().replace("\n", "\n,,\n\n"),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old_mac": PLAIN.replace("\n", "\r"),
    "iso_dates": lines("Timestamp,Current,Voltage", "{late:%Y-%m-%dT%H:%M:%S}Z,{i},{v}"),
    "german_dates": lines("Date Time,Current,Voltage", "{late:%d.%m.%Y %H:%M:%S},{i},{v}"),
    "us_dates": lines("Time,Current,Voltage", "{late:%m/%d/%Y %I:%M:%S %p},{i},{v}"),
    "date_and_time_of_day": lines(
        "Date,Time,Current,Voltage", "{late:%Y-%m-%d},{late:%H:%M:%S},{i},{v}"
    ),
    "digits": lines("timestamp,current,voltage", "{late:%Y%m%d%H%M%S},{i},{v}"),
    "zone_in_label": lines("Date/Time [UTC+01:00],packCurrent,packVoltage", "{late},{i},{v}"),
    "same_quantity_twice": lines("time,Current(A),Current(mA),Voltage", "{t},{i},{ma},{v}"),
    "electrodes": lines("time/s,Ewe/V,Ece/V,I/mA", "{t},0,-{v},{ma}"),
    "devices": lines(
        "Logger,Solar,Solar,Battery,Battery\n\nTime,Voltage,Current,Voltage,Current\ns,V,A,V,mA",
        "{t},80,3,{v},{ma}",
    ),
    "long": lines(
        "time,topic,value", "{t},bms/current,{i}\n{t},bms/voltage,{v}\n{t},pv/voltage,80"
    ),
    "unix": lines("unix_time_second,current,voltage", "{unix},{i},{v}"),
}


def assert_is_the_log(log):
    np.testing.assert_allclose(log.time - log.time[0], TIME, atol=1e-6)
    np.testing.assert_allclose(log.current_a, np.negative(AMPS), atol=1e-12)
    np.testing.assert_allclose(log.voltage_v, VOLTS, atol=1e-12)


@pytest.fixture
def read(tmp_path):
    def read_text(text, saved_as="utf-8", **options):
        (tmp_path / "log.034").write_bytes(text.encode(saved_as))
        return socsweep.read_log(tmp_path / "log.034", **options)

    return read_text


@pytest.mark.parametrize("name", TEXTS)
def test_text_forms(read, name):
    assert_is_the_log(read(TEXTS[name]))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac_roman", "gbk"]
)
def test_encodings(read, encoding):
    log = read(
        lines("Time (s),Current (A),Voltage (V),Temperature (°C)", "{t},{i},{v},25"), encoding
    )
    assert_is_the_log(log)
    assert (log.temperature_c == 25).all()


FRAME = pd.DataFrame(
    {"Test_Time(s)": TIME, "Step_Index": STEP, "Current(A)": AMPS, "Voltage(V)": VOLTS}
)
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for (row, column), value in np.ndenumerate(np.array(ROWS, object)):
        sheet.write(row + 2, column + 1, value)
    book.save(path)


WRITERS = {
    "xlsx": lambda path: write_xlsx(path, {"Channel_1-006": ROWS, "Statistics_1-006": ROWS[:3]}),
    "continued.xlsx": lambda path: write_xlsx(
        path, {"record": ROWS[:5], "record_1": ROWS[:1] + ROWS[5:]}
    ),
    "durations.xlsx": lambda path: write_xlsx(
        path,
        {
            "a": [
                ["Time", *ROWS[0][1:]],
                *([datetime.timedelta(hours=24, seconds=r[0] - 30), *r[1:]] for r in ROWS[1:]),
            ]
        },
    ),
    "xls": write_xls,
    "mat": lambda path: savemat(
        path, {"cell": {"run": {"time": TIME, "current": AMPS, "voltage": VOLTS}}}
    ),
    "parquet": FRAME.to_parquet,
    "nc": lambda path: FRAME.set_index("Test_Time(s)").to_xarray().to_netcdf(path),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_binary_forms(tmp_path, ending):
    WRITERS[ending](tmp_path / f"log.{ending}")
    assert_is_the_log(socsweep.read_log(tmp_path / f"log.{ending}"))


def test_data_in_memory():
    log = socsweep.read_log(FRAME)
    assert_is_the_log(log)
    assert_is_the_log(socsweep.read_log(log))
    assert_is_the_log(socsweep.read_log(log.to_dataframe()))
    dated = FRAME.drop(columns="Test_Time(s)").set_axis(pd.to_datetime(TIME, unit="s"))
    assert_is_the_log(socsweep.read_log(dated))


def test_sheets_and_steps_can_be_chosen(tmp_path):
    write_xlsx(tmp_path / "two.xlsx", {"DST": ROWS[:4], "US06": ROWS})
    with pytest.raises(
        socsweep.SocsweepError, match=r"DST, US06\. Choose one with the option `sheet`"
    ):
        socsweep.read_log(tmp_path / "two.xlsx")
    assert socsweep.read_log(tmp_path / "two.xlsx", sheet="US06", steps=2).time.values.tolist() == [
        20,
        30,
        40,
    ]
    with pytest.raises(socsweep.SocsweepError, match=r"no step 9\. Its steps: 1, 2, 3"):
        socsweep.read_log(tmp_path / "two.xlsx", sheet="US06", steps=[9])


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            lines("a,b,c", "{t},{i},{v}"),
            "option `columns`",
            {"columns": {"time": "a", "current": "b", "voltage": "c"}},
        ),
        (
            lines("time,current,Voltage(V),Volts", "{t},{i},{v},0"),
            "could each be",
            {"columns": {"voltage": "Voltage(V)"}},
        ),
        (
            lines("time,current,voltage", "{t},{ma},{mv}"),
            "option `units`",
            {"units": {"current": "mA", "voltage": "mV"}},
        ),
        (
            lines("time,current,voltage", "{clock:%M:%S},{i},{v}"),
            "h:m or m:s",
            {"date_format": "%M:%S"},
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, message, options):
    with pytest.raises(socsweep.SocsweepError, match=re.escape(message)):
        read(text)
    assert_is_the_log(read(text, **options))


def test_dates_that_no_midnight_settles_are_refused(read):
    stamps = ("01/02/2024 10:00:00", "01/02/2024 10:00:01", "02/02/2024 10:00:00")
    text = "time,current,voltage\n" + "".join(f"{stamp},1,3.3\n" for stamp in stamps)
    with pytest.raises(socsweep.SocsweepError, match="day or the month"):
        read(text, sign="discharge")


def test_the_sign_comes_from_the_data_then_from_the_format(read):
    assert_is_the_log(read(lines("time,current,voltage", "{t},{out},{v}")))
    with pytest.warns(socsweep.SocsweepWarning, match="against the format's convention"):
        assert_is_the_log(read(lines("Test_Time,Current,Voltage", "{t},{out},{v}")))
    assert (read(lines("Test_Time,Current,Voltage", "{t},2,3.3")).current_a == -2).all()
    with pytest.raises(socsweep.SocsweepError, match="option `sign`"):
        read(lines("time,current,voltage", "{t},2,3.3"))
    assert (read(lines("time,current,voltage", "{t},2,3.3"), sign="discharge").current_a == 2).all()


@pytest.mark.parametrize("rest", [0, 50])
def test_a_current_without_a_sign_is_noticed(rest):
    amps = np.concatenate([np.zeros(10), np.ones(200), np.zeros(rest), -np.ones(200)])
    frame = pd.DataFrame({"time": range(len(amps)), "current": abs(amps)})
    frame["voltage"] = 3.4 - 0.002 * np.cumsum(amps) - 0.05 * amps
    frame["way"] = np.select([amps > 0, amps < 0], ["Discharge", "Charge"], "Rest")
    with pytest.raises(socsweep.SocsweepError, match="never negative"):
        socsweep.read_log(frame)
    np.testing.assert_array_equal(
        socsweep.read_log(frame, columns={"direction": "way"}).current_a, amps
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("20,", "20,0,3.3\n20,"), "dropped 1 rows whose time the next row repeats"),
        (PLAIN.replace("20,", "15,oops,3.3\n20,"), "row 4: 'oops'"),
        (PLAIN.replace("\n20,", "\n4e9,0,3.3\n20,"), "row 4, whose time is impossible"),
        (PLAIN.replace("\n20,", "\n15,3276.7,3.3\n20,"), "(3276.7) are dropped: row 4"),
        (lines("Time,Date,Current,Voltage", "{h},{late},{i},{v}"), "'Time' is in h"),
        (PLAIN + "End of test\n", "row 10: 'End of test'"),
        (PLAIN.replace("\n20,", "\n" + PLAIN.split("\n")[0] + "\n20,"), "dropped those rows"),
        (TEXTS["arbin"] + "9,80,40,3,0.75,3.", "cut short"),
        ("\n".join([PLAIN.split("\n")[0], *PLAIN.split("\n")[:0:-1]]), "sorted the rows"),
    ],
)
def test_what_is_dropped_or_moved_is_reported(read, text, message):
    with pytest.warns(socsweep.SocsweepWarning, match=re.escape(message)):
        log = read(text)
    assert_is_the_log(log)
    assert message in log.attrs["notes"]


def test_gaps_and_missing_voltages_are_reported(read):
    with pytest.warns(socsweep.SocsweepWarning, match="the longest 6940 s before row 9"):
        read(PLAIN.replace("70,", "7000,"))
    with pytest.warns(socsweep.SocsweepWarning, match="count as missing"):
        assert read(PLAIN.replace("3.2051", "")).voltage_v.isnull().sum() == 1
    with pytest.warns(socsweep.SocsweepWarning, match="count as missing"):
        assert read(PLAIN.replace("3.2051", "3\0.2051")).voltage_v.isnull().sum() == 1


def test_the_sign_of_a_long_log_shows_in_its_one_late_pulse():
    amps = np.zeros(1_000_000)
    amps[871_234:871_300] = 2
    frame = pd.DataFrame({"t": np.arange(len(amps)), "i": -amps, "v": 3.3 - 0.05 * amps})
    np.testing.assert_array_equal(socsweep.read_log(frame).current_a, amps)


def test_a_real_pulse_and_a_half_cell_are_no_glitches():
    rng, amps = np.random.default_rng(0), np.full(500, 0.02)
    amps[::7], amps[300] = 0.03, 25.5
    volts = 3.3 - 0.01 * amps + rng.normal(0, 1e-3, 500)
    pulse = socsweep.read_log(
        pd.DataFrame({"t": range(500), "i": amps, "v": volts}), sign="discharge"
    )
    assert pulse.current_a.max() == 25.5
    volts = np.append(np.full(300, 2.9), np.geomspace(0.9, 0.01, 200))
    half = socsweep.read_log(pd.DataFrame({"t": range(500), "i": 1.0 * (volts < 1), "v": volts}))
    np.testing.assert_array_equal(half.voltage_v, volts)


def test_time_that_runs_backwards(read):
    twice = PLAIN + PLAIN.split("\n", 1)[1]
    with pytest.raises(socsweep.SocsweepError, match="backwards at row 10"):
        read(twice)
    with pytest.warns(socsweep.SocsweepWarning, match="joined"):
        assert read(twice, backwards="join").time.values.tolist() == list(range(0, 160, 10))
    corrected = pd.DataFrame(
        {"time": [*range(500), *range(497, 900)], "current": 0, "voltage": 3.3}
    )
    with pytest.warns(socsweep.SocsweepWarning):
        log = socsweep.read_log(corrected)
    assert log.time.values.tolist() == list(range(900))
    assert "backwards at row 501" in log.attrs["notes"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (PLAIN.split("\n")[0], "no data"),
        (PLAIN.replace(".", ","), "row 4 has too many cells"),
        (PLAIN.replace("3.2051", "3,2051"), "row 5 has more cells than the header"),
        (PLAIN.replace("3.2051", "3,2,0,5"), "row 5"),
        (PLAIN.replace("Current / A", "Current / C"), "no column for current"),
        (lines("time\tcurrent\tvoltage", "{t}\t1\t3,301"), "option `decimal`"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, text, message):
    with pytest.raises(socsweep.SocsweepError, match=f"log.034: .*{message}"):
        read(text)


def test_limits_on_size(read, monkeypatch, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(socsweep.SocsweepError, match="the limit is 4 GiB"):
        socsweep.read_log(tmp_path / "huge.csv")
    monkeypatch.setattr(table, "MAX_ROWS", 5)
    with pytest.raises(socsweep.SocsweepError, match="limit of 5 rows"):
        read(PLAIN)


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, length = rng.integers(len(content) + 1), rng.integers(1, 30)
        marks = bytes(rng.choice(list(b',;\t\n"-.:0e \0'), length % 4 + 1).tolist())
        filling = [b"", rng.bytes(length), marks, content[:length]][rng.integers(4)]
        content[
            at : at + [0, len(filling), length, len(content)][rng.choice(4, p=[0.3, 0.4, 0.2, 0.1])]
        ] = filling
    return content


@pytest.mark.parametrize("form", [*list(TEXTS)[::2], "xlsx", "xls", "mat", "parquet", "nc"])
def test_any_damaged_file_gives_a_sound_log_or_our_error(tmp_path, form):
    path, rng = tmp_path / f"log.{form}", np.random.default_rng(0)
    WRITERS.get(form, lambda path: path.write_text(TEXTS[form]))(path)
    content, refused = path.read_bytes(), 0
    for number in range(40):
        path = tmp_path / f"{number}.{form}"
        path.write_bytes(damaged(content, rng))
        try:
            with warnings.catch_warnings(action="ignore"):
                log = socsweep.read_log(path)
        except socsweep.SocsweepError:
            refused += 1
            continue
        assert (np.diff(log.time) > 0).all()
        assert np.isfinite(log.current_a).all()
    assert refused


@pytest.mark.parametrize(
    "row", [None, "", "1e5,-1,", "1e5,oops,3.3", "1e5,-1,3\0.3", "1e5,-1,3.3,4", "1e5,1,3,,4", '"']
)
def test_a_long_file_reads_the_same_at_once_as_in_chunks(tmp_path, monkeypatch, row):
    rows = [f"{n},{-1.5 - n % 2:.8f},{3.3 - n % 2 / 10:.8f}" for n in range(200_000)]
    rows[100_000] = rows[100_000] if row is None else row
    lines = ["A title", "Test Time / s,Current / A,Voltage / V", *rows, "2e5,-1"]
    (path := tmp_path / "long.csv").write_bytes("\r\n".join(lines).encode())

    def outcome():
        try:
            with warnings.catch_warnings(action="ignore"):
                return socsweep.read_log(path)
        except socsweep.SocsweepError as error:
            return str(error)

    assert path.stat().st_size > text_body._WHOLE_BYTES[0]
    at_once = outcome()
    monkeypatch.setattr(text_body, "_WHOLE_BYTES", (0, 0))
    if isinstance(at_once, str):
        assert at_once == outcome()
    else:
        assert at_once.identical(outcome())
        assert at_once.voltage_v.values.flags.writeable


def test_a_log_is_cleaned_once_and_again_only_if_it_has_changed(curve, monkeypatch):
    steps = np.ones(899)
    steps[300] = 500
    with pytest.warns(socsweep.SocsweepWarning, match="gap"):
        log = socsweep.read_log(make_log(steps=steps))
    with monkeypatch.context() as patch:
        patch.setattr("socsweep.reading.logs._clean", None)
        patch.setattr("socsweep.reading.timing.gaps.examine", None)
        socsweep.estimate(log, curve, capacity_ah=1, soc0=0.8, estimator="ekf")
    with pytest.warns(socsweep.SocsweepWarning) as caught:
        socsweep.read_log(log.drop_isel(time=range(600, 700)))
    assert "2 gaps" in str(caught[0].message)
    log.voltage_v[50] = 65.535
    with pytest.warns(socsweep.SocsweepWarning) as caught:
        assert socsweep.read_log(log).voltage_v[50].isnull()
    assert "impossible" in str(caught[0].message)
