"""The energy that is left at rest: the charge that is left, times its mean open-circuit voltage."""

import numpy as np
import xarray as xr

from socsweep.store.metrics import ENERGY

_LEAST_SPAN = 1e-6  # of SOC


def _mean_v(curve_v: np.ndarray, top: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Return a curve's mean over `span` of SOC below `top`."""
    nodes = np.linspace(0, 1, len(curve_v))
    integral = np.append(0, np.cumsum(curve_v[1:] + curve_v[:-1])) * nodes[1] / 2
    top = np.clip(top, _LEAST_SPAN, 1)
    span = np.clip(span, _LEAST_SPAN, top)
    return (
        np.asarray(np.interp(top, nodes, integral) - np.interp(top - span, nodes, integral)) / span
    )


def energy_of(
    trace: xr.Dataset, branches: np.ndarray, capacity_ah: float, series: float
) -> dict[str, xr.Variable]:
    """Return `energy_wh` and its deviation, on the discharge branch, for `series` cells."""
    own = {name: variable.values for name, variable in trace.variables.items()}
    if "usable_ah" in own:
        charge_ah, charge_std_ah = own["usable_ah"], own["usable_ah_std"]
        top = own["cell_soc"].mean(axis=1)
        cell_ah = capacity_ah * (own["cell_soh"].mean(axis=1) if "cell_soh" in own else 1)
    else:
        top, cell_ah = np.clip(own["soc"], 0, 1), capacity_ah * own.get("soh", 1)
        charge_ah, charge_std_ah = top * cell_ah, own["soc_std"] * cell_ah
        if "soh_std" in own:
            charge_std_ah = np.hypot(charge_std_ah, top * capacity_ah * own["soh_std"])
    pack_v = series * _mean_v(branches[:, 0], top, charge_ah / cell_ah)
    values = pack_v * charge_ah, pack_v * charge_std_ah
    return {
        name: xr.Variable("time", one, attributes)
        for (name, attributes), one in zip(ENERGY.items(), values, strict=True)
    }
