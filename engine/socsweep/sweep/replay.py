"""One run of a sweep again, from its result's own record."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from socsweep.checks import builtin, merged
from socsweep.errors import SocsweepError, warn
from socsweep.runs.settings import default_settings
from socsweep.runs.single import trace_of
from socsweep.sweep.config import checked_config
from socsweep.sweep.plan import make_plan


def _position(run: xr.Dataset, dim: str, labels: list[Any]) -> int:
    if dim not in run.coords or run[dim].size != 1:
        raise SocsweepError(f"replay takes one run. Choose one {dim}, from {str(labels)[:200]}.")
    return labels.index(run[dim].item())


def replay(
    result: xr.Dataset, *, data: Mapping[str, Any] | None = None, **labels: Any
) -> xr.Dataset:
    """Run one cell of a result again, with the same noise, and return its trace with details.

    Args:
        result: A sweep's result, or a selection from one.
        data: Changes to the recorded `data` config, such as `path` if the logs have moved.
        **labels: What is still needed to pick one run, as for `Dataset.sel`.
    """
    if "config" not in result.attrs:
        raise SocsweepError(
            "this Dataset has no record of its config. Replay from the job's own file."
        )
    try:
        run = result.sel(labels)
    except (KeyError, ValueError) as error:
        raise SocsweepError(f"the result has no run at {labels}: {error}") from None
    tree = merged(json.loads(result.attrs["config"]), {"data": builtin(data or {})})
    # A record with no preset lacks the settings that `cautious` turns off.
    preset = tree.setdefault("preset", "cautious")
    tree["settings"] = {
        name: {**default_settings(name, preset), **values}
        for name, values in tree["settings"].items()
    }
    plan = make_plan(checked_config(tree))
    recorded = json.loads(result.attrs["input_hashes"])
    names = [scenario.name for scenario in plan.scenarios]
    name = list(recorded)[_position(run, "scenario", list(recorded))]
    if name not in names or (
        tree["data"]["kind"] == "log"
        and plan.scenarios[names.index(name)].digest() != recorded[name]
    ):
        raise SocsweepError(f"the log, curve or capacity of {name} is not what the sweep ran on.")
    coords: dict[str, list[Any]] = {dim: list(range(size)) for dim, size in plan.sizes.items()}
    coords |= {
        "scenario": names,
        **{dim: plan.varied[dim].values.tolist() for dim in plan.config.grid},
    }
    box = tuple(slice(at := _position(run, dim, coords[dim]), at + 1) for dim in plan.sizes)
    estimator = plan.config.estimators[_position(run, "estimator", plan.config.estimators)]
    trace = trace_of(replace(plan.batch(estimator, box), stride=1, detailed=True))
    stored = float(run.rmse.values.item()) if "rmse" in run else trace.attrs["rmse"]
    if not np.isclose(trace.attrs["rmse"], stored, rtol=0, atol=1e-9, equal_nan=True):
        warn(
            f"the replayed RMSE is {trace.attrs['rmse']:.9f}, not the stored {stored:.9f}; the "
            "code or data has changed"
        )
    return trace.assign_attrs(scenario=name, source=result.attrs["source"])
