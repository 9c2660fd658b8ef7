"""Where among the factors an estimator's failures lie, and how they read."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from socsweep import intervals
from socsweep.analysis.labels import label, listed, percent
from socsweep.analysis.report import figures
from socsweep.analysis.report.layout import Entry, Picture, Section, Table, points

_ERROR_RATE = 0.01  # of calling any factor shifted that is not
_FEWEST_RUNS = 10  # in a group that gets a column
_MOST_NAMED, _MOST_WORST = 3, 5
_MIDDLE = (0.05, 0.95)


class _Group(NamedTuple):
    """Typical runs whose errors have one sign."""

    name: str
    runs: xr.Dataset
    worth: float  # in independent runs

    def shift(self, factor: str) -> float:
        """Return Kolmogorov's distance from the population, or 0 if chance may cause it."""
        values = np.sort(self.runs.typical_value.sel(factor=factor).values)
        population = self.runs.population_value.sel(factor=factor).values
        if np.isnan(values).any():  # it makes no difference to this estimator
            return 0.0
        both = np.concatenate([values, population])
        below = [np.searchsorted(one, both, "right") / len(one) for one in (values, population)]
        distance = float(np.abs(below[0] - below[1]).max())
        by_chance = math.log(2 * self.runs.sizes["factor"] / _ERROR_RATE) / (2 * self.worth)
        return distance if distance**2 > by_chance else 0.0

    def span(self, factor: str) -> str:
        return _span(self.runs.typical_value.sel(factor=factor).values, factor)


def _number(value: float, factor: str) -> str:
    return f"{float(f'{value * label(factor).scale:.3g}'):g}"


def _span(values: np.ndarray, factor: str) -> str:
    if np.isnan(values).any():
        return "no effect"
    ends = np.quantile(values, _MIDDLE, method="inverted_cdf")
    return " to ".join(dict.fromkeys(_number(end, factor) for end in ends))


def _kinds(errors: np.ndarray) -> dict[str, np.ndarray]:
    return {"read too full": errors > 0, "read too empty": errors < 0, "diverge": np.isnan(errors)}


def _groups(found: xr.Dataset) -> list[_Group]:
    worth = found.typical_worth.item()
    return [
        _Group(name, found.isel(typical=is_in), worth * is_in.mean())
        for name, is_in in _kinds(found.typical_error.values).items()
        if is_in.sum() >= _FEWEST_RUNS
    ]


def _direction(found: xr.Dataset, subject: str) -> str:
    shares = {name: is_in.mean() for name, is_in in _kinds(found.typical_error.values).items()}
    if 1 in shares.values():
        return f"All the {subject} that were sampled {max(shares, key=shares.__getitem__)}."
    parts = (f"{percent(share)} % {name}" for name, share in shares.items() if share)
    return f"Of the {subject}, about {listed(parts)}."


def _scenarios(found: xr.Dataset, scenarios: Sequence[str]) -> list[str]:
    """Name the scenario that has the most of them, if that is clearly more than its part."""
    names, counts = np.unique(found.typical_scenario.values, return_counts=True)
    share, confidence = counts.max() / counts.sum(), 1 - _ERROR_RATE / len(scenarios)
    if intervals.binomial(share, found.typical_worth.item(), confidence).low <= 1 / len(scenarios):
        return []
    how_many = "All that were sampled" if share == 1 else f"About {percent(share)} %"
    return [f"{how_many} are in {names[counts.argmax()]}, one of {len(scenarios)} scenarios."]


def _place(group: _Group, factors: Sequence[str]) -> str:
    shifted = sorted(filter(group.shift, factors), key=group.shift, reverse=True)[:_MOST_NAMED]
    if not shifted:
        return f"For those that {group.name}, no factor clearly stands out."
    spans = (f"{label(one).within} {group.span(one)} {label(one).unit}".strip() for one in shifted)
    return f"Those that {group.name} stand out most by {listed(spans)}."


def _factor_table(found: xr.Dataset, groups: list[_Group], factors: Sequence[str]) -> Table:
    rows: list[list[str | Entry]] = [
        [
            str(label(factor)),
            _span(found.population_value.sel(factor=factor).values, factor),
            *(Entry(one.span(factor), "strong" if one.shift(factor) else "") for one in groups),
        ]
        for factor in factors
    ]
    return Table(["Factor", "Population", *(f"Those that {one.name}" for one in groups)], rows)


def varied_factors(result: xr.Dataset) -> list[str]:
    is_varied = result.population_value.max("percentile") > result.population_value.min(
        "percentile"
    )
    return [str(name) for name in result.factor.values[is_varied.values]]


def where_it_fails(found: xr.Dataset, scenarios: Sequence[str]) -> Section:
    """`found` is one estimator of a verification."""
    name, groups, do_fail = found.estimator.item(), _groups(found), bool(found.typical_fail)
    subject = "failures" if do_fail else "worst runs"
    heading = f"Where {name} fails" if do_fail else f"Where {name} comes nearest to failing"

    def largest_shift(factor: str) -> float:
        return max((group.shift(factor) for group in groups), default=0)

    factors = sorted(varied_factors(found), key=largest_shift, reverse=True)
    sentences = [_direction(found, subject), *_scenarios(found, scenarios)]
    note = (
        f"This rests on a sample of the {subject}, which is worth about "
        f"{found.typical_worth.item():.0f} independent runs."
    )
    if not factors:
        return Section(heading, sentences, note=note)
    sentences += [_place(group, factors) for group in groups]
    note += " Each range holds 90 % of its runs, and bold ones clearly differ from the population."
    drawn = [one for one in factors if found.typical_value.sel(factor=one).notnull().all()][:2]
    caption = f"The {subject} of {name}. The dashed lines enclose 90 % of the population."
    kinds = _kinds(found.typical_error.values)
    pictures = (
        [Picture(caption, partial(figures.typical_runs, found, drawn, kinds))] if drawn else []
    )
    return Section(heading, sentences, _factor_table(found, groups, factors), pictures, note)


def worst_runs(found: xr.Dataset, file: str, *, is_users: bool) -> Section:
    """List them as columns, since a run has many factors."""
    name, metric = found.estimator.item(), found.attrs["metric"]
    runs = found.isel(sample=slice(_MOST_WORST))
    factors = [one for one in varied_factors(found) if found.typical_value.sel(factor=one).count()]
    rows = [
        ["Error (points)", *(points(error) for error in runs[metric].fillna(np.inf).values)],
        [
            "Reads",
            *("too full" if e > 0 else "too empty" if e < 0 else "–" for e in runs.signed_error),
        ],
        ["Scenario", *runs.scenario.values],
        *([str(label(one)), *(_number(v, one) for v in runs[one].values)] for one in factors),
    ]
    who = "YOUR_CLASS_OR_LIBRARY" if is_users else repr(name)
    code = (
        f"result = socsweep.open_results({file!r})\n"
        f"trace = socsweep.replay(result, estimator={who}, sample=0)"
    )
    table = Table(["Sample", *map(str, runs["sample"].values)], rows)
    draw = partial(figures.stored_track, runs.isel(sample=0))
    pictures = [Picture(f"The worst run of {name}.", draw)] if runs.soc[0].count() else []
    note = "Each can be run again, with all its details:"
    return Section(f"The worst runs of {name}", (), table, pictures, note, code=code)
