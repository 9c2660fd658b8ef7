"""socbank's update, combining and mixing, against plain NumPy."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

import plain_socbank as plain
import socsweep
from known_cell import SOC, curve_of, log_of, pulses_a
from socsweep.estimators.socbank import ESTIMATOR
from socsweep.runs.settings import default_settings

CONSTANTS = SimpleNamespace(**default_settings(ESTIMATOR, "textbook"), **ESTIMATOR.constants)
CURVE = curve_of(half_gap_v=0.015)
MIDDLE = make_interp_spline(SOC, (CURVE.discharge_v + CURVE.charge_v) / 2, k=1)


@pytest.fixture(scope="module")
def windows():
    """For each of 60 windows: the state after it, and the hypotheses by plain NumPy."""
    log = log_of(pulses_a(0, 2400, mean_a=3), soc=0.85, hysteresis_v=0.01)
    tracker, states = socsweep.Tracker(CURVE, soc0=0.7, window_s=30), {}
    for row in log.itertuples():
        tracker.update(float(row.time_s), row.current_a, row.voltage_v, 25.0)
        if (
            row.Index > 600
            and (state := tracker.__getstate__().arrays)["state.gathered.seconds"] == 0
        ):
            states[row.Index] = state
    found = []
    for first, last in itertools.pairwise(states):
        rows = log.loc[first + 1 : last]
        readings = rows.current_a.values / 2, rows.voltage_v.values
        window = plain.window_of(states[first], states[last], *readings)
        before = plain.hypotheses(states[first])
        found.append(
            (states[last], plain.updated(before, window, CONSTANTS, MIDDLE, lambda _: 0.015))
        )
    return found


def assert_same(bank, expected, least_weight=0):
    for ours, theirs in zip(bank, expected, strict=True):
        if theirs.weight > least_weight:
            scale = np.sqrt(np.diag(theirs.P))
            assert np.log(ours.weight) == pytest.approx(np.log(theirs.weight), abs=1e-6)
            np.testing.assert_allclose((ours.x - theirs.x) / scale, 0, atol=1e-6)
            yield (ours.P - theirs.P) / np.outer(scale, scale)


def test_the_update(windows):
    unmixed = [(state, bank) for state, bank in windows if state["state.clocks.unmixed_s"]]
    assert len(unmixed) > 40
    for state, expected in unmixed:
        np.testing.assert_allclose([*assert_same(plain.hypotheses(state), expected)], 0, atol=1e-6)


def test_the_combined_estimate(windows):
    for state, bank in windows:
        _, x, P = plain.combined(bank, CONSTANTS, state["scratch.signs.resolution_v"].item())
        np.testing.assert_allclose(state["scratch.belief.x.lanes"][0, :, 0], x[:3], atol=1e-8)
        ours = state["scratch.belief.p.lanes"][0, ..., 0]
        np.testing.assert_allclose(ours, P[np.triu_indices(3)], rtol=1e-5, atol=1e-14)


def test_the_mixing(windows):
    """Unlikely hypotheses are reinitialised, and a jump adds to the sensor's variances."""
    mixings = [(state, bank) for state, bank in windows if not state["state.clocks.unmixed_s"]]
    assert len(mixings) >= 5
    for state, bank in mixings:
        origin = state["state.turned"] + state["state.past.charge.net"]
        expected = plain.mixed(bank, origin, CONSTANTS)
        excess = np.array([*assert_same(plain.hypotheses(state), expected, np.exp(-30))])
        sensor = [plain.DRIFT, plain.GAIN]
        assert (excess[:, sensor, sensor] > -1e-6).all()
        excess[:, sensor, sensor] = 0
        np.testing.assert_allclose(excess, 0, atol=1e-6)
