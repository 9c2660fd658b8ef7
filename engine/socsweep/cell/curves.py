"""Lay a curve on the even nodes that estimators use."""

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.reading.curves.ocv_table import BRANCHES, ROOM_C, TEMPERATURE, interpolate


def _laid(curve: xr.Dataset, segments: int) -> tuple[np.ndarray, float]:
    nodes = np.linspace(0, 1, segments + 1)
    known = {
        name: interpolate(curve.soc.values, curve[name].values, nodes)
        for name in BRANCHES
        if name in curve
    }
    if {"discharge_v", "charge_v"} <= set(known):
        return np.column_stack([known["discharge_v"], known["charge_v"]]), np.nan
    name = next(iter(known))
    place = {"discharge_v": 0.0, "ocv_v": 0.5, "charge_v": 1.0}[name]
    return np.column_stack([known[name]] * 2), place


def even_branches(curve: xr.Dataset, segments: int) -> tuple[np.ndarray, float]:
    """Return voltages [node, (discharge, charge)], and the `lone_place` that kernels take.

    Of curves at several temperatures, it takes the one nearest room temperature.
    """
    if TEMPERATURE in curve.dims:
        curve = curve.sel({TEMPERATURE: ROOM_C}, method="nearest")
    return _laid(curve, segments)


def family_of(curve: xr.Dataset, segments: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the fields of a `Family`, as changes from what `even_branches` returns."""
    if TEMPERATURE not in curve.dims:
        stated_c = float(curve.attrs.get(TEMPERATURE, ROOM_C))
        return np.array([stated_c]), np.zeros((1, segments + 1, 2)), stated_c
    degrees = curve[TEMPERATURE].values.astype(float)
    each = [_laid(curve.sel({TEMPERATURE: value}), segments)[0] for value in degrees]
    own_c = float(curve[TEMPERATURE].sel({TEMPERATURE: ROOM_C}, method="nearest"))
    return degrees, np.array(each) - even_branches(curve, segments)[0], own_c


def capacity_of(curve: xr.Dataset, given_ah: float | None, key: str) -> float:
    capacity_ah = given_ah or curve.attrs.get("capacity_ah")
    if capacity_ah is None:
        raise SocsweepError(f"the curve does not state a capacity. Give {key}.")
    return float(capacity_ah)
