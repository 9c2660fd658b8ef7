"""What a fit assumes of a cell before it sees the logs.

Each value of the circuit is log-normal about one that is typical of LFP cells, and the curve's
correction is a Gaussian process. Both vary smoothly with the temperature.
"""

from typing import NamedTuple

import numpy as np

from socsweep.cell.circuit import NEUTRAL, TYPICAL_SLOPE_K, inverse_kelvin, resized
from socsweep.reading.curves.ocv_table import ROOM_C


class Prior(NamedTuple):
    typical: float  # for a cell of 1 Ah at 25 °C
    spread: float  # the standard deviation of its logarithm


PRIORS = {
    "r0_ohm": Prior(0.05, 2),
    "r0_saturation_a": Prior(20, 1.5),
    "r0_rise": Prior(0.15, 1),
    "r1_ohm": Prior(0.008, 1.5),
    "r1_tau_s": Prior(4, 0.5),
    "r1_saturation_a": Prior(2.5, 0.7),
    "r1_rise": Prior(2, 1),
    "r2_ohm": Prior(0.03, 1.5),
    "r2_tau_s": Prior(28, 0.5),
    "r2_saturation_a": Prior(0.6, 0.7),
    "r2_rise": Prior(1, 1),
    "r3_ohm": Prior(0.12, 1.5),
    "r3_tau_s": Prior(400, 0.7),
    "r3_saturation_a": Prior(0.07, 0.7),
    "r3_rise": Prior(1, 1),
    "rise_span": Prior(0.12, 0.5),
    "rise_on_charge": Prior(0.6, 0.5),
    "pairs_on_charge": Prior(1, 0.3),
    "lag_per_a": Prior(0.08, 0.7),
    "lag_tau_s": Prior(600, 0.5),
    "lag_saturation_a": Prior(0.4, 0.7),
    "r1_lag_per_a": Prior(0.0003, 1),
    "r2_lag_per_a": Prior(0.005, 1),
    "hysteresis": Prior(0.45, 0.5),  # as a share of the gap between the given branches
    "hysteresis_span": Prior(0.15, 0.7),
}
FITTED = tuple(PRIORS)
LEFT_OUT = NEUTRAL | {"hysteresis": 0.0}


def _named(*parts: str) -> tuple[str, ...]:
    return tuple(name for name in FITTED if any(part in name for part in parts))


# The parts that a cell can do without.
PARTS = {
    "saturation": (*_named("saturation"), "pairs_on_charge"),
    "surface lag": _named("lag"),
    "rise near empty": _named("rise"),
    "hysteresis": _named("hysteresis"),
    "slow RC pair": _named("r3_"),
    "fast RC pair": _named("r1_"),
}

SOC_KNOTS = np.union1d(np.linspace(0, 1, 41).round(3), [0.01, 0.99, 0.995])

_CURVE_STD_V, _CURVE_STD_V_PER_K = 0.005, 1e-4  # the second, away from a given curve's temperature
_CURVE_REACH = 0.15  # of SOC
_SOC_STD, _SOC_REACH = 0.01, 0.03  # a step or a knee may also lie at another SOC
_STEEPEST_V = 20.0
_CIRCUIT_REACH_K, _CURVE_REACH_K = 100.0, 40.0


def _correlation(places: np.ndarray, reach: float) -> np.ndarray:
    return np.exp(-np.abs(places[:, None] - places) / reach)


def prior_of(
    knots_c: np.ndarray, capacity_ah: float, given_v: np.ndarray, off_curve_k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean [knot, unknown], and the precision of that array when flat.

    The unknowns are the logarithms of `FITTED`, and then the correction at `SOC_KNOTS`. `given_v`
    is the curve there, and `off_curve_k` how far each knot is from a given curve's temperature.
    """
    typical = resized({name: np.array(one.typical) for name, one in PRIORS.items()}, capacity_ah)
    slopes_k = [TYPICAL_SLOPE_K[name] for name in FITTED]
    mean = np.log(list(typical.values())) + np.outer(
        inverse_kelvin(knots_c) - inverse_kelvin(ROOM_C), slopes_k
    )
    shifted_v = _SOC_STD * np.minimum(np.abs(np.gradient(given_v, SOC_KNOTS)), _STEEPEST_V)
    count, size = len(FITTED), len(FITTED) + len(SOC_KNOTS)
    circuit, level, shift = np.zeros((3, size, size))
    circuit[:count, :count] = np.diag([one.spread**2 for one in PRIORS.values()])
    level[count:, count:] = 1 + _correlation(SOC_KNOTS, _CURVE_REACH)
    shift[count:, count:] = np.outer(shifted_v, shifted_v) * _correlation(SOC_KNOTS, _SOC_REACH)
    std_v = _CURVE_STD_V + _CURVE_STD_V_PER_K * off_curve_k
    alike = _correlation(knots_c, _CURVE_REACH_K)
    covariance = (
        np.kron(_correlation(knots_c, _CIRCUIT_REACH_K), circuit)
        + np.kron(alike * np.outer(std_v, std_v), level)
        + np.kron(alike, shift)
    )
    return np.hstack([mean, np.zeros((len(knots_c), len(SOC_KNOTS)))]), np.linalg.inv(covariance)
