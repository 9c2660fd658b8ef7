"""A simulated string of unlike cells, which share one current."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import xarray as xr
from annotated_types import Ge, Le

from socsweep.cell.loads import Load
from socsweep.cell.population import Population, cells_of
from socsweep.cell.simulator import Simulator
from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.cells import MOST_CELLS

_CAPACITY_SPREAD, _RESISTANCE_SPREAD = 0.01, 0.05


@dataclass(frozen=True)
class PackOptions:
    cells: Annotated[int, Ge(2), Le(MOST_CELLS)]
    weak: Annotated[float, Ge(0.2), Le(1)] | None
    imbalance: Annotated[float, Ge(0), Le(0.1)]


def simulated_pack(
    simulator: Simulator, load: str, cycles: int, seed: int, options: PackOptions
) -> xr.Dataset:
    """The load spans what the pack can use, and ends early if any cell reaches its cut-off."""
    rng, count = np.random.default_rng(seed), options.cells
    scale, lacking = rng.normal(1, _CAPACITY_SPREAD, count), rng.normal(0, options.imbalance, count)
    resistance = rng.normal(1, _RESISTANCE_SPREAD, count)
    if options.weak:
        scale[rng.integers(count)] = options.weak
    values = {"cell_capacity_scale": scale, "cell_resistance_scale": resistance / scale}
    capacity_ah = cells_of(simulator, values)["capacity_ah"]
    lacking_ah = (lacking - lacking.min()) * simulator.capacity_ah  # when the first cell is full
    if (usable_ah := float(np.min(capacity_ah - lacking_ah))) <= 0:
        raise SocsweepError("this pack can use nothing. Lower the imbalance.")
    time_s, current_a, soc0 = simulator.load(
        load, cycles, seed, usable_ah / simulator.new_capacity_ah
    )
    string = Population(simulator, Load(time_s, current_a, soc0), float(capacity_ah.max()))
    cells = string.cells(values, count)
    cells["soc0"] = 1 - (lacking_ah + (1 - soc0) * usable_ah) / capacity_ah
    logs = [string.signals(cells, cell) for cell in range(count)]
    if (end := min(len(log["time_s"]) for log in logs)) < 2:
        raise SocsweepError(f"the simulated pack cannot carry {load}. Raise its capacity.")
    each_v, each_soc, each_c = (
        np.column_stack([log[name][:end] for log in logs])
        for name in ("voltage_v", "soc_ref", "temperature_c")
    )
    soc = (each_soc * capacity_ah).min(axis=1) / usable_ah
    degrees = np.median(each_c, axis=1)
    mean_cell = simulator.log_of(time_s[:end], current_a[:end], each_v.mean(axis=1), soc, degrees)
    return mean_cell.assign(
        cell_voltage_v=(("time", "cell"), each_v),
        cell_soc_ref=(("time", "cell"), each_soc),
        cell_capacity_ah=("cell", capacity_ah),
        cell=np.arange(count) + 1,
    )
