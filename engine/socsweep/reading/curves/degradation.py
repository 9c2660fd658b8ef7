"""Two modes of ageing, and how much of each a fresh and an aged curve show.

A curve's steps are the graphite's stages, which lie at fixed shares of the graphite's capacity.
Lithium loss shortens the cell's range, and leaves the steps at their charge from empty. Graphite
loss draws them towards empty, and leaves the range.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError, naming, warn
from socsweep.quantities import MOST_LOSS
from socsweep.reading.curves.ocv_table import (
    ROOM_C,
    SAME_K,
    TEMPERATURE,
    interpolate,
    read_ocv,
)
from socsweep.reading.formats.sources import Source

JUDGED_SOC = np.linspace(0.1, 0.9, 321)  # on the knees, a trifle of SOC is tens of millivolts

_TOP_KNEE = 0.9  # the SOC above which the curve is the other electrode's, and stays at full
_TRIED_LOSSES = np.arange(-200, 1000 * MOST_LOSS + 1) / 1000
_HEIGHT_WEIGHT = 0.3
_UNEXPLAINED_V = 0.008
_CAPACITY_SCATTER = 0.03  # between two slow tests, or two specimens
_TOLD_WITHIN = 0.05  # a graphite loss this far from the best should fit clearly worse


def stretch_of(capacity_share: Any, graphite_loss: Any) -> Any:
    """Return the fresh curve's SOC at a step, over the aged curve's."""
    return capacity_share / (1 - graphite_loss)


def stretched_v(soc: np.ndarray, fresh_v: np.ndarray, at: np.ndarray, stretch: float) -> np.ndarray:
    """Read an aged curve at the SOCs `at`, given the fresh one as `fresh_v[..., soc]`."""
    below_v = interpolate(soc, fresh_v, np.minimum(at * stretch, _TOP_KNEE))
    above_v = interpolate(soc, fresh_v, np.maximum(at, _TOP_KNEE))
    return np.asarray(below_v + (above_v - interpolate(soc, fresh_v, np.array([_TOP_KNEE]))))


class Compared(NamedTuple):
    """Two curves at one temperature, with the branches that they have in common."""

    fresh: xr.Dataset
    aged: xr.Dataset


def _stated_c(curve: xr.Dataset) -> np.ndarray:
    stated = curve[TEMPERATURE] if TEMPERATURE in curve.dims else curve.attrs.get(TEMPERATURE, ())
    return np.ravel(stated).astype(float)


def _nearest(curve: xr.Dataset, degrees: float) -> xr.Dataset:
    if TEMPERATURE not in curve.dims:
        return curve
    one = curve.sel({TEMPERATURE: degrees}, method="nearest")
    return one.drop_vars(TEMPERATURE).assign_attrs({TEMPERATURE: float(one[TEMPERATURE])})


def _mean_of_branches(curve: xr.Dataset) -> xr.Dataset:
    if set(curve) != {"discharge_v", "charge_v"}:
        return curve
    return xr.Dataset({"ocv_v": (curve.discharge_v + curve.charge_v) / 2}, attrs=curve.attrs)


def compared(fresh: xr.Dataset, aged: xr.Dataset) -> Compared:
    aged = _nearest(aged, min(_stated_c(fresh), key=lambda at: abs(at - ROOM_C), default=ROOM_C))
    fresh = _nearest(fresh, aged.attrs.get(TEMPERATURE, ROOM_C))
    if not set(fresh) & set(aged):
        fresh, aged = _mean_of_branches(fresh), _mean_of_branches(aged)
    common = [name for name in fresh if name in aged]
    if not common:
        raise SocsweepError(
            f"the fresh curve has {next(iter(fresh))}, and the aged one {next(iter(aged))}. Give "
            "both the same branch, as the gap between two would pass for ageing."
        )
    return Compared(fresh[common], aged[common])


def _read(source: Source, which: str) -> xr.Dataset:
    with naming(f"the {which} curve"):
        curve = read_ocv(source)
        if not curve.attrs.get("capacity_ah", 0) > 0:
            raise SocsweepError(
                "it states no capacity, which the lithium loss comes from. Give it a column "
                "capacity_ah, or make it from its slow test with `socsweep ocv`."
            )
        low, high = curve.soc.values[[0, -1]]
        if low > JUDGED_SOC[0] or high < JUDGED_SOC[-1]:
            raise SocsweepError(f"it covers SOC {low:g} to {high:g}, and 0.1 to 0.9 is needed.")
    return curve


def _lithium_loss(fresh_ah: float, aged_ah: float) -> float:
    loss = 1 - aged_ah / fresh_ah
    capacities = f"the aged curve has {aged_ah:.4g} Ah, and the fresh one {fresh_ah:.4g} Ah"
    if loss < -_CAPACITY_SCATTER:
        raise SocsweepError(f"{capacities}. Give the fresh one first, and check the units.")
    if loss > MOST_LOSS:
        raise SocsweepError(
            f"{capacities}. Are they one kind of cell? A loss over {MOST_LOSS:g} is not modelled."
        )
    return max(loss, 0.0)


def _volts(curve: xr.Dataset) -> np.ndarray:
    """Return [branch, soc]."""
    return np.array([branch.values for branch in curve.values()])


def errors_v(curves: Compared, stretch: float) -> np.ndarray:
    """Return the stretched fresh curve less the aged one, as [branch, `JUDGED_SOC`]."""
    fresh, aged = curves
    measured_v = interpolate(aged.soc.values, _volts(aged), JUDGED_SOC)
    return stretched_v(fresh.soc.values, _volts(fresh), JUDGED_SOC, stretch) - measured_v


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _misfit_v(errors: np.ndarray) -> float:
    """An aged cell's slow test has more polarisation, so the branches' heights count for less."""
    heights = errors.mean(axis=1, keepdims=True)
    return float(np.hypot(_rms(errors - heights), _HEIGHT_WEIGHT * _rms(heights)))


def _doubts(curves: Compared, misfits_v: np.ndarray, errors: np.ndarray) -> list[str]:
    doubts = []
    degrees = np.concatenate([_stated_c(curve) for curve in curves])
    if len(degrees) == 2 and np.ptp(degrees) > SAME_K:
        doubts.append(
            f"the curves are for {degrees[0]:g} and {degrees[1]:g} °C, and that difference counts "
            "as ageing"
        )
    best = _TRIED_LOSSES[misfits_v.argmin()]
    unexplained = "the two losses do not explain the aged curve"
    if _rms(errors) > _UNEXPLAINED_V:
        doubts.append(
            f"{unexplained}, which lies {1000 * _rms(errors):.0f} mV RMS from theirs. Its test may "
            "have been faster or colder, its resistance may have grown, or it has lost LFP too"
        )
    elif best < -_TOLD_WITHIN:
        doubts.append(
            f"{unexplained}, whose steps lie further from empty than the fresh one's. Its test "
            "may have ended before full"
        )
    elif best == _TRIED_LOSSES[-1]:
        doubts.append(f"{unexplained}, which needs a graphite loss over {MOST_LOSS:g}")
    is_far = np.abs(_TRIED_LOSSES - best) > _TOLD_WITHIN
    if misfits_v[is_far].min() < 1.02 * misfits_v.min():
        doubts.append("the curves' steps are too faint to tell the graphite loss within 5 points")
    return doubts


def degradation(fresh_curve: Source, aged_curve: Source) -> xr.Dataset:
    """Find the lithium and the graphite that a cell has lost, from two slow tests' curves.

    It warns if the two losses do not explain the aged curve. `plots.degradation` draws the match.

    Args:
        fresh_curve, aged_curve: What `ocv_from_tests` or `read_ocv` returns, or anything that the
            latter reads. Each must state its capacity, and has one branch or two.

    Returns:
        The fresh curve, aged by the two losses. Its attributes are `lithium_loss` and
        `graphite_loss`, which `simulate` and sweeps take, the aged `capacity_ah`, and `error_mv`,
        which is the RMS difference from the aged curve from 10 to 90 % SOC.
    """
    fresh, aged = _read(fresh_curve, "fresh"), _read(aged_curve, "aged")
    lithium_loss = _lithium_loss(fresh.attrs["capacity_ah"], aged.attrs["capacity_ah"])
    curves = compared(fresh, aged)
    stretches = stretch_of(1 - lithium_loss, _TRIED_LOSSES)
    misfits_v = np.array([_misfit_v(errors_v(curves, stretch)) for stretch in stretches])
    best = np.where(_TRIED_LOSSES >= 0, misfits_v, np.inf).argmin()
    errors = errors_v(curves, stretches[best])
    for doubt in _doubts(curves, misfits_v, errors):
        warn(doubt)
    soc = np.union1d(np.linspace(0, 1, 401).round(6), fresh.soc.values[fresh.soc > _TOP_KNEE])
    matched = xr.Dataset(coords={"soc": soc})
    for name, branch in fresh.items():
        volts = stretched_v(fresh.soc.values, branch.values, soc, stretches[best])
        matched[name] = branch.dims, volts, {"units": "V"}
    if TEMPERATURE in fresh.dims:
        matched.coords[TEMPERATURE] = fresh[TEMPERATURE]
    stated = {TEMPERATURE: fresh.attrs[TEMPERATURE]} if TEMPERATURE in fresh.attrs else {}
    return matched.assign_attrs(
        stated,
        capacity_ah=aged.attrs["capacity_ah"],
        lithium_loss=lithium_loss,
        graphite_loss=float(_TRIED_LOSSES[best]),
        error_mv=1000 * _rms(errors),
    )
