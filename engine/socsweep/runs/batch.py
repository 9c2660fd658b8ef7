"""Run one estimator on one scenario under many conditions, and score the runs."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError

from socsweep.cell.population import Cells, Tester
from socsweep.errors import SocsweepError
from socsweep.estimators.spec import Estimator
from socsweep.lanes.jit import signature_of
from socsweep.runs.grouping import may_end_apart
from socsweep.runs.kernel.block import Inputs
from socsweep.runs.kernel.loop import Arguments, is_loop_compiled
from socsweep.runs.kernel.score import Score
from socsweep.runs.launch import Outcome, kernel_arguments, launch
from socsweep.runs.noise import AnyStreams, NoiseGenerator, OwnStreams, Streams, drive_normals
from socsweep.runs.plugins import foreign
from socsweep.runs.plugins.code import failure
from socsweep.runs.plugins.definition import Plugin
from socsweep.runs.plugins.plain import RunError, launch_plain
from socsweep.runs.scenario import Scenario
from socsweep.runs.settings import Definition
from socsweep.store.metrics import DIVERGED, METRICS, NOT_STARTED, OK

_CONVERTERS = ("voltage_offset_mv", "voltage_resolution_mv", "current_resolution_a")
_LANES_HINT = (
    "Its numbers hold many runs at once: choose with `where` and not `if`, and start each part of "
    "the state from `full(soc0, value)`."
)


class Scored(NamedTuple):
    metrics: np.ndarray  # [run, metric], in the order of METRICS
    trace: np.ndarray  # [run, channel, step]: soc, soc_std, then any details or own reference
    kernel_s: float


@dataclass(frozen=True)
class Batch:
    """Runs that share an estimator and a scenario.

    Attributes:
        values: Each condition and setting, as one value or an array [run]. A `soc0`
            among them is the starting estimate, in place of the reference plus `soc_error`.
        replicates: An array [run].
        stride: Of the trace, or 0 for none.
        start: The first sample of every run, in place of the one that `soc_start` gives.
        seeds: An array [run, part], if each run draws for itself and shares no replicate's noise.
        waves: An array [run, wave], if those runs' warps are given and not drawn.
    """

    estimator: Definition
    scenario: Scenario
    values: Mapping[str, Any]
    replicates: np.ndarray
    seed: int
    tolerance: float
    settling_s: float
    precision: str = "float64"
    stride: int = 0
    detailed: bool = False
    noise_generator: NoiseGenerator = "philox"
    start: int | None = None
    seeds: np.ndarray | None = None
    waves: np.ndarray | None = None

    def run(self, width: int | None = None) -> Scored:
        if library := getattr(self.estimator, "library", None):
            scored: Scored = library.isolated(Batch._run_here, self, width)
            return scored
        return self._run_here(width)

    def _run_here(self, width: int | None) -> Scored:
        inputs, runs = self.kernel_inputs()
        kernel = self.estimator.kernel if isinstance(self.estimator, Plugin) else self.estimator
        if inputs.is_population and not (kernel and may_end_apart(kernel, inputs, self.values)):
            return self._one_by_one()
        if isinstance(self.estimator, Plugin):
            outcome = self._run_plugin(self.estimator, inputs, runs, width)
        else:
            outcome = self._launch(self.estimator, inputs, runs, width)
        with np.errstate(invalid="ignore"):
            np.sqrt(outcome.trace[:, 1], out=outcome.trace[:, 1])
        whole = len(self.scenario.time_s)
        ends = outcome.ends if inputs.is_population else np.full(len(self.replicates), whole)
        metrics = _metrics(outcome.score, self.scenario.time_s, self.starts[0], ends)
        outcome.trace[self.starts[0] >= ends] = np.nan
        return Scored(metrics, outcome.trace, outcome.kernel_s)

    def scored(self, soc: np.ndarray, soc_std: np.ndarray) -> np.ndarray:
        """Return the metrics of one whole track that no kernel has scored."""
        time_s, error = self.scenario.time_s, soc - self.scenario.soc_ref
        size = np.abs(error)
        score = Score(
            np.sum(error**2),
            size.sum(),
            size.max(),
            size[time_s >= time_s[0] + self.settling_s].max(initial=-1),
            np.nan if np.isnan(soc_std).all() else np.sum(size <= 2 * soc_std),
            np.flatnonzero(size > self.tolerance).max(initial=-1) + 1,
            error[-1],
            np.nan_to_num(soc_std[-1]) ** 2,
        )
        whole = np.array([0]), np.array([len(soc)])
        return np.asarray(_metrics(Score(*np.atleast_1d(*score)), time_s, *whole)[0])

    @property
    def width(self) -> int:
        """The width at which one run alone shares this batch's kernel, or else `estimate`'s."""
        _, arguments = self._kernel()
        return int(arguments.runs["soc0"].shape[-1]) if arguments.inputs.signals is None else 1

    def _kernel(self) -> tuple[Estimator, Arguments]:
        """Return a built-in estimator, and arguments like those that `run` will give its kernel."""
        assert isinstance(self.estimator, Estimator)
        inputs, runs = self.kernel_inputs()
        if inputs.is_population and not may_end_apart(self.estimator, inputs, self.values):
            each = filter(None, map(self.alone, range(len(self.replicates))))
            if first := next(each, None):
                return first._kernel()
        return self.estimator, kernel_arguments(
            self.estimator, inputs, runs, self.values, self.precision
        )[0]

    def kernel_name(self) -> tuple[str, tuple[Any, ...]]:
        estimator, arguments = self._kernel()
        return estimator.label, signature_of(arguments)

    def is_compiled(self) -> bool:
        return is_loop_compiled(*self._kernel())

    @functools.cached_property
    def _cells(self) -> Cells:
        if not (population := self.scenario.population):
            return {}
        draw = None
        if self.seeds is not None:
            draw = functools.partial(drive_normals, self.seed, self._noise_name, self.seeds)
        return population.cells(self.values, len(self.replicates), draw)

    @functools.cached_property
    def starts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's first sample, and the true SOC there."""
        scenario, level = self.scenario, self.values["soc_start"]
        if scenario.population:
            return scenario.population.starts(self._cells, level)
        samples = np.full(len(self.replicates), self.start or 0)
        if level is not None and self.start is None:
            samples = scenario.start_samples(np.broadcast_to(level, samples.shape))
        return samples, scenario.soc_ref[samples]

    def alone(self, run: int) -> "Batch | None":
        """Return one run, on its own cell's log if it has one. None means that it never starts."""
        if not (population := self.scenario.population):
            return self
        signals, (samples, socs) = population.signals(self._cells, run), self.starts
        if samples[run] >= len(signals["time_s"]):
            return None
        this = slice(run, run + 1)
        values = {
            name: one[this] if isinstance(one, np.ndarray) else one
            for name, one in self.values.items()
        }
        soc0 = np.clip(socs[this] + values["soc_error"], 0, 1)
        return replace(
            self,
            scenario=replace(self.scenario, **signals, population=None),
            values={"soc0": soc0} | values,
            replicates=self.replicates[this],
            start=int(samples[run]),
            seeds=None if self.seeds is None else self.seeds[this],
            waves=None if self.waves is None else self.waves[this],
        )

    def _one_by_one(self) -> Scored:
        """The trace's last channel is each run's reference."""
        count, kernel_s = len(self.replicates), 0.0
        steps = -(-len(self.scenario.time_s) // self.stride) if self.stride else 0
        metrics, trace = np.full((count, len(METRICS)), np.nan), np.full((count, 3, steps), np.nan)
        metrics[:, list(METRICS).index("status")] = NOT_STARTED
        for run in range(count):
            if batch := self.alone(run):
                scored = batch._run_here(None)
                metrics[run], kernel_s = scored.metrics[0], kernel_s + scored.kernel_s
                if self.stride:
                    reference = batch.scenario.soc_ref[:: self.stride]
                    trace[run, :, : len(reference)] = *scored.trace[0], reference
        return Scored(metrics, trace, kernel_s)

    def _launch(
        self, estimator: Estimator, inputs: Inputs, runs: dict[str, Any], width: int | None
    ) -> Outcome:
        population = self.scenario.population
        tester_of = functools.partial(Tester, population, self._cells) if population else None
        return launch(estimator, inputs, runs, self.values, self._streams(), width, tester_of)

    def _run_plugin(
        self, plugin: Plugin, inputs: Inputs, runs: dict[str, Any], width: int | None
    ) -> Outcome:
        """Turn whatever the user's code raises into one line."""
        try:
            if plugin.library:

                def launched(values: dict[str, Any], lanes: int | None) -> Outcome:
                    bound = replace(self, values={**self.values, **values})
                    return bound._launch(foreign.ESTIMATOR, inputs, runs, lanes or width)

                own = {name: self.values[name] for name in plugin.kinds}
                return foreign.launch_library(plugin.library, own, len(self.replicates), launched)
            if plugin.kernel:
                return self._launch(plugin.kernel, inputs, runs, width)
            return launch_plain(plugin, inputs, runs, self.values, self._streams())
        except RunError as error:
            cause = error.__cause__ or error
            when = "its start" if error.time_s is None else f"time_s={error.time_s:.10g}"
            place = f"That was at {when}{self._labels(error.run)}."
            raise SocsweepError(
                f"{plugin.label}: {failure(cause, plugin.files)}. {place}"
            ) from cause
        except NumbaError as error:
            raise SocsweepError(
                f"{plugin.label} does not compile: {failure(error, plugin.files)}. {_LANES_HINT}"
            ) from error
        except Exception as error:
            place = f"That was in {self.scenario.name}." if self.scenario.name else ""
            raise SocsweepError(
                f"{plugin.label}: {failure(error, plugin.files)}. {place}".strip()
            ) from error

    def _labels(self, run: int) -> str:
        if not self.scenario.name:
            return ""
        varied = (
            f"{name}={value[run]}"
            for name, value in self.values.items()
            if isinstance(value, np.ndarray)
        )
        words = [f"scenario={self.scenario.name}", *varied, f"replicate={self.replicates[run]}"]
        return f", in the run with {', '.join(words)}"

    @property
    def _noise_name(self) -> str:
        return self.scenario.noise_name or self.scenario.name

    def _streams(self) -> AnyStreams:
        values, name = self.values, self._noise_name
        has_noise = bool(np.any(values["voltage_noise_mv"]) or np.any(values["current_noise_a"]))
        has_warps = bool(np.any(values["osc_warp_mv"]))
        if self.seeds is not None:
            own = self.seeds, self.starts[0], self.waves
            return OwnStreams(self.seed, name, *own, has_noise, has_warps)
        replicates = np.unique(self.replicates)
        return Streams(self.seed, name, replicates, self.noise_generator, has_noise, has_warps)

    def kernel_inputs(self) -> tuple[Inputs, dict[str, Any]]:
        """The noise and the warps are yet to be drawn."""
        scenario, values, real = self.scenario, self.values, self.precision
        stream = np.arange(len(self.replicates))
        if self.seeds is None:
            _, stream = np.unique(self.replicates, return_inverse=True)
        inputs = Inputs(
            scenario.time_s,
            scenario.current_a,
            scenario.voltage_v,
            scenario.temperature_c,
            scenario.gaps,
            scenario.is_held,
            scenario.soc_ref,
            scenario.population is not None,
            scenario.branches.astype(real),
            scenario.lone_place,
            scenario.family,
            np.zeros((0, 0, 2), real),
            np.zeros((0, 0, 2), real),
            any(np.any(values[name]) for name in _CONVERTERS),
            self.tolerance,
            self.settling_s,
            self.stride,
            self.detailed,
        )
        return inputs, self._runs(stream)

    def _runs(self, stream: np.ndarray) -> dict[str, Any]:
        scenario, values = self.scenario, self.values
        start, first_soc = self.starts
        capacity_ah = scenario.capacity_ah * (1 + values["capacity_error"])
        return {
            "start": np.minimum(start, len(scenario.time_s) - 1),
            "soc0": values.get("soc0", np.clip(first_soc + values["soc_error"], 0, 1)),
            **({"temperature_c": self._cells["temperature_c"]} if self._cells else {}),
            "capacity_ah": capacity_ah,
            "rate_per_a": (1 + values["current_gain_error"]) / capacity_ah,
            "rate_offset": values["current_offset_a"] / capacity_ah,
            "rate_noise": values["current_noise_a"] / capacity_ah,
            "voltage_noise_v": values["voltage_noise_mv"] / 1000,
            "rate_resolution": values["current_resolution_a"] / capacity_ah,
            "voltage_offset_v": values["voltage_offset_mv"] / 1000,
            "voltage_resolution_v": values["voltage_resolution_mv"] / 1000,
            "noise_stream": stream,
            "curve_shift_v": values["osc_shift_mv"] / 1000,
            "curve_tilt_v": values["osc_tilt_mv"] / 1000,
            "curve_stretch": values["osc_stretch"],
            "curve_warp_v": values["osc_warp_mv"] / 1000,
        }


@np.errstate(invalid="ignore")
def _metrics(score: Score, time_s: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    count = np.where(end > start, end - start, np.nan)
    settled = start + score.last_outside.astype(int)
    finite = (
        (end > start)
        & np.isfinite(score.squared)
        & np.isfinite(score.final_variance)
        & (score.final_variance >= 0)
    )
    values = {
        "rmse": np.sqrt(score.squared / count),
        "mae": score.absolute / count,
        "max_error": score.largest,
        "settled_max_error": np.where(score.settled_largest < 0, np.nan, score.settled_largest),
        "final_error": score.final,
        "convergence_time_s": np.where(
            settled < end,
            time_s.take(settled, mode="clip") - time_s.take(start, mode="clip"),
            np.nan,
        ),
        "coverage": score.covered / count,
    }
    columns = {name: np.where(finite, value, np.nan) for name, value in values.items()}
    columns["status"] = np.where(finite, OK, np.where(end > start, DIVERGED, NOT_STARTED))
    return np.column_stack([columns[name] for name in METRICS])
