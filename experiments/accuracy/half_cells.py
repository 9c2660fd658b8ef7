"""An aged cell's slow test, from its two electrodes. It shares nothing with the product.

An electrode is a table with `share`, which rises as the cell charges, and its potential against
lithium on the cell's charge and on its discharge.
"""

import numpy as np
import pandas as pd
import xarray as xr

LIMITS_V = (2.5, 3.6)
GRAPHITE_AH, LFP_AH, LITHIUM_AH = 1.3, 1.15, 1.08  # when new


def aged_curve(
    graphite: pd.DataFrame,
    lfp: pd.DataFrame,
    lithium_loss: float,
    graphite_loss: float,
    sag_v: float = 0.0,
) -> xr.Dataset:
    """The losses are shares of the lithium and of the graphite. `sag_v` parts the branches."""
    graphite_ah, lithium_ah = GRAPHITE_AH * (1 - graphite_loss), LITHIUM_AH * (1 - lithium_loss)
    in_graphite_ah = np.linspace(0, min(graphite_ah, lithium_ah), 20_001)
    lfp_share = 1 - (lithium_ah - in_graphite_ah) / LFP_AH
    volts = {
        branch: np.interp(lfp_share, lfp.share, lfp[branch])
        - np.interp(in_graphite_ah / graphite_ah, graphite.share, graphite[branch])
        + sign * sag_v
        for branch, sign in (("discharge_v", -1), ("charge_v", 1))
    }
    is_used = (volts["discharge_v"] >= LIMITS_V[0]) & (volts["charge_v"] <= LIMITS_V[1])
    charge_ah = in_graphite_ah[is_used] - in_graphite_ah[is_used][0]
    soc = np.linspace(0, 1, 201)
    branches = {
        name: ("soc", np.interp(soc * charge_ah[-1], charge_ah, branch[is_used]))
        for name, branch in volts.items()
    }
    return xr.Dataset(branches, {"soc": soc}, {"capacity_ah": float(charge_ah[-1])})
