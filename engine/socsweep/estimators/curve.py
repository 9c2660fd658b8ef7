"""The OCV curve as an estimator is given it: a table of straight segments for each lane."""

from typing import Any

from socsweep.estimators.inputs import Cell
from socsweep.lanes.gather import gather_pair, store_pair
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full

SEGMENTS = 400


@inlined
def store_segment(table: Any, segment: int, left_v: Lanes, right_v: Lanes) -> None:
    """Store the intercept and slope of the line between two neighbouring nodes."""
    rise = right_v - left_v
    store_pair(table[segment], left_v - rise * segment, rise * SEGMENTS)


@inlined
def tabulate(cell: Cell, charge_weight: Lanes) -> None:
    """Fill `cell.curve` with one curve, `charge_weight` of the way to the charge branch."""
    left_v = full(charge_weight, 0)
    for node in range(SEGMENTS + 1):
        discharge, charge = cell.branches[node].discharge_v, cell.branches[node].charge_v
        right_v = discharge + charge_weight * (charge - discharge)
        if node:
            store_segment(cell.curve, node - 1, left_v, right_v)
        left_v = right_v


@inlined
def look_up(table: Any, soc: Lanes) -> tuple[Lanes, Lanes]:
    """Return the curve's voltage and slope. The end segments go on beyond [0, 1]."""
    # With the bound first, max turns the NaN of a diverged lane into a valid row.
    row = min(max(0.0, soc * SEGMENTS), SEGMENTS - 1)
    intercept, slope = gather_pair(table, row)
    return intercept + slope * soc, slope
