"""The OCV curve as an estimator is given it: a table of straight segments for each lane."""

import math
from typing import Any

from socsweep.estimators.case import Case
from socsweep.lanes.gather import gather_pair, store_pair
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes, full

SEGMENTS = 400


@inlined
def given_branches(case: Case, node: int) -> tuple[Lanes, Lanes]:
    """Return the discharge and charge voltage at a node, with the run's curve errors."""
    run, inputs = case.run, case.inputs
    from_middle = node - SEGMENTS / 2
    position = clip(node + run.curve_stretch * from_middle, 0, SEGMENTS)
    row = min(full(position, SEGMENTS - 1), math.floor(position))
    discharge, charge = gather_pair(inputs.branches, row)
    next_discharge, next_charge = gather_pair(inputs.branches, row + 1)
    error = run.curve_shift_v + run.curve_tilt_v * (from_middle / SEGMENTS)
    if inputs.warps.shape[1]:
        error += run.curve_warp_v * gather_pair(inputs.warps[:, node], run.noise_stream)[0]
    share = position - row
    return (
        discharge + share * (next_discharge - discharge) + error,
        charge + share * (next_charge - charge) + error,
    )


@inlined
def store_segment(table: Any, segment: int, left_v: Lanes, right_v: Lanes) -> None:
    """Store the intercept and slope of the line between two neighbouring nodes."""
    rise = right_v - left_v
    store_pair(table[segment], left_v - rise * segment, rise * SEGMENTS)


@inlined
def tabulate(table: Any, case: Case, charge_weight: Lanes) -> None:
    """Fill `table` with one curve, `charge_weight` of the way to the charge branch."""
    left_v = full(charge_weight, 0)
    for node in range(SEGMENTS + 1):
        discharge, charge = given_branches(case, node)
        right_v = discharge + charge_weight * (charge - discharge)
        if node:
            store_segment(table, node - 1, left_v, right_v)
        left_v = right_v


@inlined
def look_up(table: Any, soc: Lanes) -> tuple[Lanes, Lanes]:
    """Return the curve's voltage and slope. The end segments go on beyond [0, 1]."""
    # With the bound first, max turns the NaN of a diverged lane into a valid row.
    row = min(max(0.0, soc * SEGMENTS), SEGMENTS - 1)
    intercept, slope = gather_pair(table, row)
    return intercept + slope * soc, slope
