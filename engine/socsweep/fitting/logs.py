"""Give each log an SOC and a temperature, and refuse those that cannot give a cell."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from socsweep.cell.curves import even_branches
from socsweep.cell.loads import held_current_a
from socsweep.errors import SocsweepError, warn
from socsweep.estimators.curve import SEGMENTS
from socsweep.fitting import reference
from socsweep.reading.curves.mismatch import mismatch_warning
from socsweep.reading.timing.gaps import counted_ah
from socsweep.runs.single import estimate

FROM_SMOOTHER = "the smoother"

_LEAST_SAMPLES = 200
_LEAST_STEPS = 5  # of the current, each counted by its square over the largest one's
_LEAST_T = 10  # the t statistic of the voltage's response to them
_SOC_LIMITS = (-0.06, 1.06)
_CAPACITY_SHARES = (0.6, 1.4)
_LEAST_SWING = 0.15  # of SOC, for a log to tell the capacity
_PIECES = 30


@dataclass(frozen=True)
class Log:
    name: str
    time_s: np.ndarray
    current_a: np.ndarray
    held_a: np.ndarray  # from each sample to the next
    voltage_v: np.ndarray
    temperature_c: np.ndarray
    soc: np.ndarray
    soc_source: str
    has_temperature: bool
    capacity_share: float | None  # by which the count follows the SOC, if the log tells

    @property
    def shows_resistance(self) -> bool:
        """Tell whether the current steps often enough, and the voltage answers it."""
        known = ~np.isnan(self.voltage_v)
        steps_a, steps_v = np.diff(self.current_a[known]), np.diff(self.voltage_v[known])
        if not steps_a.any() or not steps_v.any():
            return False
        correlation = -(steps_a @ steps_v) / np.sqrt((steps_a @ steps_a) * (steps_v @ steps_v))
        is_answered = correlation * np.sqrt(len(steps_a)) > _LEAST_T
        return bool(is_answered and steps_a @ steps_a >= _LEAST_STEPS * np.max(steps_a**2))


def _filled(time_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    return np.interp(time_s, time_s[known], values[known])


def _has(log: xr.Dataset, name: str) -> bool:
    return name in log and bool(log[name].notnull().any())


def _soc_of(
    name: str, log: xr.Dataset, curve: xr.Dataset, capacity_ah: float, soc0: float | None
) -> tuple[np.ndarray, str]:
    drawn = counted_ah(log) / capacity_ah

    @functools.cache
    def smoothed() -> xr.Dataset:
        no_guess = {"soc0": 0.5, "start_reach": 1.0, "start_weight": 0.01}
        return estimate(log, curve, capacity_ah=capacity_ah, smooth=True, **no_guess)  # type: ignore[arg-type]

    fault = ""
    if _has(log, "soc_ref"):
        soc = _filled(log.time.values, log.soc_ref.values + drawn) - drawn
        fault = reference.fault_of(log, drawn)
        if not fault and reference.is_coarse(log):  # as a BMS's is
            fault = reference.disagreement(soc, smoothed())
        if not fault:
            return soc, "its reference"
        warn(f"{name}: its reference SOC is not used, as {fault}")
    if soc0 is None:
        trace = smoothed()
        doubt = 200 * float(trace.soc_std.mean())
        return trace.soc.values, f"{FROM_SMOOTHER}, to ± {doubt:.0f} points"
    soc = soc0 - drawn
    if soc.min() < _SOC_LIMITS[0] or soc.max() > _SOC_LIMITS[1]:
        unused = f" Its reference's column is of no use, as {fault}." if fault else ""
        raise SocsweepError(
            f"counted from soc0 = {soc0:g}, its SOC spans {soc.min():.2f} to {soc.max():.2f}. "
            f"Check soc0 and the capacity, or leave soc0 out.{unused}"
        )
    return soc, f"a count from {soc0:g}"


def _capacity_share(drawn: np.ndarray, soc: np.ndarray) -> float | None:
    """Pieces are summed by their direction, so that a sensor's offset cancels over a cycle."""
    ends = np.linspace(0, len(soc) - 1, _PIECES + 1).astype(int)
    counted, fallen = np.diff(drawn[ends]), -np.diff(soc[ends])
    if np.ptp(drawn[ends]) < _LEAST_SWING:
        return None
    followed = fallen @ np.sign(counted) / np.abs(counted).sum()
    if not _CAPACITY_SHARES[0] < 1 / max(followed, 1e-9) < _CAPACITY_SHARES[1]:
        raise SocsweepError(
            f"its SOC moves {followed:.2f} times as far as its current would take it. Check the "
            "capacity, and the reference's column."
        )
    return float(1 / followed)


def prepared(
    name: str,
    log: xr.Dataset,
    curve: xr.Dataset,
    capacity_ah: float,
    soc0: float | None,
    temperature_c: float | None,
    usual_c: float,
) -> Log:
    """`temperature_c` replaces the logged one, and `usual_c` stands in where there is neither."""
    if (samples := int(log.voltage_v.count())) < _LEAST_SAMPLES:
        raise SocsweepError(f"it has only {samples} samples, and a fit needs {_LEAST_SAMPLES}.")
    mean_v = even_branches(curve, SEGMENTS)[0].mean(axis=1)
    curve = curve.assign_attrs(capacity_ah=capacity_ah)
    mismatch_warning(
        log, curve, mean_v, capacity_ah, 0.0
    )  # it refuses a pack; the fit judges the rest
    time_s, has_temperature = log.time.values, temperature_c is not None
    degrees = np.full(len(time_s), usual_c if temperature_c is None else temperature_c)
    if not has_temperature and (has_temperature := _has(log, "temperature_c")):
        degrees = _filled(time_s, log.temperature_c.values)
    if has_temperature:
        log = log.assign(temperature_c=("time", degrees))
    soc, source = _soc_of(name, log, curve, capacity_ah, soc0)
    signals = log.current_a.values, held_current_a(log), log.voltage_v.values, degrees, soc
    share = _capacity_share(counted_ah(log) / capacity_ah, soc)
    columns = (np.array(column, float) for column in (time_s, *signals))
    return Log(name, *columns, source, has_temperature, share)  # type: ignore[call-arg,arg-type]
