"""A cell in plain Python, which shares no code with the product's."""

import math

import numpy as np
import pandas as pd
import xarray as xr

SOC = np.linspace(0, 1, 201)


def ocv_v(soc, step_at=0.72, offset_v=0.0):
    knees = 0.25 * np.exp((soc - 1) / 0.01) - 0.9 * np.exp(-soc / 0.03)
    steps = 0.018 * np.tanh((soc - step_at) / 0.04) + 0.03 * np.tanh((soc - 0.25) / 0.1)
    return 3.27 + 0.03 * soc + steps + knees + offset_v


def curve_of(half_gap_v=0.0, capacity_ah=2.0):
    volts = ocv_v(SOC)
    branches = {"discharge_v": volts - half_gap_v, "charge_v": volts + half_gap_v}
    named = branches if half_gap_v else {"ocv_v": volts}
    return xr.Dataset(
        {k: ("soc", v) for k, v in named.items()}, {"soc": SOC}, {"capacity_ah": capacity_ah}
    )


def pulses_a(seed, samples=5000, mean_a=1.0):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.uniform(-3, 3, samples), rng.integers(3, 25, samples))[:samples] + mean_a


def log_of(
    current_a,
    r0=0.04,
    pairs=((0.02, 35.0),),
    *,
    ocv=ocv_v,
    hysteresis_v=0.0,
    capacity_ah=2.0,
    soc=1.0,
    noise_v=1e-3,
    factor=1.0,
):
    """`factor` scales every resistance, and may change along the log."""
    held, side, rows = [0.0] * len(pairs), 1.0, []
    for amps, scale in zip(current_a, np.broadcast_to(factor, len(current_a)), strict=True):
        drop_v = scale * (r0 * amps + sum(r * x for (r, _), x in zip(pairs, held, strict=True)))
        rows.append((amps, ocv(soc) + hysteresis_v * side - drop_v, soc))
        held = [
            amps + (x - amps) * math.exp(-1 / tau) for (_, tau), x in zip(pairs, held, strict=True)
        ]
        soc -= amps / 3600 / capacity_ah
        side = min(max(side - amps / 3600 / capacity_ah / 0.06, -1), 1)
    log = pd.DataFrame(rows, columns=["current_a", "voltage_v", "soc_ref"]).rename_axis("time_s")
    log["voltage_v"] += np.random.default_rng(0).normal(0, noise_v, len(log))
    return log.reset_index()


def mean_v(curve, soc):
    return np.interp(soc, curve.soc, sum(curve.values()) / len(curve))
