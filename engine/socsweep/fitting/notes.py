"""Say what the logs could not tell."""

from collections.abc import Iterator, Sequence

import numpy as np

from socsweep.cell.file import AtTemperature, Ranges
from socsweep.cell.ranges import LEAST_CHARGE
from socsweep.fitting.logs import FROM_SMOOTHER, Log
from socsweep.fitting.priors import FITTED, PARTS, PRIORS
from socsweep.fitting.solver import Solution

_UNTOLD = 0.7  # of its prior spread; a value that keeps more is hardly known
_SIZES = {  # the values that give each part its size
    "saturation": ("r2_saturation_a",),
    "surface lag": ("lag_per_a",),
    "rise near empty": ("r1_rise", "r2_rise"),
    "hysteresis": ("hysteresis",),
    "slow RC pair": ("r3_ohm",),
    "fast RC pair": ("r1_ohm",),
}
_OTHER_CAPACITY = 0.02


def _degrees(values: Sequence[float]) -> str:
    return f"{', '.join(f'{value:g}' for value in values)} °C"


def _about_temperatures(logs: Sequence[Log], rows: Sequence[AtTemperature]) -> Iterator[str]:
    logged = [row.temperature_c for row in rows if row.basis == "logs"]
    for log in logs:
        if not log.has_temperature:
            taken = f"{log.temperature_c[0]:g} °C"
            yield f"{log.name} has no temperature, so it is taken to be at {taken}."
    if len(logged) == 1:
        yield (
            f"All logs are at {_degrees(logged)}. At other temperatures the resistances follow a "
            "typical law, and not this cell's."
        )
    if from_curves := [row.temperature_c for row in rows if row.basis == "curve"]:
        yield f"At {_degrees(from_curves)} there is only a curve, and the circuit is inferred."


def _about_ranges(ranges: Ranges) -> Iterator[str]:
    low, high = ranges.soc
    if low > 0.05 or high < 0.95:
        yield (
            f"The logs cover {100 * max(low, 0):.0f} to {100 * min(high, 1):.0f} % SOC. Beyond "
            "that, the curve returns to the given one."
        )
    if ranges.longest_charge < LEAST_CHARGE:
        yield (
            "No log has a long charge, so hysteresis is hard to tell from an error of the curve. "
            "Trust the corrected curve and the cell on discharge only."
        )


def _about_parts(solution: Solution) -> Iterator[str]:
    std = np.sqrt(solution.covariance.diagonal()).reshape(solution.unknowns.shape).min(axis=0)
    narrowing = {name: std[at] / PRIORS[name].spread for at, name in enumerate(FITTED)}
    absent = [part for part in PARTS if not solution.is_fitted[FITTED.index(_SIZES[part][0])]]
    untold = [
        part
        for part, names in _SIZES.items()
        if part not in absent and min(narrowing[name] for name in names) > _UNTOLD
    ]
    if absent:
        yield f"The logs show no sign of these, which are left out: {', '.join(absent)}."
    if untold:
        yield f"The logs say little of these, which stay near typical values: {', '.join(untold)}."


def notes_on(
    solution: Solution, logs: Sequence[Log], rows: Sequence[AtTemperature], ranges: Ranges
) -> list[str]:
    guessed = [
        f"The SOC of {log.name} comes from {log.soc_source}, which trusts the given curve. So an "
        "error of that curve is only partly corrected."
        for log in logs
        if log.soc_source.startswith(FROM_SMOOTHER)
    ]
    other_capacity = [
        f"At {_degrees([row.temperature_c])}, the SOC and the current imply {100 * share:.0f} % of "
        "the given capacity, and the cell has that. An error of the current sensor looks the same."
        for row in rows
        if row.basis == "logs" and abs((share := row.circuit.capacity_share) - 1) > _OTHER_CAPACITY
    ]
    return [
        *_about_temperatures(logs, rows),
        *guessed,
        *other_capacity,
        *_about_ranges(ranges),
        *_about_parts(solution),
        "Ageing is assumed, and not fitted.",
    ]
