"""`verify` against a closed form, and against plain sampling."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import socsweep
from socsweep.checks import merged

ONE_START = {
    "soc_start": [0.8],
    "soc_error": None,
    "osc_shift_mv": None,
    "interval_length": None,
    "filter_count": None,
}
_PLAIN_SEED = 1000
_CHANCE = 1e-4


def normal(std: float, mean: float = 0, **cuts: float) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "std": std, **cuts}


# The experiment `population`, with `cell_age` in place of the two losses
_ONE_AGE = {"cell_age": {"high": 0.75}, "cell_lithium_loss": None, "cell_graphite_loss": None}

# The config of each population, and the samples of its plain sweep
POPULATIONS: dict[str, tuple[dict[str, Any], int]] = {
    "population": ({"experiment": "population", "design": {"factors": _ONE_AGE}}, 400_000),
    "normal": (
        {
            "grid": ONE_START,
            "data": {"cell": "thevenin", "loads": ["dst"], "temperatures_c": [25]},
            "conditions": {"voltage_noise_mv": 2, "current_noise_a": 0.01},
            "design": {
                "factors": {
                    "soc_error": normal(0.05),
                    "osc_shift_mv": normal(3),
                    "capacity_error": normal(0.02),
                    "current_offset_a": normal(0.005),
                    "cell_resistance_scale": normal(0.05, 1, low=0.6, high=1.4),
                }
            },
        },
        1_000_000,
    ),
    "warps": (
        {
            "grid": ONE_START,
            "data": {
                "cell": "a123_18650",
                "loads": ["urban"],
                "temperatures_c": [25],
                "soc_end": 0.3,
            },
            "conditions": {"voltage_noise_mv": 3, "osc_warp_mv": 4},
            "design": {
                "factors": {
                    "soc_error": {"distribution": "uniform", "low": -0.05, "high": 0.05},
                    "current_gain_error": normal(0.01),
                }
            },
        },
        1_000_000,
    ),
}
ESTIMATORS = ("ammkf", "socbank")


def counting(every: int = 1) -> tuple[dict[str, Any], float]:
    """Return a config of `coulomb`, and the standard deviation of its final error.

    That error is normal: the sum of the start's, and of what the current's offset, gain and noise
    add to the count. The log stays far from full and empty, where the count would be held.
    """
    start, end = 0.7001, 0.5001  # between two samples, so that rounding cannot move them
    log, _ = socsweep.simulate("discharge", capacity_ah=1.0)
    soc = log.soc_ref.values[: np.argmax(log.soc_ref.values < end) : every]
    steps = len(soc) - 1 - np.argmax(soc <= start)
    hours, used = steps * every / 3600, soc[-1 - steps] - soc[-1]
    stds = {"soc_error": 0.01, "current_offset_a": 0.02, "current_gain_error": 0.03}
    noise_a = 0.1
    config = {
        "estimators": ["coulomb"],
        "grid": ONE_START | {"soc_start": [start]},
        "data": {
            "loads": ["discharge"],
            "temperatures_c": [25],
            "capacity_ah": 1.0,
            "soc_end": end,
            "every": every,
        },
        "conditions": {"current_noise_a": noise_a},
        "design": {"factors": {name: normal(std) for name, std in stds.items()}},
    }
    parts = np.array(list(stds.values())) * [1, hours, used]
    return config, float(np.hypot(np.linalg.norm(parts), noise_a * hours / np.sqrt(steps)))


def _repeats(config: dict[str, Any], seeds: int) -> np.ndarray:
    """Return [(chance, low, high, runs), seed]."""
    found = (socsweep.verify(**config, seed=seed) for seed in range(seeds))
    names = "chance", "chance_low", "chance_high", "run_count"
    return np.array([[one[name].item() for name in names] for one in found]).T


def closed_form_row(chance: float, seeds: int) -> list[str]:
    config, std = counting()
    limit = std * stats.norm.isf(chance / 2)
    need = {"limit": limit, "chance": chance, "metric": "final_error"}
    found, low, high, runs = _repeats(config | {"requirement": need}, seeds)
    return [
        f"{chance:g}",
        f"{found.mean() / chance:.2f}",
        f"{found.min() / chance:.2f} to {found.max() / chance:.2f}",
        f"{np.sum((low <= chance) & (high >= chance))} of {seeds}",
        f"{runs.max():,.0f}",
    ]


def plain_errors(name: str, folder: Path) -> np.ndarray:
    """Return [estimator, run] of a population's plain sweep, which is kept in `folder`."""
    path, (config, samples) = folder / f"{name}.npy", POPULATIONS[name]
    if not path.exists():
        design = {"independent": True, "for_indices": False, "method": "random", "samples": samples}
        keys = {"estimators": ESTIMATORS, "replicates": 1, "seed": _PLAIN_SEED, "design": design}
        errors = socsweep.run_sweep(**merged(config, keys)).settled_max_error
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, errors.values.reshape(len(ESTIMATORS), -1))
    return np.load(path)


def agreement_row(name: str, estimator: str, seeds: int, folder: Path) -> list[str]:
    """The limit is the one that the plain sweep passes with a chance of 1e-4."""
    limit = float(np.quantile(plain_errors(name, folder)[ESTIMATORS.index(estimator)], 1 - _CHANCE))
    keys = {"estimators": [estimator], "requirement": {"limit": limit, "chance": _CHANCE}}
    keys["verify"] = {"budget": 25_000}
    found, low, high, runs = _repeats(merged(POPULATIONS[name][0], keys), seeds)
    spread = found.std(ddof=1) / found.mean()
    return [
        f"`{name}`",
        f"`{estimator}`",
        f"{found.mean() / _CHANCE:.2f}",
        f"{100 * spread:.0f} %",
        f"{np.sum((low <= _CHANCE) & (high >= _CHANCE))} of {seeds}",
        f"{1 / (_CHANCE * spread**2) / runs.mean():.1f}",
    ]
