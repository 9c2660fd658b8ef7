"""One run with its whole trace."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from socsweep.cell.curves import capacity_of
from socsweep.checks import builtin, checked
from socsweep.conditions import DEFAULT_CONDITIONS
from socsweep.errors import warn
from socsweep.estimators.spec import UNEXPLAINED, Estimator
from socsweep.packaged import packaged
from socsweep.quantities import Fraction, Positive
from socsweep.reading.curves.mismatch import mismatch_warning
from socsweep.reading.formats.sources import Source
from socsweep.reading.logs import read_log
from socsweep.runs.batch import Batch
from socsweep.runs.energy import energy_of
from socsweep.runs.given import beyond_fit, curve_and_cell, needed_cell
from socsweep.runs.packs.lanes import run_each_cell
from socsweep.runs.packs.pack import Load, Pack, with_capacity_std
from socsweep.runs.plugins.definition import Plugin
from socsweep.runs.scenario import Scenario, laid_curve
from socsweep.runs.settings import (
    Definition,
    Preset,
    checked_settings,
    default_settings,
    definition_of,
    unused_curves,
    usual_estimator,
)
from socsweep.store.metrics import DIVERGED, HEALTH, METRICS, OK, SMOOTHED, TRAJECTORIES
from socsweep.store.traces import moments_of

_LEAST_S = 120  # of a stretch that is worth a warning


def is_sound(estimator: Definition, trace: xr.Dataset) -> bool:
    """Tell whether a trace shows no divergence."""
    may_lack_std = isinstance(estimator, Plugin) and (estimator.library or not estimator.kernel)
    has_std = np.isfinite(trace.soc_std.values[-1])
    return bool(np.isfinite(trace.soc.values).all() and (has_std or may_lack_std))


def _finished(batch: Batch, trace: xr.Dataset, metrics: np.ndarray) -> xr.Dataset:
    """Add the reference and the attributes, and cut off what lies before the run's start."""
    scenario, estimator = batch.scenario, batch.estimator
    trace.attrs["estimator"] = estimator.label
    if np.any(batch.values.get(estimator.smoother_setting)):
        trace.attrs["smoothed"] = SMOOTHED
    if not np.isnan(scenario.soc_ref).all():
        trace["soc_ref"] = ("time", scenario.soc_ref)
        trace.attrs.update(zip(METRICS, metrics.tolist(), strict=True))
    if first := batch.starts[0][0]:
        trace = trace.isel(time=slice(first, None))
    trace.attrs["status"] = OK if is_sound(estimator, trace) else DIVERGED
    return trace


def labelled_channels(
    estimator: Definition, settings: Mapping[str, Any], time_s: np.ndarray, channels: np.ndarray
) -> xr.Dataset:
    """Name a run's trace [channel, sample], which may have the estimator's details or not."""
    names = [*TRAJECTORIES, *estimator.channels]
    has_health = np.any(settings.get(estimator.health_setting, 0))
    variables: dict[str, Any] = {
        name: ("time", values, (TRAJECTORIES | HEALTH).get(name))
        for name, values in zip(names, channels, strict=False)
        if has_health or name not in HEALTH
    }
    coordinates: dict[str, Any] = {"time": ("time", time_s, {"units": "s"})}
    of_filters = channels[len(names) :]
    if len(of_filters):
        by_filter = of_filters.reshape(-1, len(estimator.filter_channels), len(time_s))
        coordinates["filter"] = np.arange(len(by_filter)) + 1
        for index, name in enumerate(estimator.filter_channels):
            variables[name] = ("time", "filter"), by_filter[:, index].T
    return xr.Dataset(variables, coordinates)


def trace_of(batch: Batch, width: int | None = None) -> xr.Dataset:
    """Run a batch of one, and label its trace from the run's start."""
    scored = batch.run(width)
    channels = scored.trace[0].astype(float)
    trace = labelled_channels(batch.estimator, batch.values, batch.scenario.time_s, channels)
    return _finished(batch, trace, scored.metrics[0])


def _pack_trace_of(batch: Batch, voltage_v: xr.DataArray) -> xr.Dataset:
    """Do as `trace_of` does for each cell of a pack, whose mean cell `batch` has."""
    scenario, estimator = batch.scenario, batch.estimator
    settings = with_capacity_std(estimator, batch.values)
    pack = Pack(estimator, settings, scenario, voltage_v.cell.values)
    filled_v = pack.filled(voltage_v.values, scenario.voltage_v)
    traces = pack.empty_traces(len(filled_v))
    run_each_cell(replace(batch, values=settings), filled_v, traces)
    load = Load(scenario.time_s, scenario.current_a, scenario.gap_kinds)
    cells, details = pack.update(load, voltage_v.values, traces)
    has_health = bool(batch.values.get(estimator.health_setting))
    trace = pack.labelled(scenario.time_s, cells, details, has_health=has_health)
    return _finished(batch, trace, batch.metrics_of_track(trace.soc.values, trace.soc_std.values))


def lone_batch(
    estimator: Definition, scenario: Scenario, settings: Mapping[str, Any], soc0: float
) -> Batch:
    """Return one run with no disturbance, from the first sample and with its whole trace."""
    usual = packaged("config")
    return Batch(
        estimator,
        scenario,
        values={**DEFAULT_CONDITIONS, **settings, "soc0": soc0},
        replicates=np.zeros(1, int),
        seed=0,
        tolerance=usual["convergence_tolerance"],
        settling_s=float(usual["settling_time_s"]),
        stride=1,
    )


def unexplained_spans(trace: xr.Dataset) -> list[tuple[float, float]]:
    """Return the first and last time of each stretch in which the model does not fit."""
    if UNEXPLAINED not in trace:
        return []
    edges = np.flatnonzero(np.diff(trace[UNEXPLAINED].values > 0.5, prepend=False, append=False))
    spans = trace.time.values[edges.reshape(-1, 2) - [0, 1]].tolist()
    return [(first, last) for first, last in spans if last - first >= _LEAST_S]


def unexplained_note(when: str) -> str:
    return (
        f"no SOC explains the voltage from {when}, so soc_std is wider there. Look at the cell and "
        "its sensors at that time"
    )


def _unexplained(trace: xr.Dataset) -> str:
    named = [f"{first:.0f} to {last:.0f} s" for first, last in unexplained_spans(trace)]
    if not named:
        return ""
    more = f" and {len(named) - 3} more times" if len(named) > 3 else ""
    return unexplained_note(", ".join(named[:3]) + more)


def _series_of(log: xr.Dataset) -> float:
    """The lowest and the highest voltage do not tell how many cells there are."""
    if "cell" not in log.dims:
        return float(log.attrs.get("series", 1))
    return float(log.attrs.get("series", log.cell.size if log.cell.dtype.kind == "i" else np.nan))


class Estimation:
    """An estimator with its settings and its curve or cell, checked once for any number of logs."""

    def __init__(
        self, ocv: Source, estimator: str | type | None, preset: Preset, settings: dict[str, Any]
    ) -> None:
        self.curve, self.cell = curve_and_cell(ocv)
        choice = usual_estimator(self.cell) if estimator is None else estimator
        self.definition = definition = definition_of(choice, "estimator")
        if definition.uses_cell:
            needed_cell(self.cell, definition.label)
        defaults = default_settings(definition, checked(Preset, preset, "preset"))
        self.settings = checked_settings(definition, defaults | builtin(settings), definition.label)
        self._laid = laid_curve(self.curve)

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
        """Say how the log does not suit the curve, the capacity or the cell, if it does not."""
        doubts = [mismatch_warning(log, self.curve, self._laid[0].mean(axis=1), capacity_ah, soc0)]
        if self.cell and self.definition.uses_cell:
            doubts.append(beyond_fit(self.cell, np.asarray(log.get("temperature_c", []))))
        return "; ".join(filter(None, doubts)) or None

    def run(self, log: xr.Dataset, capacity_ah: float, soc0: float, details: bool) -> xr.Dataset:
        """Return the estimator's own trace, which `shown` makes ready for the user."""
        definition, scenario = self.definition, Scenario.on(self._laid, "", log, capacity_ah)
        scenario = replace(scenario, given_cell=self.cell)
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
    estimator: str | type | None = None,
    details: bool = False,
    preset: Preset = "textbook",
    **settings: Any,
) -> xr.Dataset:
    """Estimate the SOC along one log, with the same kernels as a sweep.

    Args:
        log: What `read_log` returns, or anything that it reads.
        ocv: What `read_ocv` returns, or anything that it reads. It may be a cell: what `fit_cell`
            returns, a cell file, or a shipped cell's name.
        capacity_ah: It may be left out if the curve or the cell states it.
        soc0: Your guess of the SOC at the first sample, from 0 to 1.
        estimator: One of `gsf`, `socbank`, `ammkf`, `ekf`, `ukf`, `bias_ekf`, `aekf`, `dekf`,
            `hinf`, `pf` and `coulomb`, or a class of your own, or the path of a shared library.
            By default it is `gsf` with a cell, and `socbank` with a curve.
        details: Also return the estimator's inner variables.
        preset: `textbook` or `cautious`: the settings of the Kalman filters.
        **settings: Changes to the defaults in conf/preset/ and conf/settings/. Every built-in
            takes `soc0_std`, how well `soc0` is known. `socbank` takes `smooth=True`, which uses
            the whole log for every sample. It and `gsf` take `capacity_std`, which adds `soh` and
            `soh_std`.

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
