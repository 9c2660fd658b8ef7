"""A cell's temperature, and its curve at that temperature. The two modes have the same methods.

    tau dR/dt = k I (OCV - V) - R

R is the rise above the ambient temperature, and OCV is the mean of the branches at the true SOC.
"""

import math
from typing import Any, NamedTuple, TypeAlias

from socsweep.estimators.curve import SEGMENTS
from socsweep.lanes.gather import gather_pair, gather_segment, store_pair
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes, full

_NODES = SEGMENTS + 1


class Curves(NamedTuple):
    """A kind of cell's curves, at some temperatures and at whole levels of ageing."""

    volts: Any  # [(level, temperature, node), (mean, half gap)]
    first_level: int
    temperatures: int  # at least two


@inlined
def _blended(one: Any, other: Any, share: Lanes) -> tuple[Lanes, Lanes]:
    return one[0] + share * (other[0] - one[0]), one[1] + share * (other[1] - one[1])


@inlined
def _between(one: Any, other: Any, share: Lanes) -> tuple[Any, Any]:
    """Return the segment that lies this share of the way from one to the other."""
    return _blended(one[0], other[0], share), _blended(one[1], other[1], share)


@inlined
def _at_age(volts: Any, row: Lanes, level_rows: int, older: Lanes) -> tuple[Any, Any]:
    return _between(gather_segment(volts, row), gather_segment(volts, row + level_rows), older)


@inlined
def _interpolated(curves: Curves, cell: Any, node: Lanes) -> tuple[Any, Any]:
    """Return the segment from a node, by bilinear interpolation in ageing and temperature."""
    younger = math.floor(cell.ageing_level)
    cooler = clip(-math.floor(-cell.curve_place) - 1, 0, curves.temperatures - 2)
    older, warmer = cell.ageing_level - younger, cell.curve_place - cooler
    level_rows = curves.temperatures * _NODES
    row = (younger - curves.first_level) * level_rows + cooler * _NODES + node
    cool = _at_age(curves.volts, row, level_rows, older)
    return _between(cool, _at_age(curves.volts, row + _NODES, level_rows, older), warmer)


class Isothermal(NamedTuple):
    """Each cell stays at its own temperature, so its curve is tabulated once."""

    curve: Any  # room for that table

    @inlined
    def begin(self, curves: Curves, cells: Any, block: int) -> None:
        cell = cells[block]
        for even in range(0, _NODES, 2):
            node = min(even, SEGMENTS - 1)
            left, right = _interpolated(curves, cell, full(cell.soc0, node))
            store_pair(self.curve[node], left[0], left[1])
            store_pair(self.curve[node + 1], right[0], right[1])

    @inlined
    def cell_at(self, cells: Any, block: int, _sample: int, _rise_k: Lanes) -> Any:
        """Return the record of a block's cells, as they are at their temperature."""
        return cells[block]

    @inlined
    def segment(self, _curves: Curves, _cell: Any, node: Lanes) -> tuple[Any, Any]:
        """Return the mean and the half gap at a node, and those at the next."""
        return gather_segment(self.curve, node)

    @inlined
    def rise_k(self, _cell: Any, _sample: int, rise_k: Lanes, _heat_w: Lanes) -> Lanes:
        """Return the rise after the step to this sample."""
        return rise_k

    @inlined
    def temperature_c(self, cell: Any, _sample: int, _rise_k: Lanes) -> Lanes:
        return cell.temperature_c


class Warming(NamedTuple):
    """The cells warm themselves, or the ambient temperature changes, and their circuits follow.

    Each field of the record that depends on the temperature is `scale * table + offset`.
    """

    ambient_k: Any  # [sample]: the change since the start
    gains: Any  # [sample]: 1 - exp(-step / tau)
    tables: Any  # [field, kelvin from `coldest_c`, (value, its rise to the next)]
    coldest_c: float
    scales: Any  # [block, field]
    offsets: Any
    places: Any  # [field]: its place in a record
    record: Any  # room for one record,
    values: Any  # and the same memory as an array

    @inlined
    def begin(self, _curves: Curves, cells: Any, block: int) -> None:
        self.record[0] = cells[block]

    @inlined
    def cell_at(self, cells: Any, block: int, sample: int, rise_k: Lanes) -> Any:
        above_k = self.temperature_c(cells[block], sample, rise_k) - self.coldest_c
        # With the bound first, max turns a NaN into a valid row.
        above_k = min(max(0.0, above_k), self.tables.shape[1] - 1)
        row = math.floor(above_k)
        for field in range(len(self.places)):
            value, step = gather_pair(self.tables[field], row)
            value += (above_k - row) * step
            scale, offset = self.scales[block, field], self.offsets[block, field]
            self.values[self.places[field]] = scale * value + offset
        return self.record[0]

    @inlined
    def segment(self, curves: Curves, cell: Any, node: Lanes) -> tuple[Any, Any]:
        return _interpolated(curves, cell, node)

    @inlined
    def rise_k(self, cell: Any, sample: int, rise_k: Lanes, heat_w: Lanes) -> Lanes:
        return rise_k + self.gains[sample] * (cell.thermal_k_per_w * heat_w - rise_k)

    @inlined
    def temperature_c(self, cell: Any, sample: int, rise_k: Lanes) -> Lanes:
        return cell.temperature_c + self.ambient_k[sample] + rise_k


Thermal: TypeAlias = Isothermal | Warming
