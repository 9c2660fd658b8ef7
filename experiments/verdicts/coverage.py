"""How often the intervals of `analysis` hold the truth, on errors whose truth is known."""

import numpy as np
import xarray as xr
from scipy import stats

from socsweep import analysis

SIZES = ((16, 4), (64, 8), (1024, 4), (16, 64))  # samples and replicates
# The standard deviations that a sample, a replicate and a run add to an error's logarithm
MIXES = ((1, 1, 1), (1, 1, 0.1), (1, 0.3, 0.3), (0.3, 1, 0.3))
_SKEW = 0.4  # the whole standard deviation of that logarithm
_MEDIAN = 0.03


def trials(samples: int, replicates: int, mix: tuple[float, ...], count: int) -> xr.Dataset:
    """Return many sweeps of log-normal errors, whose samples share each replicate's noise."""
    rng = np.random.default_rng([samples, replicates, *(round(10 * part) for part in mix)])
    shapes = (count, samples, 1), (count, 1, replicates), (count, samples, replicates)
    normal = sum(part * rng.normal(size=shape) for part, shape in zip(mix, shapes, strict=True))
    errors = _MEDIAN * np.exp(_SKEW * normal / np.linalg.norm(mix))
    return xr.Dataset({"rmse": (("trial", "sample", "replicate"), errors)})


def measured(runs: xr.Dataset) -> dict[str, float]:
    """Return each interval's coverage, and how much wider than needed the mean's is."""
    truth = stats.lognorm(_SKEW, scale=_MEDIAN)

    def covered(found: xr.Dataset, name: str, value: float) -> float:
        return float(((found[f"{name}_low"] <= value) & (found[f"{name}_high"] >= value)).mean())

    summary = analysis.summarise(runs, by="trial")
    figures = {"mean": covered(summary, "mean", truth.mean())}
    for level in (0.5, 0.95):
        at_level = summary.sel(quantile=level)
        figures[f"quantile {level}"] = covered(at_level, "value", truth.ppf(level))
    for chance in (0.1, 0.01):
        found = analysis.exceedance(runs, truth.isf(chance), by="trial")
        figures[f"chance {chance}"] = covered(found, "chance", chance)
    used = abs(summary["mean"] - truth.mean()) / (summary.mean_high - summary["mean"])
    return figures | {"width": 1 / float(used.quantile(0.9))}


def rows(count: int) -> list[list[str]]:
    """Each row has the worst figure of the mixes."""
    table = []
    for samples, replicates in SIZES:
        each = [measured(trials(samples, replicates, mix, count)) for mix in MIXES]
        least = [min(one[name] for one in each) for name in each[0] if name != "width"]
        widest = max(one["width"] for one in each)
        shares = (f"{100 * share:.1f}" for share in least)
        table.append([f"{samples:,} × {replicates}", *shares, f"{widest:.2f}"])
    return table
