"""A sweep over cases as one table: a row for each case, and a column for each estimator."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.analysis.choices import score
from socsweep.analysis.labels import ambient_text, label, level, listed
from socsweep.analysis.selection import recorded_config, sizes_of

_DATA_WORDS = {
    "temperatures_c": lambda values: f"cell at {ambient_text(values)}",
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


def scorecard(
    result: xr.Dataset, metric: str = "rmse", quantile: float | None = None
) -> pd.DataFrame:
    """Return each case's score in points, and their mean and worst. Failed runs make it NaN."""
    cases, names = recorded_config(result)["cases"], result.case.values
    sizes = sizes_of(result, metric)
    runs = {name: sizes.isel(scenario=names == name) for name in dict.fromkeys(names)}
    table = pd.DataFrame(
        [100 * score(errors, ["estimator"], quantile=quantile).values for errors in runs.values()],
        [_described(cases[name]) for name in runs],
        result.estimator.values,
    ).replace(np.inf, np.nan)
    overall = {"mean of these": table.mean(skipna=False), "worst of these": table.max(skipna=False)}
    return pd.concat([table, pd.DataFrame(overall).T])
