"""Run one estimator on one scenario under many conditions, and score the runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError

from socsweep.errors import SocsweepError
from socsweep.runs.case import Inputs
from socsweep.runs.launch import Outcome, launch
from socsweep.runs.noise import NoiseGenerator, Streams
from socsweep.runs.own.code import failure
from socsweep.runs.own.definition import Own
from socsweep.runs.own.plain import RunError, launch_plain
from socsweep.runs.scenario import Scenario
from socsweep.runs.score import Score
from socsweep.runs.settings import Definition
from socsweep.store.metrics import DIVERGED, METRICS, OK

_CONVERTERS = ("voltage_offset_mv", "voltage_resolution_mv", "current_resolution_a")
_LANES_HINT = (
    "Its numbers hold many runs at once: choose with `where` and not `if`, and start each part of "
    "the state from `full(soc0, value)`."
)


class Scored(NamedTuple):
    metrics: np.ndarray  # [run, metric], in the order of METRICS
    trace: np.ndarray  # [run, channel, step]: soc, soc_std, then any details
    kernel_s: float


@dataclass(frozen=True)
class Batch:
    """Runs that share an estimator and a scenario.

    Attributes:
        values: Each condition and setting, as one value or an array [run]. A `soc0`
            among them is the starting estimate, in place of the reference plus `soc_error`.
        replicates: An array [run].
        stride: Of the trace, or 0 for none.
    """

    estimator: Definition
    scenario: Scenario
    values: Mapping[str, Any]
    replicates: np.ndarray
    seed: int
    tolerance: float
    precision: str = "float64"
    stride: int = 0
    detailed: bool = False
    noise_generator: NoiseGenerator = "philox"

    def run(self, width: int | None = None) -> Scored:
        inputs, runs = self.kernel_inputs()
        if isinstance(self.estimator, Own):
            outcome = self._run_own(self.estimator, inputs, runs, width)
        else:
            outcome = launch(self.estimator, inputs, runs, self.values, self._streams(), width)
        with np.errstate(invalid="ignore"):
            np.sqrt(outcome.trace[:, 1], out=outcome.trace[:, 1])
            metrics = _metrics(outcome.score, self.scenario.time_s, runs["start"])
        return Scored(metrics, outcome.trace, outcome.kernel_s)

    def _run_own(
        self, own: Own, inputs: Inputs, runs: dict[str, Any], width: int | None
    ) -> Outcome:
        """Turn whatever the user's code raises into one line."""
        try:
            if own.kernel:
                return launch(own.kernel, inputs, runs, self.values, self._streams(), width)
            return launch_plain(own, inputs, runs, self.values, self._streams())
        except RunError as error:
            cause = error.__cause__ or error
            when = "its start" if error.time_s is None else f"time_s={error.time_s:.10g}"
            place = f"That was at {when}{self._labels(error.run)}."
            raise SocsweepError(f"{own.label}: {failure(cause, own.files)}. {place}") from cause
        except NumbaError as error:
            raise SocsweepError(
                f"{own.label} does not compile: {failure(error, own.files)}. {_LANES_HINT}"
            ) from error
        except Exception as error:
            place = f"That was in {self.scenario.name}." if self.scenario.name else ""
            raise SocsweepError(
                f"{own.label}: {failure(error, own.files)}. {place}".strip()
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

    def _streams(self) -> Streams:
        values, replicates = self.values, np.unique(self.replicates)
        has_noise = bool(np.any(values["voltage_noise_mv"]) or np.any(values["current_noise_a"]))
        kinds = self.noise_generator, has_noise, bool(np.any(values["osc_warp_mv"]))
        return Streams(self.seed, self.scenario.name, replicates, *kinds)

    def kernel_inputs(self) -> tuple[Inputs, dict[str, Any]]:
        """The noise and the warps are yet to be drawn."""
        scenario, values, real = self.scenario, self.values, self.precision
        _, stream = np.unique(self.replicates, return_inverse=True)
        inputs = Inputs(
            scenario.time_s,
            scenario.current_a,
            scenario.voltage_v,
            scenario.temperature_c,
            scenario.gaps,
            scenario.soc_ref,
            None,
            scenario.branches.astype(real),
            scenario.lone_place,
            scenario.family,
            np.zeros((0, 0, 2), real),
            np.zeros((0, 0, 2), real),
            any(np.any(values[name]) for name in _CONVERTERS),
            self.tolerance,
            self.stride,
            self.detailed,
        )
        return inputs, self._runs(stream)

    def _runs(self, stream: np.ndarray) -> dict[str, Any]:
        scenario, values = self.scenario, self.values
        start = np.zeros_like(stream)
        if values["soc_start"] is not None:
            start = scenario.start_samples(np.broadcast_to(values["soc_start"], stream.shape))
        capacity_ah = scenario.capacity_ah * (1 + values["capacity_error"])
        return {
            "start": start,
            "soc0": values.get(
                "soc0", np.clip(scenario.soc_ref[start] + values["soc_error"], 0, 1)
            ),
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


def _metrics(score: Score, time_s: np.ndarray, start: np.ndarray) -> np.ndarray:
    count = len(time_s) - start
    settled = start + score.last_outside.astype(int)
    finite = (
        np.isfinite(score.squared) & np.isfinite(score.final_variance) & (score.final_variance >= 0)
    )
    values = {
        "rmse": np.sqrt(score.squared / count),
        "mae": score.absolute / count,
        "max_error": score.largest,
        "final_error": score.final,
        "convergence_time_s": np.where(
            settled < len(time_s), time_s.take(settled, mode="clip") - time_s[start], np.nan
        ),
        "coverage": score.covered / count,
    }
    columns = {name: np.where(finite, value, np.nan) for name, value in values.items()}
    columns["status"] = np.where(finite, OK, DIVERGED)
    return np.column_stack([columns[name] for name in METRICS])
