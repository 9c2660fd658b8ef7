"""The dimensions along which an estimator's runs differ. Along the others they are copied."""

import functools
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from socsweep.cell.drives import SEEDED
from socsweep.conditions import RANDOM_CONDITIONS, Target, acting_on
from socsweep.estimators.registry import NAMES, built_in_of, estimator_named
from socsweep.runs.settings import Definition


class Varied(NamedTuple):
    """A condition or setting that changes along a dimension."""

    dim: str
    values: np.ndarray


@functools.cache
def _unread_conditions(uses_voltage: bool, uses_temperature: bool) -> tuple[str, ...]:
    targets = []
    if not uses_voltage:
        targets += [Target.CURVE, Target.VOLTAGE_SENSOR]
    if not uses_temperature:
        targets += [Target.TEMPERATURE_SENSOR]
    return acting_on(*targets)


class Dependence(NamedTuple):
    """What decides an estimator's runs, beside its settings."""

    unread: tuple[str, ...]  # the conditions that act on what it never reads
    is_random: bool  # whether it draws numbers of its own

    @classmethod
    def of(cls, definition: Definition) -> "Dependence":
        unread = _unread_conditions(definition.uses_voltage, definition.uses_temperature)
        return cls(unread, definition.is_random)

    @classmethod
    def recorded_in(cls, config: Mapping[str, Any], label: str) -> "Dependence":
        """`config` is the record in a result."""
        if (name := built_in_of(label, config)) in NAMES:
            return cls.of(estimator_named(name))
        return cls((), config.get("own", {}).get(label, {}).get("is_random", False))


class Draws(NamedTuple):
    """What draws random numbers, beside the conditions and the estimators."""

    by_sample: bool  # whether each sample has its own noise and warp
    drives: bool  # and its own drive

    @classmethod
    def recorded_in(cls, config: Mapping[str, Any]) -> "Draws":
        """`config` is the record in a result."""
        sources = [config["data"], *(case["data"] for case in config.get("cases", {}).values())]
        is_seeded = any(set(np.ravel(one.get("loads", []))) & set(SEEDED) for one in sources)
        independent = config["design"].get("independent", False)
        return cls(independent, independent and is_seeded and config["data"]["kind"] != "log")


def used_dims(
    dependence: Dependence, fixed: Mapping[str, Any], varied: Mapping[str, Varied], draws: Draws
) -> set[str]:
    """Return the dimensions along which an estimator's runs differ."""
    read = set(fixed) - set(dependence.unread)
    used = {"scenario"} | {one.dim for name, one in varied.items() if name in read}
    is_noisy = any(
        np.any(varied[name].values if name in varied else fixed[name])
        for name in RANDOM_CONDITIONS
        if name in read
    )
    if is_noisy or draws.drives or dependence.is_random:
        used |= {"replicate", "sample"} if draws.by_sample else {"replicate"}
    return used


def distinct_dims(result: xr.Dataset, estimator: str) -> set[str]:
    """Return the dimensions along which an estimator's runs in a result are not just copies."""
    config = json.loads(result.attrs["config"])
    fixed = config["conditions"] | config["settings"][estimator]
    fixed |= {name: one.values for name, one in result.coords.items() if name in fixed}
    varied = {
        str(name): Varied(str(values.dims[-1]), values.values)
        for name, values in result.coords.items()
        if values.ndim
    }
    dependence, draws = Dependence.recorded_in(config, estimator), Draws.recorded_in(config)
    return used_dims(dependence, fixed, varied, draws) & set(result.dims)


def computed_runs(result: xr.Dataset) -> int:
    """Count a result's runs, without the copies along the dimensions that an estimator ignores."""
    return sum(
        math.prod(result.sizes[dim] for dim in distinct_dims(result, name))
        for name in result.estimator.values
    )
