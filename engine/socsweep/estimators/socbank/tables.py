"""The curve as `socbank` reads it: the middle between the branches, and half of their gap."""

import math
from typing import Any

from socsweep.estimators.curve import SEGMENTS, store_segment
from socsweep.estimators.given import Cell
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes, full

MIDDLE, HALF_GAP = range(2)

_TYPICAL_HALF_GAP_V = 0.02  # of an LFP cell, for when only one branch is given


def allocate_tables(buffers: Buffers) -> Any:
    return buffers.pairs(2 * SEGMENTS).reshape(2, SEGMENTS, buffers.width, 2)


@inlined
def curve_temperature(cell: Cell, temperature_c: float) -> float:
    """Return the nearest temperature that the given curves span."""
    known_c = cell.family.temperatures_c
    nearest_c: float = clip(temperature_c, known_c[0], known_c[len(known_c) - 1])
    return nearest_c


@inlined
def _node(cell: Cell, node: int, cooler: int, share: float) -> tuple[Lanes, Lanes]:
    """Return a node's middle and half gap, `share` of the way from one curve to the next."""
    changes = cell.family.changes_v
    low, high = changes[cooler, node], changes[min(cooler + 1, len(changes) - 1), node]
    discharge_v = cell.branches[node].discharge_v + (low[0] + share * (high[0] - low[0]))
    charge_v = cell.branches[node].charge_v + (low[1] + share * (high[1] - low[1]))
    if math.isnan(cell.lone_place):
        return 0.5 * (charge_v + discharge_v), 0.5 * (charge_v - discharge_v)
    inward = 1 - 2 * cell.lone_place  # zero for a plain OCV, which is taken at its word
    half_gap_v = full(charge_v, _TYPICAL_HALF_GAP_V * abs(inward))
    return discharge_v + _TYPICAL_HALF_GAP_V * inward, half_gap_v


@inlined
def tabulate(tables: Any, cell: Cell, curve_c: float) -> None:
    """Fill the tables with the curve at a temperature that the given curves span."""
    known_c, cooler, share = cell.family.temperatures_c, 0, 0.0
    for index in range(len(known_c) - 1):
        if curve_c >= known_c[index]:
            cooler = index
            share = (curve_c - known_c[index]) / (known_c[index + 1] - known_c[index])
    left = _node(cell, 0, cooler, share)
    for segment in range(SEGMENTS):
        right = _node(cell, segment + 1, cooler, share)
        store_segment(tables[MIDDLE], segment, left[MIDDLE], right[MIDDLE])
        store_segment(tables[HALF_GAP], segment, left[HALF_GAP], right[HALF_GAP])
        left = right
