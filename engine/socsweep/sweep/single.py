"""One run with its whole trace: on a user's log, or again from a sweep's result."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from socsweep.cell.curves import read_ocv
from socsweep.cell.logs import as_log
from socsweep.cell.mismatch import warn_of_mismatch
from socsweep.cell.sources import Source
from socsweep.checks import builtin, checked
from socsweep.errors import SocsweepError, warn
from socsweep.kernels.registry import estimator_named
from socsweep.kernels.spec import Fraction, Positive
from socsweep.sweep.batch import Batch
from socsweep.sweep.compose import default_settings, merged, packaged
from socsweep.sweep.config import Preset, checked_config
from socsweep.sweep.parameters import check_estimator, checked_settings
from socsweep.sweep.plan import make_plan
from socsweep.sweep.scenarios import Scenario, capacity_of
from socsweep.sweep.variables import DIVERGED, METRICS, OK, TRAJECTORIES


def _trace(batch: Batch) -> xr.Dataset:
    """Run a batch of one, and label its trace from the run's start."""
    scenario, estimator = batch.scenario, estimator_named(batch.estimator)
    scored = batch.run()
    channels = scored.trace[0].astype(float)
    names = [*TRAJECTORIES, *(estimator.channels if batch.detailed else ())]
    trace = xr.Dataset(
        {
            name: ("time", channels[index], TRAJECTORIES.get(name))
            for index, name in enumerate(names)
        },
        {"time": ("time", scenario.time_s, {"units": "s"})},
        {"estimator": batch.estimator},
    )
    for index, name in enumerate(estimator.filter_channels if batch.detailed else ()):
        each = channels[len(names) + index :: len(estimator.filter_channels)]
        trace = trace.assign({name: (("time", "filter"), each.T)}).assign_coords(
            filter=np.arange(len(each)) + 1
        )
    if not np.isnan(scenario.soc_ref).all():
        trace["soc_ref"] = ("time", scenario.soc_ref)
        trace.attrs.update(zip(METRICS, scored.metrics[0].tolist(), strict=True))
    trace = trace.isel(
        time=slice(scenario.start_sample(np.ravel(batch.values["soc_start"])[0]), None)
    )
    return trace.assign_attrs(status=OK if np.isfinite(channels[:2, -1]).all() else DIVERGED)


def estimate(
    log: Source,
    ocv: Source,
    *,
    capacity_ah: float | None = None,
    soc0: float,
    estimator: str = "socbank",
    details: bool = False,
    preset: Preset = "paper",
    **settings: Any,
) -> xr.Dataset:
    """Estimate the SOC along one log, with the same kernels as a sweep.

    Args:
        log: What `read_log` returns, or anything that it reads.
        ocv: What `read_ocv` returns, or anything that it reads.
        capacity_ah: It may be left out if the curve states it.
        soc0: Your guess of the SOC at the first sample, from 0 to 1.
        estimator: One of `socbank`, `ammkf`, `ekf`, `ukf`, `bias_ekf` and `coulomb`.
        details: Also return the estimator's inner variables.
        preset: `paper` or `cautious`: the settings of the four Kalman filters.
        **settings: Changes to the defaults in conf/preset/ and conf/settings/.

    Returns:
        A Dataset on `time` with `soc` and `soc_std`. If the log has `soc_ref`, the
        attributes hold a sweep's metrics. The estimator never sees that reference.
    """
    check_estimator(estimator, "estimator")
    defaults = default_settings(estimator, checked(Preset, preset, "preset"))
    chosen = checked_settings(estimator, {**defaults, **builtin(settings)}, estimator)
    soc0 = checked(Fraction, soc0, "soc0")
    given_ah = checked(Positive | None, capacity_ah, "capacity_ah")
    log, curve = as_log(log), read_ocv(ocv)
    scenario = Scenario.of("", log, curve, capacity_of(curve, given_ah, "the capacity in Ah"))
    warn_of_mismatch(log, scenario.branches.mean(axis=1), scenario.capacity_ah, soc0)
    usual = packaged("config")
    values = {**usual["conditions"], **chosen, "soc0": soc0}
    batch = Batch(estimator, scenario, values, np.zeros(1, int), 0, usual["convergence_tolerance"])
    trace = _trace(replace(batch, stride=1, detailed=details))
    if trace.attrs["status"] != OK:
        warn(f"{estimator} diverged; check its settings")
    return trace.assign_attrs(
        settings=json.dumps(chosen), capacity_ah=scenario.capacity_ah, soc0=soc0
    )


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
    trace = _trace(replace(plan.batch(estimator, box), stride=1, detailed=True))
    stored = float(run.rmse.values.item()) if "rmse" in run else trace.attrs["rmse"]
    if not np.isclose(trace.attrs["rmse"], stored, rtol=0, atol=1e-9, equal_nan=True):
        warn(
            f"the replayed RMSE is {trace.attrs['rmse']:.9f}, not the stored {stored:.9f}; the "
            "code or data has changed"
        )
    return trace.assign_attrs(scenario=name, source=result.attrs["source"])
