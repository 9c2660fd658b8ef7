"""The parts of socbank against matrix algebra and closed forms."""

import numpy as np
import pytest

import socsweep
from socsweep.estimators.socbank import hypothesis
from socsweep.estimators.socbank.hypothesis import DRIFT, ERROR, R0, R1, R2, SOC, TRANSIENT, Motion
from socsweep.lanes.buffers import Buffers, floats, numba_type
from socsweep.lanes.jit import inlined, specialise

kernel = None


def apply(bank, values):
    kernel(bank, values)


@inlined
def one_window(bank, v):
    x, p = bank.x[0], bank.p[0]
    hypothesis.advance(x, p, Motion(v[0], 0.5, v[1], v[2], v[3], v[4]))
    hypothesis.observe(
        x, p, bank.ph, (v[5], 0 * v[5], v[6], v[7], v[8], v[9], v[10], v[11]), v[12], v[13]
    )


def test_a_hypothesis_is_a_kalman_filter_that_discounts_surprises():
    buffers, rng = Buffers("float64", 4), np.random.default_rng(0)
    bank, values = hypothesis.allocate_hypotheses(buffers, 1), buffers.lanes(14)
    v, roots, means = floats(values), rng.normal(size=(4, 8, 8)) / 8, rng.uniform(0, 0.3, (4, 8))
    v[:] = rng.uniform(0, 0.3, v.shape)
    v[12] = [0.2, 0.3, 5, -5]
    covariances = roots @ roots.transpose(0, 2, 1)
    floats(bank.x)[0], floats(bank.p)[0] = means.T, covariances.transpose(1, 2, 0)
    signature = (numba_type(bank), numba_type(values))
    specialise(apply, {"kernel": one_window}, signature).compile(signature)(bank, values)

    for lane, (x, P, own) in enumerate(zip(means, covariances, v.T, strict=True)):
        F, Q = np.eye(8), np.zeros(8)
        F[SOC, DRIFT], F[ERROR, ERROR], F[TRANSIENT, TRANSIENT] = 0.5, own[2], own[3]
        Q[[SOC, R0, R1, R2]] = own[1], own[0] * (0.05 * x[R0]) ** 2, *(own[4] * x[[R1, R2]] ** 2)
        x, P = F @ x + own[0] * np.eye(8)[SOC], F @ P @ F.T + np.diag(Q)
        H = np.array([own[5], 0, *own[6:12]])
        innovation, S = own[12] - H[2:] @ x[2:], H @ P @ H + own[13]
        K = P @ H / max(S, (S + innovation**2) / 2)
        np.testing.assert_allclose(floats(bank.x)[0, :, lane], x + K * innovation, atol=1e-14)
        np.testing.assert_allclose(
            np.triu(floats(bank.p)[0, :, :, lane]), np.triu(P - np.outer(K, H @ P)), atol=1e-14
        )


def test_without_voltages_it_counts_charge_by_the_trapezoid_rule(log, curve):
    blind = log.assign(voltage_v=log.voltage_v.where(log.time > 800)).assign_attrs(notes="")
    soc = socsweep.estimate(blind, curve, capacity_ah=1, soc0=0.85).soc.sel(time=800)
    assert soc == pytest.approx(0.85 - log.current_a.sel(time=slice(800)).integrate("time") / 3600)


@pytest.mark.parametrize("branch", ["discharge_v", "charge_v"])
def test_either_branch_alone_is_enough(branch):
    log, curve = socsweep.simulate("urban")
    trace = socsweep.estimate(log.isel(time=slice(1500, None)), curve[[branch]], soc0=0.6)
    assert trace.attrs["mae"] < 0.06
    assert abs(trace.attrs["final_error"]) < 0.03


def test_its_doubt_shrinks_once_the_curve_has_a_step():
    log, curve = socsweep.simulate("discharge")
    trace = socsweep.estimate(log.isel(time=slice(2900, None)), curve, soc0=0.6)
    on_plateau, after_step = (
        trace.soc_std.where(trace.soc_ref < soc, drop=True)[0] for soc in (0.55, 0.25)
    )
    assert after_step < on_plateau / 2
