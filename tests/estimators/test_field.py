"""socbank on the kinds of log that the field has. Each is right, or says that it is unsure."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from field_cell import DAY_S, DOWN_V, NODES, Truth, home, judge, run, table
from socsweep.estimators.socbank import ESTIMATOR

pytestmark = pytest.mark.regression
KNOWN = {"soc0_std": 0.02}


@pytest.mark.parametrize(("seed", "step_s", "size"), [(0, 2, 1), (1, 1, 0.7), (2, 10, 1.2)])
def test_a_cold_cell_that_starts_under_load_is_not_taken_for_empty(seed, step_s, size):
    time_s = np.arange(0, 6 * 3600, float(step_s))
    levels = np.random.default_rng(seed).choice([0, 0, 0.05, 0.1, 0.2, 0.4], 1080)
    rate = levels[(time_s // 20).astype(int)]
    soc, voltage = 1 - np.cumsum(rate) * step_s / 3600, -0.1 * rate
    for volts, tau_s in ((0.06, 10), (0.13, 200)):
        decay = np.exp(-step_s / tau_s)
        voltage -= lfilter([1 - decay], [1, -decay], size * volts * np.arcsinh(rate / 0.03))
    truth = Truth(time_s, rate, voltage + np.interp(soc, NODES, DOWN_V), soc).rows(soc < 0.8)
    log = table(truth, digits=4)
    for source in (log, log.assign(temperature_c=-20.0)):
        guessed = judge(source, truth)
        assert guessed.coverage > 0.85
        assert guessed.rmse < 0.15
        assert "series" not in guessed.warnings
    assert judge(log, truth, soc0_std=0.005).rmse < 0.02


@pytest.mark.parametrize(("soh", "step_s"), [(0.7, 2), (0.8, 1), (0.75, 5)])
def test_a_tapered_charge_means_full_and_teaches_the_capacity(soh, step_s):
    time_s = np.arange(0, 4 * 3600, float(step_s))
    asked = np.select([time_s < 2700 * soh, time_s < 2700 * soh + 100], [1.0, 0], -1.0)
    truth = run(time_s, asked, 0.8, 3.56, r0=0.12, r1=0.1, soh=soh)
    truth = truth.rows(slice(np.flatnonzero(truth.rate < -0.02)[-1]))
    assert judge(table(truth, digits=3), truth).trace.soc[-1] > 0.97
    last = judge(table(truth, digits=3), truth, capacity_std=0.15).trace.isel(time=-1)
    assert last.soc > 0.97
    assert last.soh < 1 - 0.3 * (1 - soh)
    assert abs(last.soh - soh) < 2 * last.soh_std


def test_a_worn_cell_is_right_from_its_first_full_charge_without_being_told():
    time_s = np.arange(0, 12 * 3600, 5.0)
    asked = np.where(time_s % (4 * 3600) < 4800, 0.5, -0.5)
    truth = run(time_s, asked, 0.98, r0=0.1, soh=0.75)
    error = judge(table(truth, digits=3), truth).trace.soc - truth.soc
    assert abs(error[time_s > 4 * 3600]).max() < 0.05


@pytest.mark.parametrize(("step_s", "float_v"), [(120, 3.375), (600, 3.40), (30, 3.365)])
def test_a_cell_on_float_stays_full(step_s, float_v):
    time_s = np.arange(0, 5 * 3600, 5.0)
    charge = run(time_s, np.where(time_s < 1800, 0, -0.2), 0.6).rows(slice(0, None, step_s // 5))
    later = np.arange(step_s, 10 * DAY_S, float(step_s))
    settling = float_v + (3.55 - float_v) * np.exp(-later / 7200)
    floating = charge.time_s[-1] + later, 0 * later, settling, charge.soc[-1] + 0 * later
    truth = Truth(*map(np.append, charge, floating))
    found = judge(table(truth), truth, **KNOWN)
    assert found.rmse < 0.015
    assert found.coverage > 0.9


@pytest.mark.parametrize(("seed", "relaxed_v"), [(0, 3.38), (1, 3.35)])
def test_a_full_cell_that_relaxes_is_still_full_whether_the_logger_sleeps_or_not(seed, relaxed_v):
    time_s = np.arange(0, 3 * DAY_S, 10.0)
    hour = time_s / 3600 % 24
    drive = np.random.default_rng(seed).choice([-0.15, 0, 0.05, 0.15, 0.3], len(time_s) // 3)
    asked = np.select([hour < 3, (hour > 9) & (hour < 15)], [-0.25, drive.repeat(3)], 0)
    truth = run(time_s, asked, 0.6)
    relaxed = np.maximum(truth.voltage - relaxed_v, 0) * (1 - np.exp(-(hour - 3) / 0.5))
    truth.voltage[:] -= np.where((hour >= 3) & (truth.soc > 0.98), relaxed, 0)
    for rows in (hour >= 0, (hour < 3) | ((hour > 8.95) & (hour < 15))):
        assert judge(table(truth, digits=3)[rows], truth, **KNOWN).rmse < 0.03


def test_a_full_cell_that_was_drained_in_a_gap_is_not_kept_full():
    time_s = np.arange(0, 16 * 3600, 10.0)
    hour = time_s / 3600
    truth = run(time_s, np.select([hour < 3, hour < 4, hour < 8], [-0.25, 0, 0.2], 0), 0.6)
    last = judge(table(truth, digits=3)[(hour < 3) | (hour > 10)], truth, **KNOWN).trace.isel(
        time=-1
    )
    assert abs(last.soc - truth.soc[-1]) < 2 * last.soc_std


@pytest.mark.parametrize("layout", ["long", "wide"])
@pytest.mark.parametrize("step_s", [10, 60])
def test_values_that_hold_until_the_next_row_are_counted_so(step_s, layout):
    time_s = np.arange(0, 2 * DAY_S, float(step_s))
    spells = [
        (time_s / 3600 % 24 > a) & (time_s / 3600 % 24 < b) for a, b in ((1, 4), (6, 7), (10, 14))
    ]
    truth = run(time_s, np.select(spells, [0.08, 0.2, -0.1], 0), 0.85)
    every = table(truth).set_index("Timestamp")
    rows = every[(every.diff() != 0).any(axis=1)].reset_index()
    if layout == "long":
        changes = (every[label][every[label].diff() != 0] for label in every)
        rows = pd.concat(changes, keys=["sensor.bms_current", "sensor.bms_voltage"])
        rows = rows.rename_axis(["entity_id", "last_changed"]).reset_index(name="state")
    found = judge(rows, truth, **KNOWN)
    assert "each value holds" in found.warnings
    assert found.rmse < 0.02
    assert judge(rows, truth, estimator="coulomb").rmse < 0.001


@pytest.mark.parametrize(
    ("seed", "step_s", "from_h", "hours"),
    [(0, 60, 35, 10), (1, 10, 44, 6), (2, 300, 57, 5), (3, 30, 20, 3)],
)
def test_a_frozen_link_is_named_and_not_counted(seed, step_s, from_h, hours):
    truth = home(seed, step_s)
    assert judge(table(truth), truth, **KNOWN).warnings == ""
    log, stuck = table(truth), truth.time_s // 3600 - from_h
    stuck = (stuck >= 0) & (stuck < hours)
    log.iloc[stuck, 1:] = log.iloc[stuck.argmax(), 1:].values
    found = judge(log, truth, **KNOWN)
    assert "stand still from row" in found.warnings
    assert found.coverage > 0.9


@pytest.mark.parametrize(("seed", "step_s"), [(0, 60), (1, 10), (2, 300)])
def test_a_coarse_voltage_is_named_and_trusted_less(seed, step_s):
    truth = home(seed, step_s)
    found = judge(table(truth, digits=1), truth)
    assert "steps of 25 mV" in found.warnings
    assert found.coverage > 0.9
    assert found.rmse < 0.06


def test_a_voltage_that_no_soc_explains_widens_the_band_and_is_named(monkeypatch):
    """The samples outside the band come before the fault, as this cell has no diffusion lag."""
    truth = home(0, 30, days=2)
    faulty = (truth.time_s > 80_000) & (truth.time_s < 90_000)
    truth.voltage[faulty] -= 0.2
    found = judge(table(truth, digits=3), truth, **KNOWN)
    assert "no SOC explains the voltage from 8" in found.warnings
    assert "curve" not in found.warnings
    std = found.trace.soc_std.values
    assert np.median(std[faulty]) > 0.1 > 2 * std[-1]
    assert (abs(found.trace.soc.values - truth.soc) < 2 * std)[faulty].all()
    assert found.rmse < 0.025
    assert found.coverage > 0.8
    monkeypatch.setitem(ESTIMATOR.constants, "lag_soc", 0.0)
    assert judge(table(truth, digits=3), truth, **KNOWN).coverage > 0.85
