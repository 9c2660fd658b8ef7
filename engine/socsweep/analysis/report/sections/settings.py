"""Which levels of the swept settings to take. Those on the grid are chosen together."""

from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from socsweep.analysis.labels import label, listed
from socsweep.analysis.report import figures
from socsweep.analysis.report.layout import Picture, Section, points
from socsweep.analysis.report.levels import Levels, level_picture, level_table, levelled
from socsweep.analysis.report.requirement import Requirement, basis, is_clear
from socsweep.analysis.report.scope import (
    NEGLIGIBLE,
    as_words,
    random_unit,
    sampled_factors,
    scope,
    setting_axes,
    users_of,
)
from socsweep.analysis.selection import recorded_config
from socsweep.runs.settings import check_estimator, default_settings, definition_of

_MOST_ALTERNATIVES = 2
_NEAR = 0.25  # of the way from the best score to the worst
_TIE = 2 * NEGLIGIBLE  # of ways whose scores lie this close, the quickest to compute comes first


class Choice(NamedTuple):
    """One estimator's scores on its settings, and the simplest ways to get the best."""

    scores: xr.DataArray
    is_worse: xr.DataArray  # clearly, than the best point
    ways: list[dict[str, Any]]  # each names a level of the fewest settings; the best is first

    def taken(self) -> dict[str, Any]:
        """Return the first way, with the best level of each setting that it leaves free."""
        rest = self.scores.sel(self.ways[0])
        return self.ways[0] | _levels_at(rest, rest.values.argmin())


def _levels_at(scores: xr.DataArray, index: Any) -> dict[str, Any]:
    place = np.unravel_index(index, scores.shape)
    return {str(dim): scores[dim].values[at] for dim, at in zip(scores.dims, place, strict=True)}


def _cost(runs: xr.Dataset, way: dict[str, Any], axes: list[str]) -> float:
    """Return a built-in estimator's time per sample, with each free setting at its largest."""
    if (name := runs.estimator.item()) in recorded_config(runs).get("own", {}):
        return 0
    check_estimator(name, "the result's estimators")
    estimator, largest = definition_of(name, ""), {axis: runs[axis].values.max() for axis in axes}
    return estimator.cost(default_settings(estimator, "textbook") | largest | way)


def choose(runs: xr.Dataset, axes: list[str], need: Requirement, unit: str | None) -> Choice:
    """Fix the fewest settings at which every level of the others is about as good as the best.

    Such a level is not clearly worse. If any level is, it must also be near the best, since
    a large difference that varies between scenarios is not clear either.
    """
    scores = need.scores(runs, axes)
    best = _levels_at(scores, scores.values.argmin())

    def excess(part: xr.Dataset) -> xr.DataArray:
        part_scores = need.scores(part, axes).reindex_like(scores)
        return part_scores - part_scores.sel(best, drop=True)

    is_worse, ways = is_clear(runs, excess, unit), []
    gaps = scores - scores.min()
    is_far = gaps > max(_TIE, _NEAR * float(gaps.where(np.isfinite).max()))
    is_poor = is_worse | (is_far & is_worse.any())
    for count in range(len(axes) + 1):
        for fixed in combinations(axes, count):
            is_good = ~is_poor.any([axis for axis in axes if axis not in fixed])
            ways += [_levels_at(is_good, at) for at in np.flatnonzero(is_good)]
        if ways:
            break
    enough = min(scores.sel(way).values.max() for way in ways) + _TIE
    ways.sort(key=lambda way: (max(scores.sel(way).values.max(), enough), _cost(runs, way, axes)))
    return Choice(scores, is_worse, ways)


def _way(choice: Choice, way: dict[str, Any]) -> str:
    free = [label(str(axis)).within for axis in choice.scores.dims if axis not in way]
    return listed(as_words(way)) + (f", at any {listed(free)}" if free else "")


def _span(scores: xr.DataArray) -> str:
    least, most = points(scores.values.min()), points(scores.values.max())
    return least if least == most else f"{least} to {most}"


def _advice(name: str, choice: Choice, need: Requirement) -> str:
    scores, (first, *others) = choice.scores, choice.ways
    names = listed(label(str(axis)).within for axis in scores.dims)
    if not first:
        clear = "" if scores.max() < scores.min() + NEGLIGIBLE else "clear "
        make = "make" if scores.ndim > 1 else "makes"
        return f"For {name}, {names} {make} no {clear}difference: its {need} is {_span(scores)}."
    worst = listed(as_words(_levels_at(scores, scores.values.argmax())))
    most = points(scores.values.max())
    against = "where runs fail" if most == "failed" else f"against {most}"
    advice = (
        f"For {name}, take {_way(choice, first)}: its {need} is then {_span(scores.sel(first))}, "
        f"{against} at {worst}."
    )
    alike = [_way(choice, way) for way in others[:_MOST_ALTERNATIVES]]
    more = len(others) - len(alike)
    alike += [f"{more} more"] * bool(more)
    return f"{advice} Not clearly worse: {'; '.join(alike)}." if alike else advice


def _one_setting(
    levels: Levels, choices: dict[str, Choice], need: Requirement, note: str
) -> Section:
    """Each estimator's other settings are at the levels to take."""
    axis, lines, take, alike, held = levels.axis, [], [], [], []
    for name, choice in choices.items():
        others = choice.taken()
        place = choice.scores[axis].values.tolist().index(others.pop(axis))
        lines.append(choice.scores.sel(others, drop=True))
        good = np.flatnonzero(~choice.is_worse.sel(others)).tolist()
        is_free = axis not in choice.ways[0]
        take.append("any" if is_free else levels.span(place, place))
        alike.append(", ".join(levels.span(at, at) for at in good if at != place and not is_free))
        held += [f"{name} has {listed(as_words(others))}."] if others else []
    scores = xr.concat(lines, xr.DataArray(list(choices), dims="estimator"))
    answers = {"Take": take} | ({"Not clearly worse": alike} if any(alike) else {})
    table = level_table(scores, levels, need, answers)
    note = " ".join([f"The {need}, in points.", *held, note])
    return Section(label(axis).name, (), table, [level_picture(scores, need)], note)


def _map(name: str, choice: Choice, need: Requirement) -> Picture:
    held = dict(list(choice.taken().items())[: choice.scores.ndim - 2])
    plane, is_good = choice.scores.sel(held), ~choice.is_worse.sel(held)
    rest = f", with {listed(as_words(held))}" if held else ""
    caption = f"The {need} of {name}{rest}. Bold is not clearly worse than the best."
    return Picture(caption, partial(figures.score_map, plane, is_good, need.title))


def _on_the_grid(result: xr.Dataset, need: Requirement) -> list[Section]:
    if not (axes := setting_axes(result)):
        return []
    runs, choices = result.sortby(axes), {}
    for name in runs.estimator.values.tolist():
        if its_axes := [axis for axis in axes if name in users_of(runs, axis)]:
            choices[name] = choose(runs.sel(estimator=name), its_axes, need, random_unit(runs))
    note = f"{scope(runs, axes, hold=()).note} {basis(runs, random_unit(runs))}"
    advice = [_advice(name, choice, need) for name, choice in choices.items()]
    maps = [_map(name, choice, need) for name, choice in choices.items() if choice.scores.ndim > 1]
    heading = f"{listed(label(axis).within for axis in axes)} together" if maps else ""
    sections = [Section(heading, advice[:1], None, maps, note, advice[0])]
    for axis in axes:
        own_choices = {name: choices[name] for name in users_of(runs, axis) if name in choices}
        sections.append(_one_setting(levelled(runs, axis)[1], own_choices, need, note))
    return sections


def _sampled(result: xr.Dataset, axis: str, need: Requirement) -> Section:
    runs, levels = levelled(result, axis)
    unit = "sample"  # each level has other samples, so chance enters through them
    choices = {
        name: choose(runs.sel(estimator=name), [axis], need, unit) for name in users_of(runs, axis)
    }
    note = (
        f"{scope(runs, [axis], hold=()).note} {basis(runs, unit)} A sampled setting is chosen "
        "alone: to choose several together, put them on the grid."
    )
    return _one_setting(levels, choices, need, note)


def each_setting(result: xr.Dataset, need: Requirement) -> list[Section]:
    sampled = [name for name in sampled_factors(result) if users_of(result, name)]
    return [*_on_the_grid(result, need), *(_sampled(result, name, need) for name in sampled)]
