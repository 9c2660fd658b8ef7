"""One run with its whole trace."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from socsweep.cell.curves import capacity_of
from socsweep.checks import builtin, checked
from socsweep.errors import warn
from socsweep.estimators.spec import UNEXPLAINED, Fraction, Positive
from socsweep.packaged import packaged
from socsweep.reading.curves.mismatch import mismatch_warning
from socsweep.reading.curves.ocv_table import read_ocv
from socsweep.reading.formats.sources import Source
from socsweep.reading.logs import read_log
from socsweep.runs.batch import Batch
from socsweep.runs.plugins.definition import Plugin
from socsweep.runs.scenario import Scenario
from socsweep.runs.settings import (
    Definition,
    Preset,
    checked_settings,
    default_settings,
    definition_of,
    unused_curves,
)
from socsweep.store.metrics import DIVERGED, HEALTH, METRICS, OK, SMOOTHED, TRAJECTORIES

_LEAST_S = 120  # of a stretch that is worth a warning


def trace_of(batch: Batch, width: int | None = None) -> xr.Dataset:
    """Run a batch of one, and label its trace from the run's start."""
    scenario, estimator = batch.scenario, batch.estimator
    scored = batch.run(width)
    channels = scored.trace[0].astype(float)
    names = [*TRAJECTORIES, *(estimator.channels if batch.detailed else ())]
    trace = xr.Dataset(
        {
            name: ("time", channels[index], (TRAJECTORIES | HEALTH).get(name))
            for index, name in enumerate(names)
        },
        {"time": ("time", scenario.time_s, {"units": "s"})},
        {"estimator": estimator.label},
    )
    if not np.any(batch.values.get(estimator.health_setting)):
        trace = trace.drop_vars(HEALTH, errors="ignore")
    if np.any(batch.values.get(estimator.smoother_setting)):
        trace.attrs["smoothed"] = SMOOTHED
    for index, name in enumerate(estimator.filter_channels if batch.detailed else ()):
        each = channels[len(names) + index :: len(estimator.filter_channels)]
        trace = trace.assign({name: (("time", "filter"), each.T)}).assign_coords(
            filter=np.arange(len(each)) + 1
        )
    if not np.isnan(scenario.soc_ref).all():
        trace["soc_ref"] = ("time", scenario.soc_ref)
        trace.attrs.update(zip(METRICS, scored.metrics[0].tolist(), strict=True))
    trace = trace.isel(time=slice(batch.starts[0][0], None))
    may_lack_std = isinstance(estimator, Plugin) and not estimator.kernel
    is_sound = np.isfinite(trace.soc.values).all() and (
        may_lack_std or np.isfinite(channels[1, -1])
    )
    return trace.assign_attrs(status=OK if is_sound else DIVERGED)


def lone_batch(
    estimator: Definition, scenario: Scenario, settings: dict[str, Any], soc0: float
) -> Batch:
    """Return one run with no disturbance, from the first sample and with its whole trace."""
    usual = packaged("config")
    values = {**usual["conditions"], **settings, "soc0": soc0}
    scoring = usual["convergence_tolerance"], float(usual["settling_time_s"])
    return Batch(estimator, scenario, values, np.zeros(1, int), 0, *scoring, stride=1)


def _unexplained(trace: xr.Dataset) -> str:
    """Name the stretches in which the estimator says that its model does not fit."""
    if UNEXPLAINED not in trace:
        return ""
    edges = np.flatnonzero(np.diff(trace[UNEXPLAINED].values > 0.5, prepend=False, append=False))
    spans = trace.time.values[edges.reshape(-1, 2) - [0, 1]]
    named = [f"{first:.0f} to {last:.0f} s" for first, last in spans if last - first >= _LEAST_S]
    more = f" and {len(named) - 3} more times" * (len(named) > 3)
    return bool(named) * (
        f"no SOC explains the voltage from {', '.join(named[:3])}{more}, so soc_std is wider "
        "there. Look at the cell and its sensors at that time"
    )


def estimate(
    log: Source,
    ocv: Source,
    *,
    capacity_ah: float | None = None,
    soc0: float,
    estimator: str | type = "socbank",
    details: bool = False,
    preset: Preset = "textbook",
    **settings: Any,
) -> xr.Dataset:
    """Estimate the SOC along one log, with the same kernels as a sweep.

    Args:
        log: What `read_log` returns, or anything that it reads.
        ocv: What `read_ocv` returns, or anything that it reads.
        capacity_ah: It may be left out if the curve states it.
        soc0: Your guess of the SOC at the first sample, from 0 to 1.
        estimator: One of `socbank`, `ammkf`, `ekf`, `ukf`, `bias_ekf` and `coulomb`, or a
            class of your own.
        details: Also return the estimator's inner variables.
        preset: `textbook` or `cautious`: the settings of the four Kalman filters.
        **settings: Changes to the defaults in conf/preset/ and conf/settings/. Every built-in
            takes `soc0_std`, how well `soc0` is known. `socbank` takes `smooth=True`, which uses
            the whole log for every sample, and `capacity_std`, which adds `soh` and `soh_std`.

    Returns:
        A Dataset on `time` with `soc` and `soc_std`. If the log has `soc_ref`, the
        attributes hold a sweep's metrics. The estimator never sees that reference.
    """
    definition = definition_of(estimator, "estimator")
    defaults = default_settings(definition, checked(Preset, preset, "preset"))
    chosen = checked_settings(definition, {**defaults, **builtin(settings)}, definition.label)
    soc0 = checked(Fraction, soc0, "soc0")
    given_ah = checked(Positive | None, capacity_ah, "capacity_ah")
    log, curve = read_log(log), read_ocv(ocv)
    scenario = Scenario.of("", log, curve, capacity_of(curve, given_ah, "the capacity in Ah"))
    if doubt := mismatch_warning(
        log, curve, scenario.branches.mean(axis=1), scenario.capacity_ah, soc0
    ):
        warn(doubt)
    if unused := unused_curves(scenario, [definition]):
        warn(unused)
    batch = lone_batch(definition, scenario, chosen, soc0)
    trace = trace_of(replace(batch, detailed=details or bool(definition.health_setting)))
    if unexplained := _unexplained(trace):
        warn(unexplained)
    if not details:
        trace = trace.drop_vars(set(definition.channels) - set(HEALTH), errors="ignore")
    if trace.attrs["status"] != OK:
        warn(f"{definition.label} diverged; check its settings")
    return trace.assign_attrs(
        settings=json.dumps(chosen),
        capacity_ah=scenario.capacity_ah,
        soc0=soc0,
        notes="\n".join(filter(None, [scenario.notes, doubt, unexplained])),
    )
