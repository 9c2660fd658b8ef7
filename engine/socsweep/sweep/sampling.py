"""Sampled designs: random, Latin hypercube or Sobol points, or the rows of a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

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


def index_blocks(factors: Sequence[str], *, second_order: bool) -> dict[str, np.ndarray]:
    """Return the blocks of a design for Sobol indices, and which factors each takes from B.

    A and B are independent. AB_x is A with B's column x, and BA_x is B with A's (Saltelli, 2002).
    """
    only = dict(zip(factors, np.eye(len(factors), dtype=bool), strict=True))
    blocks = {"A": np.zeros(len(factors), bool), "B": np.ones(len(factors), bool)}
    blocks |= {f"AB_{name}": mask for name, mask in only.items()}
    if second_order:
        blocks |= {f"BA_{name}": ~mask for name, mask in only.items()}
    return blocks


def block_names(design: Design) -> list[str]:
    """The samples of each block follow those of the one before. Other designs are one block."""
    if not design.for_indices:
        return ["A"]
    return list(index_blocks(list(design.factors), second_order=design.second_order))


def sample_count(design: Design) -> int:
    return design.samples * len(block_names(design))


def draw_numbers(design: Design, samples: np.ndarray) -> np.ndarray:
    """Number the noise of these samples, in an independent design.

    A mixed block has the noise of the one that it was made from, or else noise would pass for the
    effect of its factor. The numbers stay as they are when the design grows.
    """
    is_from_b = np.array([name.startswith("B") for name in block_names(design)])
    block, row = np.divmod(samples, design.samples)
    return 2 * row + is_from_b[block]


def with_table(design: Design, columns: Mapping[str, np.ndarray]) -> Design:
    """Return the design that a table's columns make. Any other factor is drawn at random."""
    return replace(
        design,
        method="random",
        samples=len(next(iter(columns.values()))),
        for_indices=False,
        second_order=False,
        factors=design.factors | dict.fromkeys(columns, Factor("table")),
    )


def _check(factor: Factor) -> None:
    if factor.distribution not in _NEEDS:
        raise SocsweepError("it is no column of design.table.")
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
        values = truncnorm.ppf(share.clip(1e-12, 1 - 1e-12), *bounds, factor.mean, factor.std)
        return np.clip(values, low, high)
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


def sample_factors(
    design: Design, seed: int, given: Mapping[str, np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """Return each factor's values, block after block. Those that are `given` are not drawn."""
    if design.second_order and not design.for_indices:
        raise SocsweepError("design.second_order needs design.for_indices=true.")
    samples = dict(given or {})
    drawn = {name: factor for name, factor in design.factors.items() if name not in samples}
    if not (count := len(drawn)):
        return samples
    points = _unit_points(design, 2 * count if design.for_indices else count, seed)
    if design.for_indices:
        a, b = points[:, :count], points[:, count:]
        blocks = index_blocks(list(drawn), second_order=design.second_order)
        points = np.concatenate([np.where(from_b, b, a) for from_b in blocks.values()])
    for column, (name, factor) in enumerate(drawn.items()):
        with naming(f"design.factors.{name}"):
            samples[name] = quantile(factor, points[:, column])
    return {name: samples[name] for name in design.factors}
