"""Add replicates or samples until each estimator's mean error is known well enough."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.sweep.plan import Plan, Varied

CONFIDENCE = 0.95

_FIRST = 32  # with fewer, an interval that is narrow by chance would stop it too often
_PILOT_REPLICATES = 8
_GROWTH = (1.25, 4.0)


def grown_dim(plan: Plan) -> str:
    design = plan.config.design
    if design.factors and (design.method == "lhs" or design.for_indices):
        raise SocsweepError("until needs a random or sobol design, and none for indices.")
    return "sample" if design.factors else "replicate"


def first_count(plan: Plan) -> int:
    return min(_FIRST, plan.sizes[grown_dim(plan)])


def cut_to(plan: Plan, count: int) -> Plan:
    """Return the plan for its first replicates or samples."""
    dim, config = grown_dim(plan), plan.config
    if dim == "replicate":
        config = replace(config, replicates=count)
    else:
        config = replace(config, design=replace(config.design, samples=count))
    varied = {
        name: Varied(dim, one.values[:count]) if one.dim == dim else one
        for name, one in plan.varied.items()
    }
    return replace(plan, config=config, varied=varied, sizes=plan.sizes | {dim: count})


def pilot_of(plan: Plan) -> Plan | None:
    """Return a small sweep that measures the noise, if a design has too few replicates for that.

    All samples share each replicate's noise, so more of them do not average it out.
    """
    if grown_dim(plan) != "sample" or not plan.is_random:
        return None
    if plan.sizes["replicate"] >= _PILOT_REPLICATES:
        return None
    pilot = cut_to(plan, first_count(plan))
    config = replace(pilot.config, replicates=_PILOT_REPLICATES, trajectory_stride=0)
    return replace(pilot, config=config, sizes=pilot.sizes | {"replicate": _PILOT_REPLICATES})


def _variance(result: xr.Dataset, dim: str) -> tuple[np.ndarray, np.ndarray]:
    """Return what `dim` adds to the variance of each mean RMSE, and its degrees of freedom."""
    means = result.rmse.mean([one for one in result.rmse.dims if one not in ("estimator", dim)])
    counts = means.count(dim).values
    freedom = np.where(counts > 1, counts - 1, np.nan)
    return ((means - means.mean(dim)) ** 2).sum(dim).values / freedom / counts, freedom


def _half_widths(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return those of Student's intervals, with Welch and Satterthwaite's degrees of freedom."""
    from scipy.special import stdtrit

    variances, freedoms = zip(*parts, strict=True)
    total = np.sum(variances, axis=0)
    shares = (np.array(variances) + 1e-300) / (total + 1e-300)
    freedom = 1 / np.sum(shares**2 / freedoms, axis=0)
    return np.asarray(stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(total))


def judge(
    plan: Plan, result: xr.Dataset, pilot: xr.Dataset | None = None
) -> tuple[int, dict[str, Any]]:
    """Return the next count, which is the same if it is time to stop, and the record of why."""
    dim, wanted = grown_dim(plan), plan.config.until.half_width or 0
    parts = [_variance(result, dim)]
    if dim == "sample" and plan.is_random:
        measured = result if pilot is None else pilot
        variance, freedom = _variance(measured, "replicate")
        parts.append((variance * measured.sizes["replicate"] / plan.sizes["replicate"], freedom))
    count, most, found = result.sizes[dim], plan.sizes[dim], _half_widths(parts)
    excess = float(np.nan_to_num(found, nan=np.inf).max() / wanted)
    more = math.ceil(count * np.clip(1.1 * excess**2, *_GROWTH))
    if dim == "sample" and plan.config.design.method == "sobol":
        more = 2 ** math.ceil(math.log2(more))
    reason = "narrow enough" if excess <= 1 else f"at the most {dim}s"
    if excess > 1 and np.all(3 * _half_widths(parts[:1]) < np.maximum(found, wanted)):
        more, reason = count, "held back by too few replicates"
    widths = (None if np.isnan(one) else float(one) for one in found)
    record = {
        "reason": reason,
        f"{dim}s": count,
        "half_width": dict(zip(plan.config.estimators, widths, strict=True)),
    }
    return count if excess <= 1 else min(more, most), record
