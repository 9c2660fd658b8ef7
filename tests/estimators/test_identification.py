"""The default ARLS and filters on a Thevenin cell that shares no code with the product's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import socsweep

R0, RP, CAPACITY_AH, NOISE_V = 0.07, 0.03, 1.1, 1.5e-3
CYCLES = ("DST", "US06", "FUDS")
KALMAN = ("ekf", "ukf", "bias_ekf", "ammkf")
SOC = np.linspace(0, 1, 201)
LFP_LIKE = 3.29 + 0.03 * SOC + 0.018 * np.tanh((SOC - 0.72) / 0.04) - 0.5 * np.exp(-SOC / 0.09)


def thevenin(current, volts, tau_s, *, step_s=1.0, start=0.9, r0=R0, seed=0):
    """Return the log from where the SOC falls to `start`, so with some polarisation, to 3 %."""
    soc, up, kept = np.ones(len(current)), np.zeros(len(current)), np.exp(-step_s / tau_s)
    for k, amps in enumerate(current[:-1]):
        soc[k + 1] = soc[k] - amps * step_s / 3600 / CAPACITY_AH
        up[k + 1] = kept * up[k] + (1 - kept) * RP * amps
    noise = np.random.default_rng(seed).normal(0, NOISE_V, len(current))
    voltage = np.interp(soc, SOC, volts) - up - r0 * current + noise
    columns = {"current_a": current, "voltage_v": voltage, "soc_ref": soc}
    log = xr.Dataset(
        {name: ("time", values) for name, values in columns.items()},
        {"time": step_s * np.arange(len(current))},
    )
    return log.isel(time=slice(np.argmax(soc <= start), np.argmax(soc < 0.03) or None))


def estimate(log, volts, error=0.0, estimator="ekf", **settings):
    curve = xr.Dataset({"ocv_v": ("soc", volts)}, {"soc": SOC}, {"capacity_ah": CAPACITY_AH})
    soc0 = min(float(log.soc_ref[0]) + error, 1)
    return socsweep.estimate(log, curve, soc0=soc0, estimator=estimator, details=True, **settings)


def circuit(trace):
    """Return R0, Rp and τ at each sample."""
    return np.array([trace.r0_ohm, trace.rp_ohm, trace.rp_ohm * trace.cp_f]).T


def assert_identifies(trace, tau_s, r0=R0):
    found = circuit(trace)
    for estimated in (np.median(found[len(found) // 4 :], axis=0), found[-1]):
        assert estimated[0] == pytest.approx(r0, rel=0.05)
        assert estimated[1:] == pytest.approx([RP, tau_s], rel=0.25)


def pulses(seconds=5000):
    return np.repeat(np.random.default_rng(1).uniform(-1.4, 2.6, seconds // 20), 20)


@pytest.fixture(scope="module")
def calce(data):
    """CALCE's drive currents, and the mean of its branches."""
    folder = data / "calce_a123"
    currents = {
        name: -pd.read_csv(folder / f"{name}_25C.csv")["Current / A"].values for name in CYCLES
    }
    curve = socsweep.read_ocv(folder / "curve_25C.csv")
    return currents, np.interp(SOC, curve.soc, (curve.discharge_v + curve.charge_v) / 2)


@pytest.mark.parametrize("tau_s", [10, 30, 100])
@pytest.mark.parametrize("cycle", CYCLES)
def test_arls_finds_the_circuit_under_a_measured_current(calce, cycle, tau_s):
    currents, volts = calce
    for start in (1, 0.8):
        assert_identifies(
            estimate(thevenin(currents[cycle], volts, tau_s, start=start), volts), tau_s
        )


def test_the_ekf_converges_on_the_right_curve_and_not_on_a_wrong_one(calce):
    currents, volts = calce
    logs = [
        thevenin(current, volts, tau_s, start=start, seed=tau_s)
        for current in currents.values()
        for tau_s in (10, 30, 100)
        for start in (0.9, 0.8, 0.7, 0.6, 0.5)
    ]
    errors = (-0.2, -0.1, 0.1, 0.2)
    right = [estimate(log, volts, error).attrs["rmse"] for log in logs for error in errors]
    assert np.mean(right) < 0.04
    assert np.mean([estimate(log, volts - 0.02, 0.1).attrs["rmse"] for log in logs]) > 0.1


@pytest.mark.parametrize("step_s", [0.1, 1, 5])
@pytest.mark.parametrize("tau_s", [10, 30, 100])
def test_arls_finds_the_circuit_at_any_sample_rate(step_s, tau_s):
    current = pulses()[(np.arange(5000 / step_s) * step_s + 1e-6).astype(int)]
    assert_identifies(estimate(thevenin(current, LFP_LIKE, tau_s, step_s=step_s), LFP_LIKE), tau_s)


def test_noise_hides_the_polarisation_from_arls_as_printed():
    r0, rp, tau_s = circuit(estimate(thevenin(pulses(), LFP_LIKE, 30), LFP_LIKE, arls_filter_s=0))[
        -1
    ]
    assert r0 == pytest.approx(R0, rel=0.05)
    assert rp < RP / 3
    assert tau_s < 30 / 3


@pytest.mark.filterwarnings("ignore:.*count as missing")
def test_arls_bridges_missing_voltages_and_lost_rows():
    log, rng = thevenin(pulses(), LFP_LIKE, 30), np.random.default_rng(0)
    log.voltage_v[:50] = log.voltage_v[900:1200] = np.nan
    log.voltage_v[rng.random(log.sizes["time"]) < 0.05] = np.nan
    assert_identifies(estimate(log.isel(time=rng.random(log.sizes["time"]) > 0.02), LFP_LIKE), 30)


@pytest.fixture(scope="module")
def parked():
    """Two days of rest, with a noisy current sensor. The cell wakes up colder."""
    drive, rest = pulses(), np.zeros(48 * 3600)
    current = np.concatenate([drive[:2500], rest, drive[2500:]])
    r0 = np.where(np.arange(len(current)) < 2500 + len(rest), R0, 2 * R0)
    log = thevenin(current, LFP_LIKE, 30, r0=r0)
    log["current_a"] += np.random.default_rng(2).normal(0, 0.003, log.sizes["time"])
    return log


@pytest.mark.parametrize("name", KALMAN)
def test_two_days_of_rest_spoil_neither_the_circuit_nor_the_soc(parked, name):
    trace = estimate(parked, LFP_LIKE, estimator=name)
    for time_s, r0 in ((2499, R0), (2499 + 48 * 3600, R0), (trace.time[-1], 2 * R0)):
        (found,) = circuit(trace.sel(time=[time_s]))
        assert found == pytest.approx([r0, RP, 30], rel=0.1)
    assert abs(trace.soc - trace.soc_ref).sel(time=slice(2500, None)).max() < 0.05


def test_a_circuit_that_cannot_be_learnt_leaves_the_soc_uncertain():
    log = thevenin(np.full(4000, 0.55), LFP_LIKE, 30, start=0.85)
    assert estimate(log, LFP_LIKE, 0.1).attrs["coverage"] > 0.9
    assert estimate(log, LFP_LIKE, 0.1, r_circuit=0).attrs["coverage"] < 0.5
