"""Cases: every scenario again, with some conditions or some of the data's keys changed."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from socsweep.cell.fitted import FittedCell
from socsweep.conditions import CELL_CONDITIONS, DISTURBANCES
from socsweep.errors import SocsweepError, naming, suggest
from socsweep.runs.scenario import Scenario
from socsweep.sweep.config.parameters import checked_values
from socsweep.sweep.config.schema import Case, Config, LogData, SimulatedData, checked_data
from socsweep.sweep.scenarios import load_populations, load_scenarios, scenario_count

_SIMULATED_ONLY = {field.name for field in dataclasses.fields(SimulatedData)} - {
    field.name for field in dataclasses.fields(LogData)
}


def case_scenarios(
    config: Config, levels: Mapping[str, Any], check_count: Callable[[int], None]
) -> list[Scenario]:
    """Return each case's scenarios. On logs, a case that needs the simulated cell is left out.

    `levels` are as for `load_populations`. `check_count` may refuse a number of scenarios, and is
    asked before they are made.
    """

    def load(data: SimulatedData | LogData, its_levels: Mapping[str, Any]) -> list[Scenario]:
        independent = config.design.independent
        return load_populations(data, its_levels, independent=independent) or load_scenarios(data)

    check_count(scenario_count(config.data, levels))
    usual = load(config.data, levels)
    if not config.cases:
        return usual
    loaded, scenarios = {repr((config.data, {})): usual}, list[Scenario]()
    for name, case in config.cases.items():
        own_levels = {
            key: checked_values(key, [value], f"cases.{name}.conditions.{key}", config)
            for key, value in case.conditions.items()
            if key in CELL_CONDITIONS
        }
        if isinstance(config.data, LogData) and (own_levels or set(case.data) & _SIMULATED_ONLY):
            continue
        with naming(f"cases.{name}"):
            resized = {"capacity_ah": None} if isinstance(case.data.get("cell"), FittedCell) else {}
            data = checked_data(vars(config.data) | resized | case.data)
            check_count(len(scenarios) + scenario_count(data, {**levels, **own_levels}))
            key = repr((data, own_levels))
            if key not in loaded:
                loaded[key] = load(data, {**levels, **own_levels})
        scenarios += [
            replace(one, name=f"{name}/{one.name}", case=name, noise_name="") for one in loaded[key]
        ]
    if not scenarios:
        raise SocsweepError("every one of the cases needs a simulated cell.")
    return scenarios


def _level(case: Case, name: str, scenario: Scenario, config: Config) -> float | None:
    if name in case.per_ah:
        return case.per_ah[name] * scenario.capacity_ah
    return case.conditions.get(name, getattr(config.conditions, name))


def case_conditions(config: Config, scenarios: list[Scenario]) -> dict[str, np.ndarray]:
    """Return each condition that a case changes, with its value in each scenario."""
    keys = {
        name: f"cases.{label}.{name}"
        for label, case in config.cases.items()
        for name in (*case.conditions, *case.per_ah)
    }
    found = {}
    for name, key in keys.items():
        if name not in DISTURBANCES:
            raise SocsweepError(
                f"{key} is not a condition that a case can change. {suggest(name, DISTURBANCES)}"
            )
        if name in CELL_CONDITIONS and any(name in case.per_ah for case in config.cases.values()):
            raise SocsweepError(f"{key} cannot be given per_ah.")
        if name in config.grid or name in config.design.factors:
            raise SocsweepError(f"{key} is an axis or a factor too. Set one of them to null.")
        levels = [_level(config.cases[s.case], name, s, config) for s in scenarios]
        given = [level for level in levels if level is not None]
        found[name] = np.array(levels, float)  # None becomes NaN: as the scenario has it
        checked_values(name, given, f"{name} of a case", config)
    return found
