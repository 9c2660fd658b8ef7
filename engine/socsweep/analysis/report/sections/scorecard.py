"""A sweep over cases, as one table."""

import numpy as np
import xarray as xr

from socsweep.analysis.labels import listed
from socsweep.analysis.report.layout import Entry, Section, Table
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.scope import NEGLIGIBLE, scope
from socsweep.analysis.scorecard import left_out_cases, scorecard
from socsweep.analysis.selection import shown_name


def of_cases(result: xr.Dataset, need: Requirement) -> tuple[list[str], Section]:
    """Return the lines at the top of the page, and the table."""
    card, left_out = scorecard(result, need.metric, need.quantile), left_out_cases(result)
    rows = [
        [
            str(case),
            *(
                Entry(f"{value:.1f}", "strong" if value - row.min() < 100 * NEGLIGIBLE else "")
                if np.isfinite(value)
                else "failed"
                for value in row
            ),
        ]
        for case, row in card.iterrows()
    ]
    logs = result.isel(scenario=result.case.values == result.case.values[0])
    note = (
        f"Bold is the least in its row, to within {100 * NEGLIGIBLE:g} points. Each case changes "
        "only what it names, so the start is right in most, which favours an estimator that "
        f"trusts it. {scope(logs, [], hold=()).note}"
    )
    if left_out:
        note += f" These cases need a simulated cell, and were left out: {listed(left_out)}."
    verdict = [
        f"{row.idxmin()} has the lowest {which} of the cases: a {need} of {row.min():.1f} points."
        for which, (_, row) in zip(("mean", "worst"), card.tail(2).iterrows(), strict=True)
        if row.notnull().any()
    ]
    table = Table([need.title, *(shown_name(result, name) for name in card)], rows)
    return verdict, Section("", (), table, (), note)
