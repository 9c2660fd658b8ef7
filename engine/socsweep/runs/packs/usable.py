"""What a string of cells can use, which cells limit it, and whether one of them is weak."""

from typing import Any

import numpy as np
import xarray as xr

from socsweep.runs.packs.pooling import Cells, Pool
from socsweep.store.metrics import PACK

_WEAK_SHARE = 0.07  # a weak cell lacks this much of the others' capacity, by two deviations
_SOC_PER_V, _MOST_TIE = 0.5, 0.02  # at the top, the voltage settles a near tie of the SOC
_LEAST_SPAN = 1e-6  # a pack with one cell empty and another full can use nothing
_ROWS = 1024  # at a time, which stay in the cache


def _usable(cells: Cells) -> tuple[np.ndarray, ...]:
    """Return the usable SOC, charge and capacity, each followed by its deviation.

    Charges are over the given capacity. The cells' errors are taken to be fully correlated.
    """
    give, std = cells.soc * cells.soh, np.sqrt(cells.variance) * cells.soh
    take = cells.soh - give
    least_give, least_take = give.min(axis=1), take.min(axis=1)
    # A cell that is not the limit may still turn out to be, if it is less certain.
    give_std = (least_give - (give - 2 * std).min(axis=1)) / 2
    take_std = (least_take - (take - 2 * std).min(axis=1)) / 2
    span = np.maximum(least_give + least_take, _LEAST_SPAN)
    soc = least_give / span
    span_std = cells.soh_std[np.arange(len(give)), give.argmin(axis=1)]
    soc_std = np.minimum(((1 - soc) * give_std + soc * take_std) / span, 0.5)
    return soc, soc_std, least_give, np.hypot(give_std, soc * span_std), span, span_std


def usable(cells: Cells) -> np.ndarray:
    pieces = (slice(first, first + _ROWS) for first in range(0, len(cells.soc), _ROWS))
    return np.hstack([_usable(cells.at(piece)) for piece in pieces])


def _weak(soh: np.ndarray, apart_std: np.ndarray) -> np.ndarray:
    """A cell is judged against the median of the others."""
    others = np.array([np.median(np.delete(soh, cell)) for cell in range(len(soh))])
    doubt = np.hypot(apart_std, np.median(apart_std) / 2)
    return np.asarray(soh + 2 * doubt < (1 - _WEAK_SHARE) * others)


def _findings(
    last: Cells, names: np.ndarray, pool: Pool | None, capacity_ah: float
) -> dict[str, Any]:
    give, take = last.soc * last.soh * capacity_ah, (1 - last.soc) * last.soh * capacity_ah
    usable_ah = float(give.min() + take.min())
    found: dict[str, Any] = {"usable_capacity_ah": usable_ah}
    if names.dtype.kind != "i":  # the lowest and the highest voltage are no cells
        return found
    below = np.minimum(_SOC_PER_V * (pool.top_v.max() - pool.top_v), _MOST_TIE) if pool else 0
    found["ends_discharge"] = int(names[give.argmin()])
    found["ends_charge"] = int(names[np.argmin(take + below * capacity_ah)])
    found["balancing_ah"] = float(last.soh.min() * capacity_ah) - usable_ah
    if pool:
        found["weak_cells"] = " ".join(map(str, names[_weak(last.soh, pool.held.soh_apart_std)]))
    return found


def pack_trace(
    time_s: np.ndarray, names: np.ndarray, cells: Cells, pool: Pool | None, capacity_ah: float
) -> xr.Dataset:
    """Label a pack's estimates. There is no `pool` if the capacities were not estimated."""
    soc, soc_std, charge, charge_std, soh, soh_std = usable(cells)
    values = {
        "soc": soc,
        "soc_std": soc_std,
        "usable_ah": charge * capacity_ah,
        "usable_ah_std": charge_std * capacity_ah,
        "soh": soh,
        "soh_std": soh_std,
        "cell_soc": cells.soc,
        "cell_soc_std": np.sqrt(cells.variance, out=cells.variance),
        "cell_soh": cells.soh,
        "cell_soh_std": cells.soh_std,
    }
    return xr.Dataset(
        {name: (("time", "cell")[: one.ndim], one, PACK[name]) for name, one in values.items()},
        {"time": ("time", time_s, {"units": "s"}), "cell": names},
        _findings(cells.at(-1), names, pool, capacity_ah),
    )
