"""One run with its whole trace."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from socsweep.cell.curves import capacity_of
from socsweep.checks import builtin, checked
from socsweep.errors import warn
from socsweep.estimators.spec import UNEXPLAINED, Estimator, Fraction, Positive
from socsweep.packaged import packaged
from socsweep.reading.curves.mismatch import mismatch_warning
from socsweep.reading.curves.ocv_table import read_ocv
from socsweep.reading.formats.sources import Source
from socsweep.reading.logs import read_log
from socsweep.runs.batch import Batch
from socsweep.runs.energy import energy_of
from socsweep.runs.packs.lanes import traces_of
from socsweep.runs.packs.pack import Pack, with_capacity_std
from socsweep.runs.plugins.definition import Plugin
from socsweep.runs.scenario import Scenario, laid_curve
from socsweep.runs.settings import (
    Definition,
    Preset,
    checked_settings,
    default_settings,
    definition_of,
    unused_curves,
)
from socsweep.store.metrics import DIVERGED, HEALTH, METRICS, OK, SMOOTHED, TRAJECTORIES
from socsweep.store.traces import moments_of

_LEAST_S = 120  # of a stretch that is worth a warning


def _finished(batch: Batch, trace: xr.Dataset, is_sound: bool, metrics: np.ndarray) -> xr.Dataset:
    scenario, estimator = batch.scenario, batch.estimator
    trace.attrs["estimator"] = estimator.label
    if np.any(batch.values.get(estimator.smoother_setting)):
        trace.attrs["smoothed"] = SMOOTHED
    if not np.isnan(scenario.soc_ref).all():
        trace["soc_ref"] = ("time", scenario.soc_ref)
        trace.attrs.update(zip(METRICS, metrics.tolist(), strict=True))
    trace.attrs["status"] = OK if is_sound else DIVERGED
    return trace.isel(time=slice(first, None)) if (first := batch.starts[0][0]) else trace


def _is_sound(estimator: Definition, soc: np.ndarray, soc_std: np.ndarray) -> bool:
    may_lack_std = isinstance(estimator, Plugin) and (estimator.library or not estimator.kernel)
    return bool(np.isfinite(soc).all() and (may_lack_std or np.isfinite(soc_std[-1])))


def trace_of(batch: Batch, width: int | None = None) -> xr.Dataset:
    """Run a batch of one, and label its trace from the run's start."""
    estimator, scored = batch.estimator, batch.run(width)
    channels = scored.trace[0].astype(float)
    names = [*TRAJECTORIES, *(estimator.channels if batch.detailed else ())]
    has_health = np.any(batch.values.get(estimator.health_setting))
    variables: dict[str, Any] = {
        name: ("time", channels[index], (TRAJECTORIES | HEALTH).get(name))
        for index, name in enumerate(names)
        if has_health or name not in HEALTH
    }
    coordinates: dict[str, Any] = {"time": ("time", batch.scenario.time_s, {"units": "s"})}
    for index, name in enumerate(estimator.filter_channels if batch.detailed else ()):
        each = channels[len(names) + index :: len(estimator.filter_channels)]
        variables[name], coordinates["filter"] = (
            (("time", "filter"), each.T),
            np.arange(len(each)) + 1,
        )
    is_sound = _is_sound(estimator, *channels[:2, batch.starts[0][0] :])
    return _finished(batch, xr.Dataset(variables, coordinates), is_sound, scored.metrics[0])


def _pack_trace_of(batch: Batch, voltage_v: xr.DataArray) -> xr.Dataset:
    """Do as `trace_of` does for each cell of a pack, whose mean cell `batch` has."""
    scenario, estimator = batch.scenario, batch.estimator
    settings = with_capacity_std(estimator, batch.values)
    pack, each_v = Pack(estimator, settings, scenario, voltage_v.cell.values), voltage_v.values
    traces = traces_of(replace(batch, values=settings), pack.filled(each_v, scenario.voltage_v))
    cells, details = pack.update(
        (scenario.time_s, scenario.current_a, scenario.gaps), each_v, traces
    )
    has_health = bool(batch.values.get(estimator.health_setting))
    trace = pack.labelled(scenario.time_s, cells, has_health=has_health)
    trace = trace.assign({name: ("time", values) for name, values in details.items()})
    soc, soc_std = trace.soc.values, trace.soc_std.values
    return _finished(batch, trace, _is_sound(estimator, soc, soc_std), batch.scored(soc, soc_std))


def lone_batch(
    estimator: Definition, scenario: Scenario, settings: dict[str, Any], soc0: float
) -> Batch:
    """Return one run with no disturbance, from the first sample and with its whole trace."""
    usual = packaged("config")
    values = {**usual["conditions"], **settings, "soc0": soc0}
    scoring = usual["convergence_tolerance"], float(usual["settling_time_s"])
    return Batch(estimator, scenario, values, np.zeros(1, int), 0, *scoring, stride=1)


def unexplained_spans(trace: xr.Dataset) -> list[tuple[float, float]]:
    """Return the first and last time of each stretch in which the model does not fit."""
    if UNEXPLAINED not in trace:
        return []
    edges = np.flatnonzero(np.diff(trace[UNEXPLAINED].values > 0.5, prepend=False, append=False))
    spans = trace.time.values[edges.reshape(-1, 2) - [0, 1]].tolist()
    return [(first, last) for first, last in spans if last - first >= _LEAST_S]


def _unexplained(trace: xr.Dataset) -> str:
    if not (named := [f"{first:.0f} to {last:.0f} s" for first, last in unexplained_spans(trace)]):
        return ""
    more = f" and {len(named) - 3} more times" if len(named) > 3 else ""
    return (
        f"no SOC explains the voltage from {', '.join(named[:3])}{more}, so soc_std is wider "
        "there. Look at the cell and its sensors at that time"
    )


def _series_of(log: xr.Dataset) -> float:
    """The lowest and the highest voltage do not tell how many cells there are."""
    if "cell" not in log.dims:
        return float(log.attrs.get("series", 1))
    return float(log.attrs.get("series", log.cell.size if log.cell.dtype.kind == "i" else np.nan))


class Estimation:
    """An estimator with its settings and curve, checked once for any number of logs."""

    def __init__(
        self, ocv: Source, estimator: str | type, preset: Preset, settings: dict[str, Any]
    ) -> None:
        self.definition = definition = definition_of(estimator, "estimator")
        defaults = default_settings(definition, checked(Preset, preset, "preset"))
        self.settings = checked_settings(definition, defaults | builtin(settings), definition.label)
        self.curve = read_ocv(ocv)
        self._laid = laid_curve(self.curve)

    def __getstate__(self) -> dict[str, Any]:
        """A built-in estimator goes to a worker by its name."""
        is_built_in = isinstance(self.definition, Estimator)
        return vars(self) | {"definition": self.definition.label} if is_built_in else vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(name := state["definition"], str):
            self.definition = definition_of(name, "estimator")

    def start(self, capacity_ah: float | None, soc0: float) -> tuple[float, float]:
        """Check a log's capacity and first SOC, and return them."""
        given_ah = checked(Positive | None, capacity_ah, "capacity_ah")
        soc0 = checked(Fraction, soc0, "soc0")
        return capacity_of(self.curve, given_ah, "the capacity in Ah"), soc0

    @property
    def is_live(self) -> bool:
        """Whether a tracker can run it."""
        return isinstance(self.definition, Estimator) and all(
            self.settings[name] == value for name, value in self.definition.causal_settings.items()
        )

    def mismatch(self, log: xr.Dataset, capacity_ah: float, soc0: float) -> str | None:
        return mismatch_warning(log, self.curve, self._laid[0].mean(axis=1), capacity_ah, soc0)

    def run(self, log: xr.Dataset, capacity_ah: float, soc0: float, details: bool) -> xr.Dataset:
        """Return the estimator's own trace, which `shown` makes ready for the user."""
        definition, scenario = self.definition, Scenario.on(self._laid, "", log, capacity_ah)
        if unused := unused_curves(scenario, [definition]):
            warn(unused)
        batch = lone_batch(definition, scenario, self.settings, soc0)
        if "cell_voltage_v" in log:
            return _pack_trace_of(batch, log.cell_voltage_v)
        return trace_of(replace(batch, detailed=details or bool(definition.health_setting)))

    def shown(
        self, trace: xr.Dataset, log: xr.Dataset, capacity_ah: float, details: bool
    ) -> xr.Dataset:
        """Add the energy and the dates, and keep the inner variables only with `details`."""
        if not details:
            trace = trace.drop_vars(set(self.definition.channels) - set(HEALTH), errors="ignore")
        trace.update(energy_of(trace, self._laid[0], capacity_ah, _series_of(log)))
        if origin := log.attrs.get("time_origin"):
            trace.attrs["time_origin"] = origin
            if log.attrs.get("form") == "folder":
                trace.coords["date"] = "time", moments_of(origin, trace.time.values)
        return trace

    def trace(self, log: xr.Dataset, capacity_ah: float, soc0: float, details: bool) -> xr.Dataset:
        if doubt := self.mismatch(log, capacity_ah, soc0):
            warn(doubt)
        trace = self.run(log, capacity_ah, soc0, details)
        if unexplained := _unexplained(trace):
            warn(unexplained)
        if trace.attrs["status"] != OK:
            warn(f"{self.definition.label} diverged; check its settings")
        notes = "\n".join(filter(None, [log.attrs.get("notes"), doubt, unexplained]))
        settings = json.dumps(self.settings)
        trace.attrs.update(settings=settings, capacity_ah=capacity_ah, soc0=soc0, notes=notes)
        return self.shown(trace, log, capacity_ah, details)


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
            class of your own, or the path of a shared library.
        details: Also return the estimator's inner variables.
        preset: `textbook` or `cautious`: the settings of the four Kalman filters.
        **settings: Changes to the defaults in conf/preset/ and conf/settings/. Every built-in
            takes `soc0_std`, how well `soc0` is known. `socbank` takes `smooth=True`, which uses
            the whole log for every sample, and `capacity_std`, which adds `soh` and `soh_std`.

    Returns:
        A Dataset on `time` with `soc` and `energy_wh`, which is what is left at rest, and their
        `_std`. If the log has `soc_ref`, the attributes hold a sweep's metrics. The estimator never
        sees that reference.
        For a log that was read with `cells`, `soc` is what the pack can use, and `cell_soc` is
        each cell's. docs/packs.md has the rest.
    """
    estimation = Estimation(ocv, estimator, preset, settings)
    start = estimation.start(capacity_ah, soc0)
    return estimation.trace(read_log(log), *start, details)
