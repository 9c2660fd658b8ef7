"""Lay a curve on the even nodes that estimators use."""

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.reading.curves import BRANCHES, interpolate


def even_branches(curve: xr.Dataset, segments: int) -> tuple[np.ndarray, float]:
    """Return voltages [node, (discharge, charge)], and the `lone_place` that kernels take."""
    nodes = np.linspace(0, 1, segments + 1)
    known = {
        name: interpolate(curve.soc.values, curve[name].values, nodes)
        for name in BRANCHES
        if name in curve
    }
    if {"discharge_v", "charge_v"} <= set(known):
        return np.column_stack([known["discharge_v"], known["charge_v"]]), np.nan
    name = next(iter(known))
    return np.column_stack([known[name]] * 2), {"discharge_v": 0.0, "ocv_v": 0.5, "charge_v": 1.0}[
        name
    ]


def capacity_of(curve: xr.Dataset, given_ah: float | None, key: str) -> float:
    capacity_ah = given_ah or curve.attrs.get("capacity_ah")
    if capacity_ah is None:
        raise SocsweepError(f"the curve does not state a capacity. Give {key}.")
    return float(capacity_ah)
