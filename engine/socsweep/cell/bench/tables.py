"""Tabulate what a kind of cell's kernel looks up: its curves, and its circuit by temperature."""

import functools
import math

import numpy as np

from socsweep.cell.circuit import FADE_AT_END_OF_LIFE, NAMES
from socsweep.cell.kernel.thermal import Curves
from socsweep.cell.simulator import Simulator

LEVELS_PER_LIFE = 40  # of ageing, at which curves are tabulated
TABLE_C = np.arange(-60.0, 121.0)  # beyond these, a warming cell stays as it is


def ageing_level(age: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Return where a curve lies among the tabulated ones. Each whole age has a level."""
    by_age_alone = 1 - FADE_AT_END_OF_LIFE * age
    return age * LEVELS_PER_LIFE + (by_age_alone - stretch) * (
        LEVELS_PER_LIFE / FADE_AT_END_OF_LIFE
    )


@functools.lru_cache(maxsize=512)
def _at_level(kind: Simulator, level: int) -> np.ndarray:
    """Return [temperature, node, (mean, half gap)]. A lone temperature is there twice."""
    stretch = 1 - FADE_AT_END_OF_LIFE * (level * (1 / LEVELS_PER_LIFE))
    discharge_v, charge_v = kind.branches_v(stretch).transpose(1, 0, 2)
    volts = np.stack([charge_v + discharge_v, charge_v - discharge_v], axis=-1) / 2
    return volts if len(volts) > 1 else np.concatenate([volts, volts])


def curves_of(cell: Simulator, levels: np.ndarray) -> Curves:
    """Return the curves around all these levels of ageing."""
    kind, first, last = cell.kind, math.floor(levels.min()), math.floor(levels.max()) + 1
    volts = np.stack([_at_level(kind, level) for level in range(first, last + 1)])
    return Curves(volts.reshape(-1, 2), first, volts.shape[1])


@functools.lru_cache(maxsize=8)
def by_temperature(kind: Simulator) -> dict[str, np.ndarray]:
    """Return each field of a cell's record that depends on the temperature, at `TABLE_C`."""
    circuits = kind.circuits(TABLE_C)
    fields = {name: circuits[name] for name in NAMES if name != "capacity_share"}
    fields["curve_place"] = kind.curve_places(TABLE_C)
    return {name: values for name, values in fields.items() if np.ptp(values) > 0}
