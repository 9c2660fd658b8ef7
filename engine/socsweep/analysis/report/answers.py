"""What the page says of one sweep, in the order in which it says it."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from socsweep.analysis import plots
from socsweep.analysis.labels import listed
from socsweep.analysis.report.layout import Entry, Picture, Section, Table
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.scope import NEGLIGIBLE, scope
from socsweep.analysis.report.sections import ranges, ranking, tracks
from socsweep.analysis.report.sections.comparison import rivalry
from socsweep.analysis.report.sections.factors import main_factors
from socsweep.analysis.report.sections.settings import each_setting
from socsweep.analysis.scorecard import left_out_cases, scorecard
from socsweep.analysis.selection import independent_runs, shown_name
from socsweep.store.jobs.gather import Variant


class Answers(NamedTuple):
    verdict: list[str]
    summary: Section  # it stands under the verdict, with no heading
    sections: list[Section]


def _of_cases(result: xr.Dataset, need: Requirement) -> Answers:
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
    return Answers(verdict, Section("", (), table, (), note), [])


def answers(variant: Variant, need: Requirement) -> Answers:
    if "case" in variant.result.coords:
        return _of_cases(variant.result, need)
    runs = ranking.ranked(independent_runs(variant.result), need)
    names, (pictures, doubt) = runs.estimator.values, tracks.usual_tracks(variant.jobs)
    note = f"{ranking.about_the_table(runs)} {doubt}"
    summary = Section("", (), ranking.estimator_table(runs, need), pictures, note)
    verdict = [ranking.winner(runs, need)]
    if runs[need.metric].isnull().all():
        return Answers(verdict, summary, [])
    draw = partial(plots.distributions, runs, need.metric)
    worst = tracks.worst_track(variant.jobs, names[0], need.metric) if pictures else []
    sections = [
        ranges.together(runs, need),
        *ranges.each_condition(runs, need),
        *each_setting(runs, need),
        *main_factors(variant.result.sel(estimator=names), need),
        *rivalry(runs, need),
        Section("Every run", pictures=[Picture(f"Every run's {need.metric_name}.", draw), *worst]),
    ]
    verdict += [section.verdict for section in sections if section.verdict]
    return Answers(verdict, summary, [section for section in sections if section.heading])
