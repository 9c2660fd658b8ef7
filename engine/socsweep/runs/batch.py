"""Run one estimator on one scenario under many conditions, and score the runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from socsweep.estimators.registry import estimator_named
from socsweep.runs.case import Inputs
from socsweep.runs.launch import launch
from socsweep.runs.metrics import DIVERGED, METRICS, OK
from socsweep.runs.noise import Streams, curve_warps, sensor_noise
from socsweep.runs.scenario import Scenario
from socsweep.runs.score import Score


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

    estimator: str
    scenario: Scenario
    values: Mapping[str, Any]
    replicates: np.ndarray
    seed: int
    tolerance: float
    precision: str = "float64"
    stride: int = 0
    detailed: bool = False

    def run(self, width: int | None = None) -> Scored:
        inputs, runs = self.kernel_inputs()
        outcome = launch(
            estimator_named(self.estimator), inputs, runs, self.values, self.precision, width
        )
        with np.errstate(invalid="ignore"):
            np.sqrt(outcome.trace[:, 1], out=outcome.trace[:, 1])
            metrics = _metrics(outcome.score, self.scenario.time_s, runs["start"])
        return Scored(metrics, outcome.trace, outcome.kernel_s)

    def kernel_inputs(self) -> tuple[Inputs, dict[str, Any]]:
        scenario, values, real = self.scenario, self.values, self.precision
        distinct, stream = np.unique(self.replicates, return_inverse=True)
        streams = Streams(self.seed, scenario.name, tuple(distinct.tolist()))
        voltage, current = (
            bool(np.any(values[name])) for name in ("voltage_noise_mv", "current_noise_a")
        )
        inputs = Inputs(
            scenario.time_s,
            scenario.current_a,
            scenario.voltage_v,
            scenario.soc_ref,
            scenario.branches.astype(real),
            scenario.lone_place,
            sensor_noise(streams, len(scenario.time_s), real, voltage=voltage, current=current),
            curve_warps(streams, real, wanted=bool(np.any(values["osc_warp_mv"]))),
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
