"""A simulated string of unlike cells behind a BMS, in plain NumPy. It shares only the curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import socsweep

AH = 100.0
CURVE = socsweep.simulate(capacity_ah=AH)[1]
_SOC, *_BRANCHES = (CURVE[name].values for name in ("soc", "discharge_v", "charge_v"))


class Pack(NamedTuple):
    table: pd.DataFrame  # as the BMS writes it, with charge positive and the cells in mV
    soc: np.ndarray  # [sample, cell]
    capacity_ah: np.ndarray

    @property
    def usable_soc(self) -> np.ndarray:
        give = (self.soc * self.capacity_ah).min(axis=1)
        return give / (give + ((1 - self.soc) * self.capacity_ah).min(axis=1))


def make_pack(
    seed: int,
    cells: int = 16,
    weak: Sequence[int] = (),
    cycles: int = 2,
    *,
    soc: float = 0.7,
    step_s: float = 10.0,
    rate: float = 0.4,
    taper: bool = True,
) -> Pack:
    """Drive until the lowest cell is nearly empty, rest, charge until the highest is full, rest."""
    rng = np.random.default_rng(seed)
    capacity_ah = AH * rng.normal(1, 0.012, cells)
    capacity_ah[list(weak)] = 0.85 * AH
    socs = np.minimum(rng.normal(soc, 0.02, cells), 0.995)
    r0, r1 = (ohm * rng.normal(1, 0.08, cells) * AH / capacity_ah for ohm in (6e-4, 4e-4))
    place, lag_v, rows = np.zeros(cells), np.zeros(cells), []

    def step(asked_a: float) -> float:
        nonlocal socs, place, lag_v
        down, up = (np.interp(socs, _SOC, branch) for branch in _BRANCHES)
        inner_v = down + place * (up - down) - lag_v
        amps = max(asked_a, min(((inner_v - 3.55) / r0).max(), 0)) if taper else asked_a
        rows.append((amps, inner_v - r0 * amps, socs))
        moved = -amps * step_s / 3600 / capacity_ah
        socs, place = socs + moved, np.clip(place + moved / 0.15, 0, 1)
        lag_v = lag_v + (1 - np.exp(-step_s / 100)) * (r1 * amps - lag_v)
        return amps

    def hold(amps: float, seconds: float) -> None:
        for _ in range(round(seconds / step_s)):
            step(amps)

    for _ in range(cycles):
        while socs.min() > 0.03:
            hold(rate * AH * rng.choice([-0.5, 0, 0.5, 1, 1.5, 2, 2.5]), 30)
        hold(0, 900)
        while step(-rate * AH) < -0.03 * AH and socs.max() < 0.995:
            pass
        hold(0, 900)
    current_a, voltage_v, true_soc = map(np.array, zip(*rows, strict=True))
    read_a = current_a * rng.normal(1, 0.004) + rng.normal(0, 0.1) + rng.normal(0, 0.1, len(rows))
    read_mv = rng.normal(1000 * voltage_v + rng.normal(0, 1, cells), 1).round()
    columns = {"Time (s)": step_s * np.arange(len(rows)), "Current (A)": -read_a.round(2)}
    columns["Pack Voltage (V)"] = voltage_v.sum(axis=1).round(2)
    columns |= {f"Cell {cell + 1} (mV)": read_mv[:, cell] for cell in range(cells)}
    return Pack(pd.DataFrame(columns), true_soc, capacity_ah)
