"""Find a cell's thermal resistance and time constant, from logs in which it warmed.

Each log is taken to begin at its own ambient temperature, which then holds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # it loads `signal` on first use

from socsweep.cell.fitted import FittedCell
from socsweep.cell.simulator import NODES, Cooling
from socsweep.fitting.logs import Log

_TAUS_S = np.geomspace(30, 30_000, 140)
_POINTS = 4000  # to which each log is averaged
_LEAST_RISE_K = 2.0
_MOST_UNEXPLAINED = 0.3  # of the temperature's standard deviation
# A cell's own is about 30, and a holder or a pack's frame adds to that.
_HEAT_CAPACITIES_J_PER_K_AH = (10, 400)


class Heating(NamedTuple):
    cooling: Cooling | None
    note: str  # empty if no log's temperature moved


class _Track(NamedTuple):
    """A log on even steps."""

    step_s: float
    heat_w: np.ndarray  # during each step
    temperature_c: np.ndarray  # at its end


def _track(log: Log, cell: FittedCell) -> _Track:
    is_known = ~np.isnan(log.voltage_v)
    voltage_v = np.interp(log.time_s, log.time_s[is_known], log.voltage_v[is_known])
    curve = cell.curve(float(np.clip(np.median(log.temperature_c), -45, 85)))
    ocv_v = np.interp(log.soc, NODES, curve.to_dataarray().mean("variable").values)
    heat_w = log.held_a * (ocv_v - voltage_v)
    joules = np.append(0, np.cumsum(heat_w[:-1] * np.diff(log.time_s)))
    ends_s, step_s = np.linspace(log.time_s[0], log.time_s[-1], _POINTS + 1, retstep=True)
    mean_w = np.diff(np.interp(ends_s, log.time_s, joules)) / step_s
    return _Track(float(step_s), mean_w, np.interp(ends_s[1:], log.time_s, log.temperature_c))


def _response_w(track: _Track, tau_s: float) -> np.ndarray:
    """Return the rise for a thermal resistance of 1 K/W."""
    decay = np.exp(-track.step_s / tau_s)
    return np.asarray(scipy.signal.lfilter([1 - decay], [1, -decay], track.heat_w))


def _centred(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Join the logs, each less its mean, which takes its ambient temperature out."""
    return np.concatenate([column - column.mean() for column in columns])


def heating_of(logs: Sequence[Log], cell: FittedCell) -> Heating:
    """`logs` have their temperatures as they were logged."""
    moved = [log for log in logs if np.ptp(log.temperature_c) >= _LEAST_RISE_K]
    if not moved:
        return Heating(None, "")
    tracks = [_track(log, cell) for log in moved]
    measured_k = _centred([track.temperature_c for track in tracks])
    responses = np.array([_centred([_response_w(one, tau) for one in tracks]) for tau in _TAUS_S])
    resistances = responses @ measured_k / np.maximum(np.sum(responses**2, axis=1), 1e-30)
    errors_k = np.std(resistances[:, None] * responses - measured_k, axis=1)
    best = int(errors_k.argmin())
    k_per_w, tau_s = float(resistances[best]), float(_TAUS_S[best])
    low, high = np.multiply(_HEAT_CAPACITIES_J_PER_K_AH, cell.capacity_ah)
    is_explained = errors_k[best] < _MOST_UNEXPLAINED * measured_k.std()
    is_physical = 0 < best < len(_TAUS_S) - 1 and low * k_per_w < tau_s < high * k_per_w
    names = ", ".join(log.name for log in moved)
    if not (is_explained and is_physical):
        return Heating(
            None,
            f"The cell's own heat does not explain how the temperature moves in {names}, so this "
            "cell warms itself only when asked to, and then by typical constants.",
        )
    return Heating(
        Cooling(float(f"{k_per_w:.3g}"), float(f"{tau_s:.3g}")),
        f"The cell warms itself as in {names}, and follows their temperature within "
        f"{errors_k[best]:.1f} K RMS. Other cooling, as in a pack, needs other constants.",
    )
