"""A sweep over cases as one table: a row for each case, and a column for each estimator."""

from typing import Any

import pandas as pd
import xarray as xr

from socsweep.analysis.labels import label, level
from socsweep.analysis.scope import listed
from socsweep.analysis.selection import other_dims, recorded_config

_DATA_WORDS = {
    "temperatures_c": lambda values: f"cell at {listed(f'{value:g}' for value in values)} °C",
    "ages": lambda values: (
        f"cell {listed(f'{100 * value:g}' for value in values)} % through its life"
    ),
    "every": lambda count: f"one sample in {count}",
}


def _described(case: dict[str, Any]) -> str:
    words = [
        *(
            f"{label(name).within} {level(name, value)}"
            for name, value in case["conditions"].items()
        ),
        *(
            f"{label(name).within} {level(name, value)} per Ah"
            for name, value in case["per_ah"].items()
        ),
        *(
            _DATA_WORDS[key](value) if key in _DATA_WORDS else f"{key} {value}"
            for key, value in case["data"].items()
        ),
    ]
    return listed(words) if words else "no fault"


def left_out_cases(result: xr.Dataset) -> list[str]:
    """Describe the cases that need a simulated cell, if the sweep had none."""
    cases = recorded_config(result)["cases"]
    return [_described(case) for name, case in cases.items() if name not in result.case.values]


def scorecard(result: xr.Dataset) -> pd.DataFrame:
    """Return mean RMSEs in points, and their mean and worst. A case with a failed run is NaN."""
    cases, names = recorded_config(result)["cases"], result.case.values
    means = 100 * result.rmse.mean(other_dims(result.rmse, ["scenario", "estimator"]), skipna=False)
    by_scenario = pd.DataFrame(
        means.transpose("scenario", "estimator").values, columns=means.estimator.values
    )
    table = by_scenario.groupby(names, sort=False).agg(lambda column: column.mean(skipna=False))
    table.index = [_described(cases[name]) for name in table.index]
    overall = {"mean of these": table.mean(skipna=False), "worst of these": table.max(skipna=False)}
    return pd.concat([table, pd.DataFrame(overall).T])
