"""Sampled designs: random, Latin hypercube or Sobol points, with a distribution for each factor."""

import numpy as np

from socsweep.errors import SocsweepError, naming
from socsweep.sweep.config.schema import Design, Factor

_NEEDS = {
    "uniform": {"low", "high"},
    "loguniform": {"low", "high"},
    "integer": {"low", "high"},
    "normal": {"mean", "std"},
    "choice": {"values"},
}


def sample_count(design: Design) -> int:
    """Sobol indices need the matrices A and B, and one mix of them for each factor."""
    return design.samples * (len(design.factors) + 2 if design.for_indices else 1)


def _check(factor: Factor) -> None:
    given = {key for key, value in vars(factor).items() if value is not None}
    given -= {"distribution", "per_ah"}
    needs = _NEEDS[factor.distribution]
    if (
        not needs
        <= given
        <= needs | ({"low", "high"} if factor.distribution == "normal" else set())
    ):
        raise SocsweepError(
            f"a {factor.distribution} distribution takes {' and '.join(sorted(needs))}."
        )
    if factor.low is not None and factor.high is not None and factor.low >= factor.high:
        raise SocsweepError("low must be below high.")
    if factor.distribution == "loguniform" and (factor.low or 0) <= 0:
        raise SocsweepError("low must be above zero.")


def quantile(factor: Factor, share: np.ndarray) -> np.ndarray:
    """Return the factor's value at each share, from 0 to 1, of its distribution."""
    _check(factor)
    low = -np.inf if factor.low is None else factor.low
    high = np.inf if factor.high is None else factor.high
    if factor.mean is not None and factor.std is not None:
        from scipy.stats import truncnorm

        bounds = ((low - factor.mean) / factor.std, (high - factor.mean) / factor.std)
        return np.asarray(
            truncnorm.ppf(share.clip(1e-12, 1 - 1e-12), *bounds, factor.mean, factor.std)
        )
    if factor.values is not None:
        return np.take(factor.values, (share * len(factor.values)).astype(int), mode="clip")
    if factor.distribution == "integer":
        low, high = np.ceil(low), np.floor(high)
        return np.asarray(np.minimum(np.floor(low + share * (high - low + 1)), high))
    return (
        low * (high / low) ** share
        if factor.distribution == "loguniform"
        else low + share * (high - low)
    )


def _unit_points(design: Design, dimensions: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    rng = np.random.default_rng(seed)
    if design.method == "random":
        return rng.random((design.samples, dimensions))
    if design.method == "lhs":
        return qmc.LatinHypercube(dimensions, rng=rng).random(design.samples)
    if design.samples.bit_count() != 1:
        raise SocsweepError(
            f"design.samples must be a power of two for Sobol points, not {design.samples}."
        )
    return qmc.Sobol(dimensions, rng=rng).random(design.samples)


def sample_factors(design: Design, seed: int) -> dict[str, np.ndarray]:
    """Return each factor's values. For indices: A, then B, then A with each column of B."""
    count = len(design.factors)
    if not count:
        return {}
    points = _unit_points(design, 2 * count if design.for_indices else count, seed)
    if design.for_indices:
        a, b = points[:, :count], points[:, count:]
        points = np.concatenate(
            [a, b, *(np.where(swapped, b, a) for swapped in np.eye(count, dtype=bool))]
        )
    samples = {}
    for column, (name, factor) in enumerate(design.factors.items()):
        with naming(f"design.factors.{name}"):
            samples[name] = quantile(factor, points[:, column])
    return samples
