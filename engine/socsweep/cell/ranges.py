"""Tell when a fitted cell is taken beyond what it was fitted on."""

import numpy as np

from socsweep.cell.file import Ranges
from socsweep.reading.curves.ocv_table import SAME_K

_CURRENT_MARGIN, _SOC_MARGIN = 0.25, 0.06
LEAST_CHARGE = 0.1  # of SOC; a shorter charge does not cross the hysteresis


def longest_charge(soc: np.ndarray) -> float:
    return float(np.max(soc - np.minimum.accumulate(soc)))


def beyond(
    fitted: Ranges, temperatures_c: np.ndarray, current_a: np.ndarray, soc: np.ndarray
) -> list[str]:
    """Return a clause for each range that is left. `current_a` is for a cell of the fitted size."""
    peak_a = max(map(abs, fitted.current_a))
    quantities = (
        ("temperatures", "°C", fitted.temperature_c, temperatures_c, SAME_K, 1),
        ("currents", "A", fitted.current_a, current_a, _CURRENT_MARGIN * peak_a, 1),
        ("SOCs", "%", fitted.soc, soc, _SOC_MARGIN, 100),
    )
    clauses = [
        f"it was fitted at {name} of {_span(low, high, scale)} {unit}, and runs at "
        f"{_span(values.min(), values.max(), scale)} {unit}"
        for name, unit, (low, high), values, margin, scale in quantities
        if values.min() < low - margin or values.max() > high + margin
    ]
    if fitted.longest_charge < LEAST_CHARGE < 0.5 * longest_charge(soc):
        clauses.append(
            f"its logs charged it by at most {100 * fitted.longest_charge:.0f} points of SOC, and "
            f"it is charged by {100 * longest_charge(soc):.0f}"
        )
    return clauses


def _span(low: float, high: float, scale: float) -> str:
    return " to ".join(dict.fromkeys(f"{round(scale * end, 2) + 0:.3g}" for end in (low, high)))
