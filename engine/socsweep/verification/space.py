"""The population that a verification draws from, as a function of independent unit normals.

Each run draws its scenario, its level on each axis and its value of each factor. So the population
is that of a sweep with the same config and endless samples.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from socsweep.errors import SocsweepError, naming
from socsweep.runs.noise import SEED_PARTS, WARP_WAVES
from socsweep.sweep.config.parameters import checked_values, valid_range
from socsweep.sweep.config.schema import Config, Factor
from socsweep.sweep.plan import Plan, make_plan, read_design_table
from socsweep.sweep.sampling import quantile
from socsweep.verification.chains import Draws

_MOST_CUT_OFF = 1e-3  # the share of a normal factor that may lie beyond what its condition takes
_PROBES = np.array([0, 1 / np.pi, 1])  # shares at which a factor's values are checked
_WAVES = [f"warp wave {order + 1}" for order in range(WARP_WAVES)]
_ROW = "design.table"  # the variable that picks one of its rows


class Runs(NamedTuple):
    """Some runs, as a plan takes them."""

    scenarios: np.ndarray
    values: dict[str, np.ndarray]
    replicates: np.ndarray
    seeds: np.ndarray | None = None
    waves: np.ndarray | None = None

    def at(self, places: np.ndarray) -> "Runs":
        values = {name: array[places] for name, array in self.values.items()}
        own = (None if array is None else array[places] for array in (self.seeds, self.waves))
        return Runs(self.scenarios[places], values, self.replicates[places], *own)


def _within_reach(name: str, factor: Factor, config: Config) -> Factor:
    """Cut a normal factor off where its condition ends. A sweep would hardly go there; we would."""
    if factor.distribution != "normal" or factor.mean is None or factor.std is None:
        return factor
    lowest, highest = valid_range(name, f"design.factors.{name}", config)
    ends = quantile(factor, np.array([0, _MOST_CUT_OFF, 1 - _MOST_CUT_OFF, 1]))
    if ends[1] < lowest or ends[2] > highest:
        raise SocsweepError(
            f"it often leaves the range from {lowest:g} to {highest:g}. Give it a low and a high."
        )
    low = lowest if ends[0] < lowest else factor.low
    return replace(factor, low=low, high=highest if ends[3] > highest else factor.high)


def _levels(factor: Factor) -> int:
    """Count the equally likely values of a factor. 0 means that it is continuous."""
    if factor.distribution == "integer":
        return int(np.ptp(quantile(factor, np.array([0.0, 1.0])))) + 1
    return len(factor.values or ())


@dataclass(frozen=True)
class Space:
    """`plan` has two samples, with each factor's lowest and highest value."""

    plan: Plan
    table: dict[str, np.ndarray]

    @classmethod
    def of(cls, config: Config) -> "Space":
        config, table = read_design_table(config)
        factors, extremes = dict(config.design.factors), {}
        for name, factor in factors.items():
            if name in table:
                values = checked_values(name, table[name], f"{config.design.table}: {name}", config)
            else:
                key = f"design.factors.{name}"
                with naming(key):
                    factors[name] = _within_reach(name, factor, config)
                    some = factor.values or quantile(factors[name], _PROBES)
                values = checked_values(name, some, key, config)
            extremes[name] = np.array([values.min(), values.max()])
        design = replace(
            config.design, samples=2, for_indices=False, second_order=False, factors=factors
        )
        config = replace(config, design=design, trajectory_stride=0)
        return cls(make_plan(config, extremes), table)

    @property
    def _has_own_warps(self) -> bool:
        config, varied = self.plan.config, self.plan.varied.get("osc_warp_mv")
        sizes_mv = varied.values if varied else config.conditions.osc_warp_mv
        return config.design.independent and bool(np.any(sizes_mv))

    def variables(self, estimator: str) -> dict[str, int]:
        """Name what an estimator's runs differ in, with the count of its levels, as `_levels`."""
        plan, design = self.plan, self.plan.config.design
        used = plan.used_dims(estimator) - {"sample"}
        used -= {"replicate"} if design.independent else set()
        found = {dim: size for dim, size in plan.sizes.items() if dim in used}
        for name, factor in design.factors.items():
            if name in self.table and plan.matters(estimator, name):
                found[_ROW] = len(self.table[name])
            elif plan.matters(estimator, name):
                found[name] = _levels(factor)
        if self._has_own_warps and plan.matters(estimator, "osc_warp_mv"):
            found |= dict.fromkeys(_WAVES, 0)
        return {name: levels for name, levels in found.items() if levels != 1}

    def seed_parts(self, estimator: str) -> int:
        """Return how many seeds each run has, which is none if it draws nothing for itself."""
        is_random = "replicate" in self.plan.used_dims(estimator)
        return SEED_PARTS if is_random and self.plan.config.design.independent else 0

    def every_run(self, estimator: str, most: int) -> Draws | None:
        """Return the whole population, if it is finite and has no more than `most` runs."""
        counts = list(self.variables(estimator).values())
        if self.seed_parts(estimator) or not 0 < np.prod(counts, dtype=float) <= most:
            return None
        middles = (ndtri((np.arange(count) + 0.5) / count) for count in counts)
        points = np.array(list(product(*middles)))
        return Draws(points, np.zeros((len(points), 0), int))

    def percentiles(self, name: str, shares: np.ndarray) -> np.ndarray:
        """Return the value of an axis or a factor below which each share of the population lies."""
        factor = self.plan.config.design.factors.get(name)
        if factor and name not in self.table:
            return np.sort(self._values(factor, shares).astype(float))
        levels = self.table.get(name, self.plan.varied[name].values)
        return np.quantile(levels, shares, method="inverted_cdf").astype(float)

    def _values(self, factor: Factor, shares: np.ndarray) -> np.ndarray:
        values = quantile(factor, shares)
        return values * self.plan.capacity_ah if factor.per_ah else values

    def runs(self, estimator: str, draws: Draws) -> Runs:
        """What makes no difference to this estimator stands at its median."""
        plan, count = self.plan, len(draws.points)
        normals = dict(zip(self.variables(estimator), draws.points.T, strict=True))

        def share(name: str) -> np.ndarray:
            return ndtr(normals.get(name, np.zeros(count)))

        def level(name: str, levels: int) -> np.ndarray:
            return np.minimum((share(name) * levels).astype(int), levels - 1)

        values = {}
        for name, varied in plan.varied.items():
            if varied.dim != "sample":
                values[name] = varied.values[level(varied.dim, plan.sizes[varied.dim])]
            elif name in self.table:
                values[name] = self.table[name][level(_ROW, len(self.table[name]))]
            else:
                values[name] = self._values(plan.config.design.factors[name], share(name))
            values[name] = values[name].astype(varied.values.dtype)
        scenarios = level("scenario", plan.sizes["scenario"])
        if not plan.config.design.independent:
            return Runs(scenarios, values, level("replicate", plan.sizes["replicate"]))
        seeds = draws.seeds if draws.seeds.size else np.zeros((count, SEED_PARTS), int)
        waves = None
        if self._has_own_warps:
            waves = np.column_stack([normals.get(name, np.ones(count)) for name in _WAVES])
        return Runs(scenarios, values, np.zeros(count, int), seeds, waves)
