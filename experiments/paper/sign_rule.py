"""A Monte Carlo test of the paper's sign rule, on a cell that fits the model but for its curve."""

from typing import NamedTuple

import numpy as np

import socsweep
from experiments.pages import markdown

LENGTH = 20
# The filter stays on the given curve, where the paper derives its rule.
ON_CURVE = {"interval_length": LENGTH, "warmup_intervals": 100_000}
NOISE_V = 0.002
SAMPLES = 1000


class Shares(NamedTuple):
    """The shares of intervals in which each statistic is above zero."""

    ccm: float
    mean: float


def shares(error_mv: float, trials: int, preset: str) -> Shares:
    """`error_mv` is the paper's g: the actual curve less the given one. Each start is right."""
    log, curve = socsweep.simulate("dst", cell="thevenin")
    rng, counted = np.random.default_rng(0), []
    for _ in range(trials):
        first = int(np.argmax(log.soc_ref.values <= rng.uniform(0.4, 0.9)))
        part = log.isel(time=slice(first, first + SAMPLES))
        part["voltage_v"] = part.voltage_v + error_mv / 1000 + rng.normal(0, NOISE_V, SAMPLES)
        start = {"preset": preset, "soc0": float(part.soc_ref[0])}
        trace = socsweep.estimate(part, curve, estimator="ammkf", details=True, **start, **ON_CURVE)
        intervals = trace[["ccm_v2", "innovation_v"]].coarsen(time=LENGTH).mean()
        counted.append((intervals.isel(time=slice(1, None)) > 0).mean().to_dataarray().values)
    return Shares(*np.mean(counted, axis=0))


def table(trials: int = 100) -> str:
    """The printed rule reads a positive CCM as a negative g."""
    rows = []
    for error_mv in (20, 5, -5, -20):
        ccm, mean = np.transpose(
            [shares(error_mv, trials, name) for name in ("textbook", "cautious")]
        )
        right = (1 - ccm, mean) if error_mv > 0 else (ccm, 1 - mean)
        both = (f"{100 * first:.0f} % ({100 * second:.0f} %)" for first, second in (ccm, *right))
        rows.append([f"{error_mv:+}", *both])
    header = ["g (mV)", "CCM above zero", "CCM rule right", "Mean innovation's sign right"]
    return markdown(header, rows)
