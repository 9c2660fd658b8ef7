"""The equivalent circuit of a simulated cell, and how its values change with size and temperature.

socsweep/equations.py says what each value does.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from socsweep.quantities import NonNegative, Positive, annotation_of
from socsweep.reading.curves.ocv_table import SAME_K

Circuits: TypeAlias = dict[str, np.ndarray]  # each value of `Circuit`, for some cells

FADE_AT_END_OF_LIFE = 0.2
RESISTANCE_RISE_AT_END_OF_LIFE = 0.5
RESISTANCES = ("r0_ohm", "r1_ohm", "r2_ohm", "r3_ohm")
NEVER_A = 1e12  # the saturation current of a linear element

_ZERO = 1e-15  # stands in for zero under a logarithm


class Scaling(NamedTuple):
    """How a value changes with the cell's temperature and size."""

    slope_k: float = 0  # Arrhenius's: activation energy over the gas constant, as is typical of LFP
    size_power: int = 0  # it goes with the capacity to this power


Resistance = Annotated[NonNegative, Scaling(slope_k=2500, size_power=-1)]
Saturation = Annotated[Positive, Scaling(slope_k=-1000, size_power=1)]
Rise = Annotated[NonNegative, Scaling(slope_k=2000)]
Lag = Annotated[NonNegative, Scaling(slope_k=2000, size_power=-1)]


@dataclass(frozen=True)
class Circuit:
    """A cell at one temperature. A value that is left out has no effect."""

    r0_ohm: Resistance
    r0_saturation_a: Saturation = NEVER_A
    r0_rise: Rise = 0.0
    r1_ohm: Resistance = 0.0
    r1_tau_s: Positive = 1.0
    r1_saturation_a: Saturation = NEVER_A
    r1_rise: Rise = 0.0
    r2_ohm: Resistance = 0.0
    r2_tau_s: Positive = 1.0
    r2_saturation_a: Saturation = NEVER_A
    r2_rise: Rise = 0.0
    r3_ohm: Resistance = 0.0
    r3_tau_s: Positive = 1.0
    r3_saturation_a: Saturation = NEVER_A
    r3_rise: Rise = 0.0
    rise_span: Positive = 0.12
    rise_on_charge: NonNegative = 1.0
    pairs_on_charge: NonNegative = 1.0
    lag_per_a: Lag = 0.0
    lag_tau_s: Positive = 1.0
    lag_saturation_a: Saturation = NEVER_A
    r1_lag_per_a: Lag = 0.0
    r2_lag_per_a: Lag = 0.0
    hysteresis_span: Positive = 0.1
    capacity_share: Positive = 1.0  # the true capacity over the cell's stated one


NAMES = tuple(value.name for value in fields(Circuit))
NEUTRAL = vars(Circuit(0.0))
# `hysteresis` scales the half gap. With `easing` at 1, the side leaves each branch smoothly.
CIRCUIT_FIELDS = (*NAMES, "hysteresis", "easing")

_SCALINGS = {
    name: annotation_of(Circuit.__annotations__.get(name), Scaling) or Scaling()
    for name in CIRCUIT_FIELDS
}
TYPICAL_SLOPE_K = {name: scaling.slope_k for name, scaling in _SCALINGS.items()}


def inverse_kelvin(temperature_c: np.ndarray | float) -> np.ndarray:
    return np.asarray(1 / (np.asarray(temperature_c, float) + 273.15))


def resized(circuit: Mapping[str, np.ndarray], factor: float) -> Circuits:
    """Return the circuit of `factor` such cells in parallel."""
    return {name: value * factor ** _SCALINGS[name].size_power for name, value in circuit.items()}


def at_temperatures(
    known_c: np.ndarray,
    known: Mapping[str, np.ndarray],
    wanted_c: np.ndarray,
    held_k: float = SAME_K,
) -> Circuits:
    """Join circuits by Arrhenius's law.

    The outermost hold for a further `held_k`, since a cell's logged temperature differs that much
    from its chamber's. Beyond, each value goes on by its last slope, kept near the typical one.
    """
    x, at = -inverse_kelvin(known_c), -inverse_kelvin(wanted_c)
    below = np.minimum(at + inverse_kelvin(known_c[0] - held_k), 0)
    above = np.maximum(at + inverse_kelvin(known_c[-1] + held_k), 0)
    y = np.log(np.maximum(list(known.values()), _ZERO))  # [name, temperature]
    typical = -np.array([[TYPICAL_SLOPE_K[name]] for name in known])
    slopes = np.diff(y) / np.diff(x) if len(x) > 1 else typical
    slopes = np.clip(slopes, np.minimum(2 * typical, 0), np.maximum(2 * typical, 0))
    return {
        name: np.exp(np.interp(at, x, levels) + own[0] * below + own[-1] * above)
        for name, levels, own in zip(known, y, slopes, strict=True)
    }
