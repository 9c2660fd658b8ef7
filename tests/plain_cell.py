"""The cells `lfp` and `thevenin` in plain NumPy, with their curves as formulas and not tables."""

import json

import numpy as np

from socsweep.cell.simulated import TheveninCell
from support import ROOT

FITTED = json.loads((ROOT / "engine/socsweep/cell/lfp.json").read_text())


def resistances_ohm(cell):
    """Return R0 and the two RC resistances. Their logarithms are linear in the temperature."""
    known_c, logs = np.array(FITTED["temperatures_c"]), np.log(FITTED["resistances_v_per_c"])
    low = np.clip(np.searchsorted(known_c, cell.temperature_c) - 1, 0, len(known_c) - 2)
    share = (cell.temperature_c - known_c[low]) / (known_c[low + 1] - known_c[low])
    per_c = np.exp(logs[low] + share * (logs[low + 1] - logs[low]))
    return per_c * (1 + 0.5 * cell.age) / cell.new_capacity_ah


def rc_current(time_s, current_a, tau_s):
    through = [0.0]
    for decay, held_a in zip(np.exp(-np.diff(time_s) / tau_s), current_a, strict=False):
        through.append(decay * through[-1] + (1 - decay) * held_a)
    return np.array(through)


def charge_share(soc):
    """Return how far the cell is from its discharge branch to its charge branch."""
    places = [float(soc[0] > 0.5)]
    for move in np.diff(soc) / 0.15:
        places.append(min(max(places[-1] + move, 0), 1))
    place = np.array(places)
    return place * place * (3 - 2 * place)


def simulate(cell, time_s, current_a, soc0):
    """Return the voltage and the SOC, with no cut-off."""
    drawn_ah = np.append(0, np.cumsum(current_a[:-1] * np.diff(time_s))) / 3600
    soc = soc0 - drawn_ah / (cell.new_capacity_ah * (1 - 0.2 * cell.age))
    inside = np.clip(soc, 0, 1)
    discharge_v, charge_v = (
        cell.branch_v(branch, inside) for branch in ("discharge_v", "charge_v")
    )
    r0, r1, r2 = resistances_ohm(cell)
    if isinstance(cell, TheveninCell):
        drop_v = r0 * current_a + (r1 + r2) * rc_current(time_s, current_a, 30)
        return (discharge_v + charge_v) / 2 - drop_v, soc
    pairs_v = r1 * rc_current(time_s, current_a, 8) + r2 * rc_current(time_s, current_a, 70)
    drop_v = r0 * current_a + pairs_v * (1 + 2 * np.exp(-inside / 0.12))
    return discharge_v + charge_share(soc) * (charge_v - discharge_v) - drop_v, soc
