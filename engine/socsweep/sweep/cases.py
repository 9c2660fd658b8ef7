"""Cases: every scenario again, with some conditions or some of the data's keys changed."""

import dataclasses
from dataclasses import replace

import numpy as np

from socsweep.errors import SocsweepError, naming, suggest
from socsweep.runs.scenario import Scenario
from socsweep.sweep.config import DISTURBANCES, Case, Config, LogData, SimulatedData, checked_data
from socsweep.sweep.parameters import checked_values
from socsweep.sweep.scenarios import load_scenarios

_SIMULATED_ONLY = {field.name for field in dataclasses.fields(SimulatedData)} - {
    field.name for field in dataclasses.fields(LogData)
}


def case_scenarios(config: Config) -> list[Scenario]:
    """Return each case's scenarios. On logs, a case that needs the simulated cell is left out."""
    if not config.cases:
        return load_scenarios(config.data)
    loaded, scenarios = {repr(config.data): load_scenarios(config.data)}, []
    for name, case in config.cases.items():
        if isinstance(config.data, LogData) and set(case.data) & _SIMULATED_ONLY:
            continue
        with naming(f"cases.{name}"):
            data = checked_data(dataclasses.asdict(config.data) | case.data)
            own = loaded[repr(data)] = loaded.get(repr(data)) or load_scenarios(data)
        scenarios += [
            replace(scenario, name=f"{name}/{scenario.name}", case=name) for scenario in own
        ]
    if not scenarios:
        raise SocsweepError("every one of the cases needs a simulated cell.")
    return scenarios


def _level(case: Case, name: str, scenario: Scenario, config: Config) -> float:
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
        if name in config.grid or name in config.design.factors:
            raise SocsweepError(f"{key} is an axis or a factor too. Set one of them to null.")
        levels = [_level(config.cases[s.case], name, s, config) for s in scenarios]
        found[name] = checked_values(name, levels, f"{name} of a case", config)
    return found
