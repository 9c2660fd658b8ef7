"""Make an OCV-SOC table from slow charge and discharge tests."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import isotonic_regression
from scipy.signal import savgol_filter

from socsweep.checks import checked
from socsweep.errors import SocsweepError, naming, warn
from socsweep.reading.curves.ocv_table import SAME_K, joined
from socsweep.reading.formats.sources import Source
from socsweep.reading.logs import read_log
from socsweep.reading.timing.gaps import counted_ah

_SOC = np.linspace(0, 1, 201)
_PLATEAU = (_SOC >= 0.1) & (_SOC <= 0.95)
_LEAST_SLOPE_V = 0.004
_RESTING = 0.1  # of the usual current
_SHORTEST_H = 1.5
_SLOW_H = 8
_HOTTEST_C = 60  # a logged temperature beyond this, either way, is a broken sensor's
_THROUGHPUT_MISMATCH = 0.05
_FLAT_V = 0.05  # from SOC 0.4 to 0.6
_LEAST_KNEE_V = 0.02  # over the last twentieth of a branch


def _passes(log: xr.Dataset, sign: int) -> Iterator[xr.Dataset]:
    """Yield each stretch in one direction, with its pauses inside it."""
    current, steps = log.current_a.values, np.gradient(log.time.values)
    flowing = np.abs(current) > 1e-3 * np.abs(current).max()
    if not flowing.any():
        return
    usual = np.quantile(
        np.abs(current[flowing]), 0.5, weights=steps[flowing], method="inverted_cdf"
    )
    loaded = np.flatnonzero(np.abs(current) > _RESTING * usual)
    turns = np.flatnonzero(np.diff(np.sign(current[loaded]))) + 1
    for first, end in pairwise([0, *turns, len(loaded)]):
        if np.sign(current[loaded[first]]) == sign and end - first >= 10:
            stretch = log.isel(time=slice(loaded[first], loaded[end - 1] + 1))
            under_load = np.isin(np.arange(loaded[first], loaded[end - 1] + 1), loaded)
            stretch = stretch.assign(moved_ah=("time", sign * counted_ah(stretch)))
            yield stretch.isel(time=under_load & ~np.isnan(stretch.voltage_v.values))


def _hours(stretch: xr.Dataset) -> float:
    """Return how long the stretch's charge takes at its usual current."""
    if not stretch.sizes["time"]:
        return 0.0
    return float(stretch.moved_ah[-1] / np.median(np.abs(stretch.current_a)))


def _smooth(soc: np.ndarray, volts: np.ndarray) -> np.ndarray:
    """Average over each node's share of SOC, smooth the plateau, and make it rise throughout."""
    fine = np.linspace(0, 1, 100 * (len(_SOC) - 1) + 1)
    area = cumulative_trapezoid(np.interp(fine, soc, volts), fine, initial=0)
    edges = (_SOC[1:] + _SOC[:-1]) / 2
    means = np.concatenate(
        [volts[:1], np.diff(np.interp(edges, fine, area)) / np.diff(edges), volts[-1:]]
    )
    means[_PLATEAU] = savgol_filter(means[_PLATEAU], 7, 2)
    return np.asarray(isotonic_regression(means - _LEAST_SLOPE_V * _SOC).x + _LEAST_SLOPE_V * _SOC)


def _check_ends(volts: np.ndarray, direction: str) -> None:
    """Every chemistry's voltage plunges near empty, and a plateau's soars near full too."""
    middle = volts[_SOC == 0.6][0] - volts[_SOC == 0.4][0]
    is_flat = middle < _FLAT_V
    rises = {"empty": volts[10] - volts[0], "full": volts[-1] - volts[-11] if is_flat else np.inf}
    for end, rise in rises.items():
        if rise < _LEAST_KNEE_V:
            happened = "stops" if (end == "empty") == (direction == "discharge") else "starts"
            end_v = volts[0 if end == "empty" else -1]
            warn(
                f"the {direction} {happened} on the plateau, at {end_v:.3f} V, so the cell was not "
                f"{end}. The capacity is then too small, and the SOC scale wrong"
            )


def _from_logs(logs: Sequence[xr.Dataset]) -> xr.Dataset:
    branches, moved = {}, {}
    for direction, sign in (("discharge", 1), ("charge", -1)):
        longest = max(
            (stretch for log in logs for stretch in _passes(log, sign)), key=_hours, default=None
        )
        if longest is None or _hours(longest) < _SHORTEST_H:
            continue
        if _hours(longest) < _SLOW_H:
            warn(
                f"the {direction} took only {_hours(longest):.1f} h, so its branch includes a "
                "large voltage drop"
            )
        moved[direction] = float(longest.moved_ah[-1])
        share, volts = longest.moved_ah.values / moved[direction], longest.voltage_v.values
        soc = 1 - share if sign > 0 else share
        branches[f"{direction}_v"] = ("soc", _smooth(soc[::-sign], volts[::-sign]))
        _check_ends(branches[f"{direction}_v"][1], direction)
    if not moved:
        raise SocsweepError(
            f"found no charge or discharge of at least {_SHORTEST_H} h. A curve needs a slow test."
        )
    if len(moved) == 1:
        warn(f"found only a slow {next(iter(moved))}, so the curve has one branch")
    elif abs(moved["charge"] / moved["discharge"] - 1) > _THROUGHPUT_MISMATCH:
        warn(
            f"the discharge moved {moved['discharge']:.4g} Ah but the charge {moved['charge']:.4g} "
            "Ah; is one of them partial?"
        )
    return xr.Dataset(branches, {"soc": _SOC}, {"capacity_ah": next(iter(moved.values()))})


def _directions(logs: Sequence[xr.Dataset]) -> set[int]:
    """Return the signs of the current in which these logs have a slow pass."""
    return {
        sign
        for sign in (1, -1)
        if any(_hours(stretch) >= _SHORTEST_H for log in logs for stretch in _passes(log, sign))
    }


def _by_temperature(logs: list[xr.Dataset], degrees: np.ndarray) -> dict[float, list[xr.Dataset]]:
    order = np.argsort(degrees, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(degrees[order]) >= SAME_K) + 1)
    return {round(float(degrees[group].mean()), 1): [logs[i] for i in group] for group in groups}


def _logged_groups(logs: list[xr.Dataset]) -> dict[float, list[xr.Dataset]]:
    """Group tests by their logged temperatures, if each group then has the same branches."""
    degrees = np.array(
        [float(log.get("temperature_c", xr.DataArray(np.nan)).median()) for log in logs]
    )
    if not logs or not np.all(np.abs(degrees) < _HOTTEST_C):
        return {}
    groups = _by_temperature(logs, degrees)
    found = [_directions(group) for group in groups.values()]
    if any(directions != found[0] for directions in found):
        warn(
            f"the tests were made at {degrees.min():.0f} to {degrees.max():.0f} °C, but not each "
            "branch at each temperature, so they make one curve"
        )
        return {}
    return groups


def ocv_from_tests(*tests: Source, temperatures_c: Sequence[float] | None = None) -> xr.Dataset:
    """Return a curve with both branches, each scaled to its own throughput.

    Args:
        *tests: Logs of slow tests. The longest discharge and charge are used, and the capacity is
            that of the discharge. Tests at several temperatures give a curve at each.
        temperatures_c: One for each test, in place of the logged ones.
    """
    logs, stated = (
        [read_log(test) for test in tests],
        checked(list[float] | None, temperatures_c, "temperatures_c"),
    )
    if stated is not None and len(stated) != len(logs):
        raise SocsweepError(f"there are {len(logs)} tests, but {len(stated)} temperatures.")
    groups = _by_temperature(logs, np.array(stated)) if stated else _logged_groups(logs)
    if len(groups) < 2:
        return joined(dict.fromkeys(groups, _from_logs(logs))) if groups else _from_logs(logs)
    curves = {}
    for degrees, group in groups.items():
        with naming(f"at {degrees:g} °C"):
            curves[degrees] = _from_logs(group)
    return joined(curves)
