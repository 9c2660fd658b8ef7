"""Launch the kernel that runs cells under a load."""

from typing import Any, NamedTuple

import numpy as np

from socsweep.cell.bench.tables import TABLE_C, by_temperature, curves_of
from socsweep.cell.circuit import CIRCUIT_FIELDS
from socsweep.cell.kernel.loops import CELL_FIELDS, Bench, run_cells
from socsweep.cell.kernel.thermal import Isothermal, Thermal, Warming
from socsweep.cell.loads import REST_S, Load
from socsweep.cell.simulator import NODES, Simulator
from socsweep.lanes.buffers import Buffers, floats
from socsweep.lanes.jit import entry_point

# CIRCUIT_FIELDS and CELL_FIELDS, as arrays [cell], and perhaps `drive_a` [cell, sample].
Cells = dict[str, np.ndarray]

_FIELDS = (*CIRCUIT_FIELDS, *CELL_FIELDS)
_SPAN_S = 10.0  # a warming cell's circuit is renewed this often


class Schedule(NamedTuple):
    """What a tester does with each cell."""

    load: Load
    every: int = 1  # only every n-th sample is logged
    soc_end: float | None = None  # a cell's log ends once its SOC falls below this
    is_isothermal: bool = True


def _spans(schedule: Schedule) -> np.ndarray:
    """Return the first sample of each span in which circuits stay as they are, and the end."""
    time_s = schedule.load.time_s
    if schedule.is_isothermal:
        return np.array([0, len(time_s)])
    spans = (time_s - time_s[0]) // _SPAN_S
    return np.append(np.flatnonzero(np.diff(spans, prepend=-1)), len(time_s))


def _warming(cell: Simulator, time_s: np.ndarray, records: np.ndarray, buffers: Buffers) -> Warming:
    by_name = by_temperature(cell.kind)
    scales, offsets = (buffers.lanes(len(records), len(by_name)) for _ in range(2))
    for field, (name, table) in enumerate(by_name.items()):
        # A run's own factors on a value stay as they are at its ambient temperature.
        usual = np.interp(records["temperature_c"], TABLE_C, table)
        scale = 1.0 if name == "curve_place" else records[name] / usual
        floats(scales)[:, field] = scale
        floats(offsets)[:, field] = records[name] - scale * usual
    values = np.reshape(list(by_name.values()), (-1, len(TABLE_C)))
    steps = np.diff(values, append=values[:, -1:])
    ambient_k = np.zeros(len(time_s))
    if cell.ambient_c is not None:
        ambient_k = cell.ambient_c[: len(time_s)] - cell.temperature_c
    record = buffers.records(1, _FIELDS)
    return Warming(
        ambient_k=ambient_k,
        gains=-np.expm1(-np.diff(time_s, prepend=time_s[0]) / cell.cooling.tau_s),
        tables=np.stack([values, steps], axis=-1),
        coldest_c=float(TABLE_C[0]),
        scales=scales,
        offsets=offsets,
        places=np.array([_FIELDS.index(name) for name in by_name], int),
        record=record,
        values=record.view(scales.dtype),
    )


class Tester:
    """Runs the cells in `members[block, lane]`, up to `at_once` of them at a time.

    Attributes:
        signals: The logs of the last `run`, as `run_cells` writes them.
    """

    def __init__(
        self, cell: Simulator, schedule: Schedule, cells: Cells, members: np.ndarray, at_once: int
    ) -> None:
        buffers, time_s = (
            Buffers("float64", members.shape[1]),
            np.array(schedule.load.time_s, float),
        )
        self.blocks = at_once // buffers.width
        self.signals = buffers.pairs(2, self.blocks, len(time_s[:: schedule.every]))
        self._kernel: Any = None
        self._ends = buffers.lanes(self.blocks)
        self._records = buffers.records(len(members), _FIELDS)
        for name in _FIELDS:
            self._records[name] = cells[name][members]
        currents_a = np.atleast_2d(schedule.load.current_a)
        if "drive_a" in cells:
            currents_a = cells["drive_a"][members.ravel()]
            places = np.arange(members.size).reshape(members.shape)
            self._records["drive_row"] = currents_a.shape[1] * places
        self._bench = Bench(
            time_s=time_s,
            current_a=np.repeat(currents_a.reshape(-1, 1).astype(float), 2, axis=1),
            period=currents_a.shape[1],
            rest=REST_S,
            spans=_spans(schedule),
            curves=curves_of(cell, self._records["ageing_level"]),
            cut_off_v=float(cell.cut_off_v),
            soc_end=-1.0 if schedule.soc_end is None else schedule.soc_end,
            every=schedule.every,
        )
        self._thermal: Thermal = (
            Isothermal(buffers.pairs(len(NODES)))
            if schedule.is_isothermal
            else _warming(cell, time_s, self._records, buffers)
        )

    def _arguments(self, blocks: slice) -> tuple[Any, ...]:
        first, stop = int(blocks.start), int(blocks.stop)
        return self._bench, self._thermal, self._records, first, stop, self.signals, self._ends

    def compile(self) -> None:
        """Do that now, and not in the first `run`."""
        if self._kernel is None:
            self._kernel = entry_point(run_cells, (), self._arguments(slice(0, 0)), "cells")

    def run(self, blocks: slice) -> np.ndarray:
        """Fill `signals`, and return the length of each log, as [block, lane]."""
        self.compile()
        self._kernel(*self._arguments(blocks))
        lasted = floats(self._ends)[: blocks.stop - blocks.start].astype(int)
        return np.asarray(-(-lasted // self._bench.every))
