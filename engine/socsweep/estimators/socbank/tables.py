"""The curve as `socbank` reads it: the middle between the branches, and half of their gap."""

import math
from typing import Any

from socsweep.estimators.curve import SEGMENTS, store_segment
from socsweep.estimators.inputs import Cell
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes, full, where

MIDDLE, HALF_GAP = range(2)

_TYPICAL_HALF_GAP_V = 0.02  # of an LFP cell, for when only one branch is given


def allocate_tables(buffers: Buffers) -> Any:
    return buffers.pairs(2 * SEGMENTS).reshape(2, SEGMENTS, buffers.width, 2)


@inlined
def curve_temperature(cell: Cell, temperature_c: Lanes) -> Lanes:
    """Return the nearest temperature that the given curves span."""
    known_c = cell.family.temperatures_c
    return clip(temperature_c, known_c[0], known_c[len(known_c) - 1])


@inlined
def _node(cell: Cell, node: int, curve_c: Lanes) -> tuple[Lanes, Lanes]:
    """Return a node's middle and half gap, between the two curves nearest in temperature."""
    known_c, changes = cell.family.temperatures_c, cell.family.changes_v
    lower, upper = full(curve_c, changes[0, node, 0]), full(curve_c, changes[0, node, 1])
    for index in range(len(known_c) - 1):
        low, high = changes[index, node], changes[index + 1, node]
        share = (curve_c - known_c[index]) / (known_c[index + 1] - known_c[index])
        lower = where(share >= 0, low[0] + share * (high[0] - low[0]), lower)
        upper = where(share >= 0, low[1] + share * (high[1] - low[1]), upper)
    discharge_v = cell.branches[node].discharge_v + lower
    charge_v = cell.branches[node].charge_v + upper
    if math.isnan(cell.lone_place):
        return 0.5 * (charge_v + discharge_v), 0.5 * (charge_v - discharge_v)
    inward = 1 - 2 * cell.lone_place  # zero for a plain OCV, which is taken at its word
    half_gap_v = full(charge_v, _TYPICAL_HALF_GAP_V * abs(inward))
    return discharge_v + _TYPICAL_HALF_GAP_V * inward, half_gap_v


@inlined
def tabulate(tables: Any, cell: Cell, curve_c: Lanes) -> None:
    """Fill the tables with the curve at a temperature that the given curves span."""
    left = _node(cell, 0, curve_c)
    for segment in range(SEGMENTS):
        right = _node(cell, segment + 1, curve_c)
        store_segment(tables[MIDDLE], segment, left[MIDDLE], right[MIDDLE])
        store_segment(tables[HALF_GAP], segment, left[HALF_GAP], right[HALF_GAP])
        left = right
