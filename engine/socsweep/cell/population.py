"""Many cells of one kind under one load, each with its own temperature, age, size and end."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from socsweep.cell.circuit import (
    CIRCUIT_FIELDS,
    FADE_AT_END_OF_LIFE,
    RESISTANCE_RISE_AT_END_OF_LIFE,
    RESISTANCES,
)
from socsweep.cell.drives import LONGEST_DRIVE, DrawNormals, Drives, own_drives
from socsweep.cell.kernel.loops import AGES, CELL_FIELDS, Bench, run_cells
from socsweep.cell.loads import EMPTY, PROFILES, REST_S, Cycle, Load, cycles_of
from socsweep.cell.simulator import NODES, Simulator
from socsweep.conditions import CELL_CONDITIONS
from socsweep.lanes.buffers import Buffers, floats
from socsweep.lanes.jit import entry_point

# CIRCUIT_FIELDS and CELL_FIELDS, as arrays [cell], and perhaps `drive_a` [cell, sample].
Cells = dict[str, np.ndarray]

_CELLS_AT_ONCE = 16


@functools.lru_cache(maxsize=4)
def _curves(cell: Simulator) -> np.ndarray:
    """Return what `Bench.curves` holds. The warmest is there twice, so that each has a next."""
    discharge_v, charge_v = np.transpose(
        [cell.branches_v(age) for age in np.linspace(0, 1, AGES)], (2, 1, 0, 3)
    )
    curves = np.stack([charge_v + discharge_v, charge_v - discharge_v], axis=-1) / 2
    return np.concatenate([curves, curves[-1:]]).reshape(-1, 2)


def _levels(cell: Simulator, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return each condition of the true cell, as arrays of one length."""
    usual = CELL_CONDITIONS | {"cell_temperature_c": cell.temperature_c, "cell_age": cell.age}
    given = np.broadcast_arrays(*(np.array(values.get(name), float, ndmin=1) for name in usual))
    return {
        name: np.where(np.isnan(levels), np.array(usual[name]), levels)
        for name, levels in zip(usual, given, strict=True)
    }


def cells_of(cell: Simulator, values: Mapping[str, Any]) -> Cells:
    """Return what the conditions among `values` make of `cell`. None or NaN changes nothing."""
    levels = _levels(cell, values)
    degrees, age = levels["cell_temperature_c"], levels["cell_age"]
    cells: dict[str, Any] = {"hysteresis": 1, "easing": 0} | cell.circuits(degrees)
    resistance_factor = levels["cell_resistance_scale"] * (1 + RESISTANCE_RISE_AT_END_OF_LIFE * age)
    fade = 1 - FADE_AT_END_OF_LIFE * age
    share = cells["capacity_share"] * fade * levels["cell_capacity_scale"]
    place = cell.curve_places(degrees)
    cooler = np.clip(np.ceil(place) - 1, 0, max(len(cell.known_c) - 2, 0))
    return cells | {
        **{name: cells[name] * resistance_factor for name in RESISTANCES},
        "hysteresis": cells["hysteresis"] * levels["cell_hysteresis_scale"],
        "capacity_share": share,
        "capacity_ah": cell.new_capacity_ah * share,
        "cooler": cooler,
        "warmth": place - cooler,
        "age": age,
        "temperature_c": degrees,
    }


@dataclass(frozen=True)
class Population:
    """A kind of cell on a test bench.

    Attributes:
        load: As the largest cell meets it, whose capacity is `largest_ah`.
        profile: The name, cycles and seed of a load that each cell follows to its own empty.
        every: Only every n-th sample is logged.
        soc_end: A cell's log ends once its SOC falls below this.
        own_drive: The name and cycles of a seeded load, if each cell draws its own.
    """

    cell: Simulator
    load: Load
    largest_ah: float
    profile: tuple[str, int, int] | None = None
    every: int = 1
    soc_end: float | None = None
    own_drive: tuple[str, int] | None = None

    @classmethod
    def of(
        cls,
        cell: Simulator,
        load: tuple[str, int, int],
        every: int,
        levels: Mapping[str, Any],
        *,
        has_own_drives: bool = False,
    ) -> "Population":
        """`levels` has all the values that each condition takes."""
        at: dict[str, Any] = {}
        if (degrees := levels["cell_temperature_c"]) is not None:  # between these it is monotonic
            ends = np.min(degrees), np.max(degrees)
            at["cell_temperature_c"] = np.append(ends, np.clip(cell.known_c, *ends))
        for name, pick in (("cell_age", np.min), ("cell_capacity_scale", np.max)):
            at[name] = None if levels[name] is None else pick(levels[name])
        largest = float(cells_of(cell, at)["capacity_share"].max())
        profile = load if load[0] in PROFILES else None
        if has_own_drives and profile:
            largest *= LONGEST_DRIVE
        return cls(
            cell,
            cell.load(*load, largest),
            largest * cell.new_capacity_ah,
            profile,
            every,
            own_drive=load[:2] if has_own_drives else None,
        )

    def outline(self) -> xr.Dataset:
        """Return the largest cell's log, with no cut-off and a voltage of zero."""
        time_s, current_a, soc0 = self.load
        soc = soc0 - replace(self, every=1).drawn_ah / self.largest_ah
        return self.cell.log_of(time_s, current_a, np.zeros(len(soc)), soc)

    @functools.cached_property
    def drawn_ah(self) -> np.ndarray:
        """The charge that has been drawn by each logged sample."""
        steps_ah = self.load.current_a[:-1] * np.diff(self.load.time_s) / 3600
        return np.append(0, np.cumsum(steps_ah))[:: self.every]

    def bench(self, drives_a: np.ndarray | None = None) -> Bench:
        """`drives_a` [cell, sample] take the place of the load's current."""
        current_a = np.atleast_2d(self.load.current_a if drives_a is None else drives_a)
        return Bench(
            time_s=np.array(self.load.time_s, float),
            current_a=np.repeat(current_a.reshape(-1, 1).astype(float), 2, axis=1),
            period=current_a.shape[1],
            rest=REST_S,
            curves=_curves(replace(self.cell, temperature_c=25.0, age=0.0)),
            cut_off_v=float(self.cell.cut_off_v),
            soc_end=-1.0 if self.soc_end is None else self.soc_end,
            every=self.every,
        )

    @functools.cached_property
    def shared_bench(self) -> Bench:
        return self.bench()

    def _cycle(self, cells: Cells) -> Cycle:
        """Return how far each cell follows the load."""
        whole = len(self.load.time_s)
        if not self.profile:
            return Cycle(np.array(whole), np.array(0), np.array(0), np.array(whole))
        if not self.own_drive:
            return cycles_of(*self.profile, cells["capacity_share"])
        drives = self._drives(cells)
        crossing = drives.samples_to_draw((1 - EMPTY) * cells["capacity_ah"], whole + 1) - 1
        moved = drives.drawn_ah(crossing) * 3600 / self.cell.new_capacity_ah
        cycle = Cycle.of(crossing, moved, self.own_drive[1])
        return cycle._replace(samples=np.minimum(cycle.samples, whole))

    def _drives(self, cells: Cells) -> Drives:
        return Drives(cells["drive_a"], float(self.load.time_s[1] - self.load.time_s[0]))

    def cells(
        self, values: Mapping[str, Any], count: int, draw: DrawNormals | None = None
    ) -> Cells:
        """`draw` gives the random numbers of the cells' own drives."""
        cells = cells_of(self.cell, values)
        drives = {}
        if self.own_drive and draw:
            level = 1.0 if values["soc_start"] is None else values["soc_start"]
            before_ah, new_ah = (1 - level) * cells["capacity_ah"], self.cell.new_capacity_ah
            drives["drive_a"] = own_drives(*self.own_drive, new_ah, before_ah, draw)
        cycle = self._cycle(cells | drives)
        soc0 = self.load.soc0
        if not self.profile:
            soc0 = np.clip(1 + self.drawn_ah.min() / cells["capacity_ah"], 0, soc0)
        back_a = cycle.back_rate * self.cell.new_capacity_ah
        more: dict[str, Any] = {**cycle._asdict(), "back_a": back_a, "soc0": soc0, "drive_row": 0}
        cells |= more
        return {name: np.broadcast_to(value, count) for name, value in cells.items()} | drives

    def starts(self, cells: Cells, level: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the logged sample at which each cell first reaches an SOC, and its SOC there.

        A cell that never does gets the sample after the last.
        """
        soc0, drawn_ah = cells["soc0"], self.drawn_ah
        wanted_ah = (soc0 - (soc0 if level is None else level)) * cells["capacity_ah"]
        if self.own_drive:
            drives = self._drives(cells)
            starts = -(-drives.samples_to_draw(wanted_ah, len(self.load.time_s)) // self.every)
            return starts, soc0 - drives.drawn_ah(starts * self.every) / cells["capacity_ah"]
        falls = np.searchsorted(np.maximum.accumulate(drawn_ah), wanted_ah)
        rises = np.searchsorted(np.maximum.accumulate(-drawn_ah), -wanted_ah)
        starts = np.where(wanted_ah >= 0, falls, rises)
        return starts, soc0 - drawn_ah.take(starts, mode="clip") / cells["capacity_ah"]

    def signals(self, cells: Cells, index: int) -> dict[str, Any]:
        """Return the columns of one cell's log."""
        tester = Tester(self, cells, np.array([[index]]))
        samples = tester.run(slice(0, 1))[0, 0]
        tables = tester.signals[:, 0, :samples, 0].transpose(0, 2, 1).copy()
        (voltage_v, current_a), (soc, temperature_c) = tables
        return {
            "time_s": self.load.time_s[:: self.every][:samples].copy(),
            "current_a": current_a,
            "voltage_v": voltage_v,
            "temperature_c": temperature_c,
            "soc_ref": soc,
        }


class Tester:
    """Runs the cells in `members[block, lane]`, up to `blocks` blocks at a time.

    Attributes:
        signals: The logs of the last `run`, as `run_cells` writes them.
    """

    def __init__(self, population: Population, cells: Cells, members: np.ndarray) -> None:
        buffers = Buffers("float64", members.shape[1])
        self.blocks = min(max(_CELLS_AT_ONCE // buffers.width, 1), len(members))
        self.signals = np.zeros((2, self.blocks, len(population.drawn_ah), buffers.width, 2))
        self._kernel: Any = None
        self._curve = buffers.pairs(len(NODES))
        self._ends = buffers.lanes(self.blocks)
        names = (*CIRCUIT_FIELDS, *CELL_FIELDS)
        self._records = buffers.records(len(members), names)
        for name in names:
            self._records[name] = cells[name][members]
        if population.own_drive:
            self._bench = population.bench(cells["drive_a"][members.ravel()])
            places = np.arange(members.size).reshape(members.shape)
            self._records["drive_row"] = self._bench.period * places
        else:
            self._bench = population.shared_bench

    def compile(self) -> None:
        """Do that now, and not in the first `run`."""
        if self._kernel is None:
            arguments = self._bench, self._records, self._curve, self.signals, self._ends
            self._kernel = entry_point(run_cells, (), arguments, "cells")

    def run(self, blocks: slice) -> np.ndarray:
        """Fill `signals`, and return the length of each log, as [block, lane]."""
        records = self._records[blocks]
        self.compile()
        self._kernel(self._bench, records, self._curve, self.signals, self._ends)
        lasted = floats(self._ends)[: len(records)].astype(int)
        return np.asarray(-(-lasted // self._bench.every))


def run_alone(cell: Simulator, load: Load) -> xr.Dataset:
    """Return the log of one cell, which is a population of one."""
    alone = Population(cell, load, cell.capacity_ah)
    cells = alone.cells({}, 1) | {"soc0": np.array([load.soc0], float)}
    log = alone.signals(cells, 0)
    return cell.log_of(log["time_s"], log["current_a"], log["voltage_v"], log["soc_ref"])
