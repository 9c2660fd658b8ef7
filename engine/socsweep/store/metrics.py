"""What a run yields: its metrics and trajectories, and their attributes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from socsweep.quantities import Label

MISSING, OK, DIVERGED, NOT_STARTED = -1, 0, 1, 2
SMOOTHED = "smoothed, not causal"  # how such an estimate is labelled


class Scores(NamedTuple):
    """What the metrics of some runs are made from."""

    sums: Any  # the kernel's `Score`, of arrays [run]
    time_s: np.ndarray
    start: np.ndarray  # each run's first sample
    end: Any  # the samples of its log

    @property
    def samples(self) -> np.ndarray:
        """How many are scored, or NaN in a run that never started."""
        return np.where(self.end > self.start, self.end - self.start, np.nan)


class Metric(NamedTuple):
    """One number for each run.

    Attributes:
        is_error: Whether it is an error of the SOC, on whose size a requirement may be put.
        since_key: For a metric that older results lack, a key that their configs lack too.
    """

    long_name: str
    units: str
    label: Label
    of: Callable[[Scores], np.ndarray]
    is_error: bool = False
    since_key: str = ""


def _settled_max_error(scores: Scores) -> np.ndarray:
    largest = scores.sums.settled_largest
    return np.where(largest < 0, np.nan, largest)


def _convergence_time_s(scores: Scores) -> np.ndarray:
    converged = scores.start + scores.sums.last_outside.astype(int)
    times_s = (scores.time_s.take(sample, mode="clip") for sample in (converged, scores.start))
    return np.where(converged < scores.end, np.subtract(*times_s), np.nan)


DECLARED_METRICS = {
    "rmse": Metric(
        "SOC RMSE",
        "1",
        Label("SOC RMSE", "points", 100),
        lambda scores: np.sqrt(scores.sums.squared / scores.samples),
        is_error=True,
    ),
    "mae": Metric(
        "mean absolute SOC error",
        "1",
        Label("Mean absolute SOC error", "points", 100),
        lambda scores: scores.sums.absolute / scores.samples,
        is_error=True,
    ),
    "max_error": Metric(
        "largest SOC error",
        "1",
        Label("Largest SOC error", "points", 100),
        lambda scores: scores.sums.largest,
        is_error=True,
    ),
    "settled_max_error": Metric(
        "largest SOC error after the settling time",
        "1",
        Label("Largest SOC error after settling", "points", 100),
        _settled_max_error,
        is_error=True,
        since_key="settling_time_s",
    ),
    "final_error": Metric(
        "final SOC error",
        "1",
        Label("Final SOC error", "points", 100),
        lambda scores: scores.sums.final,
        is_error=True,
    ),
    "convergence_time_s": Metric(
        "convergence time", "s", Label("Convergence time", "s"), _convergence_time_s
    ),
    "coverage": Metric(
        "share of samples within two soc_std",
        "1",
        Label("Samples within 2 σ", "%", 100),
        lambda scores: scores.sums.covered / scores.samples,
    ),
}
ERROR_METRICS = tuple(name for name, metric in DECLARED_METRICS.items() if metric.is_error)

# These have the attributes of each variable.
METRICS: dict[str, dict[str, Any]] = {
    **{
        name: {"long_name": metric.long_name, "units": metric.units}
        for name, metric in DECLARED_METRICS.items()
    },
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


@np.errstate(invalid="ignore")
def metrics_of(scores: Scores) -> np.ndarray:
    """Return an array [run, metric], in the order of `METRICS`. A failed run has only a status."""
    has_started = scores.end > scores.start
    variance = scores.sums.final_variance
    is_ok = has_started & np.isfinite(scores.sums.squared) & np.isfinite(variance) & (variance >= 0)
    columns = [np.where(is_ok, metric.of(scores), np.nan) for metric in DECLARED_METRICS.values()]
    status = np.select([is_ok, has_started], [OK, DIVERGED], NOT_STARTED)
    return np.column_stack([*columns, status])


def recorded_metrics(config: Mapping[str, Any]) -> list[str]:
    """Name the metrics that a result with this config has."""
    lacking = {
        name
        for name, metric in DECLARED_METRICS.items()
        if metric.since_key and metric.since_key not in config
    }
    return [name for name in METRICS if name not in lacking]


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
