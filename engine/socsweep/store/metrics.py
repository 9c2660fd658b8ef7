"""What a run yields: its metrics and trajectories, and their attributes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

MISSING, OK, DIVERGED, NOT_STARTED = -1, 0, 1, 2
SMOOTHED = "smoothed, not causal"  # how such an estimate is labelled

METRICS: dict[str, dict[str, Any]] = {
    "rmse": {"long_name": "SOC RMSE", "units": "1"},
    "mae": {"long_name": "mean absolute SOC error", "units": "1"},
    "max_error": {"long_name": "largest SOC error", "units": "1"},
    "settled_max_error": {"long_name": "largest SOC error after the settling time", "units": "1"},
    "final_error": {"long_name": "final SOC error", "units": "1"},
    "convergence_time_s": {"long_name": "convergence time", "units": "s"},
    "coverage": {"long_name": "share of samples within two soc_std", "units": "1"},
    "status": {
        "long_name": "outcome of the run",
        "flag_values": np.array([MISSING, OK, DIVERGED, NOT_STARTED], "i1"),
        "flag_meanings": "missing ok diverged not_started",
    },
}
HEALTH = {
    "soh": {"long_name": "true capacity over the given one", "units": "1"},
    "soh_std": {"long_name": "standard deviation of soh", "units": "1"},
}
TRAJECTORIES: dict[str, dict[str, Any]] = {
    "soc": {"long_name": "estimated SOC", "units": "1"},
    "soc_std": {"long_name": "standard deviation of the estimate", "units": "1"},
}
ENERGY = {
    "energy_wh": {"long_name": "energy that is left, at rest", "units": "W h"},
    "energy_wh_std": {"long_name": "standard deviation of energy_wh", "units": "W h"},
}
PACK = {
    "soc": {"long_name": "usable SOC of the pack", "units": "1"},
    "soc_std": TRAJECTORIES["soc_std"],
    "usable_ah": {"long_name": "charge that the pack can still give", "units": "A h"},
    "usable_ah_std": {"long_name": "standard deviation of usable_ah", "units": "A h"},
    "soh": {"long_name": "usable capacity over the given one", "units": "1"},
    "soh_std": HEALTH["soh_std"],
    **{f"cell_{name}": attributes for name, attributes in (TRAJECTORIES | HEALTH).items()},
}
# It follows those where each run has a cell of its own. Elsewhere it is a coordinate.
OWN_REFERENCE: dict[str, dict[str, Any]] = {"soc_ref": {"long_name": "true SOC", "units": "1"}}


def variable_dtype(name: str) -> str:
    return "i1" if name == "status" else "f8"


def split_columns(block: Any, names: Sequence[str]) -> dict[str, Any]:
    """Name the parts of an array whose last axis has these metrics, then these trajectories."""
    metrics = [name for name in names if name in METRICS]
    variables = {
        name: block[..., index].astype(variable_dtype(name)) for index, name in enumerate(metrics)
    }
    tracks = names[len(metrics) :]
    steps = (block.shape[-1] - len(metrics)) // max(len(tracks), 1)
    for index, name in enumerate(tracks):
        first = len(metrics) + index * steps
        variables[name] = block[..., first : first + steps]
    return variables
