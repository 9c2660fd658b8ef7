"""The verdict on the requirement, and the ranges in which it holds for every combination."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from socsweep.analysis.findings import runs_to_decide
from socsweep.analysis.labels import label, listed
from socsweep.analysis.report import figures
from socsweep.analysis.report.layout import Entry, Picture, Section, Table, points, strong
from socsweep.analysis.report.levels import COLOURS, Levels, levelled
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.scope import (
    as_words,
    disturbance_axes,
    is_mildest,
    sampled_factors,
    scope,
    setting_axes,
    users_of,
    usual_levels,
)
from socsweep.analysis.report.sections.ranges import (
    Along,
    Box,
    at_mildest,
    grown_box,
    inside,
    mildest_box,
    range_text,
)
from socsweep.conditions import DISTURBANCES
from socsweep.intervals import MET, NOT_MET, UNDECIDED


def _of_all(verdicts: np.ndarray) -> str:
    """Return the verdict on the requirement at all of some points."""
    return next((one for one in (NOT_MET, UNDECIDED) if np.any(verdicts == one)), MET)


def _mildest_verdict(found: xr.Dataset) -> str:
    return _of_all(inside(found.verdict, mildest_box(found.verdict)))


def _named(result: xr.Dataset, name: str) -> str:
    axes = [axis for axis in setting_axes(result) if name in users_of(result, axis)]
    held = as_words({axis: usual_levels(result, axis) for axis in axes})
    return f"{name} (with {listed(held)})" if held else name


def _ranges(levels: list[Levels], box: Box) -> str:
    ranges = []
    for one, side in zip(levels, box, strict=True):
        remark = " (all tried)" if one.is_whole(side) else " only" if side[0] == side[1] else ""
        ranges.append(f"{label(one.axis).within} {one.span_with_unit(*side)}{remark}")
    if not ranges:
        return ""
    return f" {'at every combination of' if len(box) > 1 else 'for'} {listed(ranges)}"


def _undecided(who: str, found: xr.Dataset, need: Requirement) -> str:
    """Speak of the mildest point that needs the most runs."""
    box = mildest_box(found.verdict)
    needed = np.where(inside(found.verdict, box) == UNDECIDED, inside(found.runs_needed, box), -1)
    at = np.nan_to_num(needed, nan=np.inf).argmax()
    runs, over, score = (inside(found[name], box).flat[at] for name in ("runs", "over", "score"))
    where = " at the mildest levels" if box else ""
    seen = f"It is {points(score)} in {runs:,.0f} runs"
    if need.quantile is not None:
        seen += f", of which {over:,.0f} {'is' if over == 1 else 'are'} over the limit"
    return (
        f"Undecided: the runs cannot tell whether the {need} of {who} is within {need.limit_text}"
        f"{where}. {seen}. {runs_to_decide(needed.flat[at])}"
    )


def _verdict(
    result: xr.Dataset, each: list[xr.Dataset], levels: list[Levels], need: Requirement
) -> tuple[xr.Dataset, str]:
    """Speak of the best estimator that meets the requirement or, failing that, that may."""
    scenarios = result.sizes["scenario"]
    for found in each:
        if (box := grown_box(found.verdict)) is not None:
            on = f" on these {scenarios} scenarios" if scenarios > 1 else ""
            who = _named(result, found.estimator.item())
            keeps = f"keeps the {need} within {need.limit_text}{_ranges(levels, box)}"
            return found, f"The requirement is met{on}: {who} {keeps}."
    by_score = sorted(each, key=lambda one: np.nan_to_num(at_mildest(one.score), nan=np.inf))
    for found in by_score:
        if _mildest_verdict(found) == UNDECIDED:
            return found, _undecided(_named(result, found.estimator.item()), found, need)
    found = by_score[0]
    where = " at the mildest levels" if levels else ""
    sentence = (
        f"No estimator keeps the {need} within {need.limit_text}{where}, so the requirement is not "
        f"met. The nearest is {_named(result, found.estimator.item())}, at "
        f"{points(at_mildest(found.score))}."
    )
    if count := int((found.verdict == MET).sum()):
        sentence += f" It is within the limit at {count} of the {found.score.size} combinations."
    return found, sentence


def _map(found: xr.Dataset, need: Requirement) -> Picture:
    """Draw the two axes that move one estimator's score most, and the worst of the mildest rest."""
    finite = found.score.where(np.isfinite)
    axes = sorted(map(str, finite.dims), key=lambda axis: -float(finite.std(axis).mean()))
    held = {axis: is_mildest(axis, found[axis].values) for axis in axes[2:]}
    plane = found.score.isel(held).max(list(held)).transpose(*axes[:2])
    is_met = (found.verdict.isel(held) == MET).all(list(held)).transpose(*axes[:2])
    rest = ", with the other disturbances at their mildest" if held else ""
    caption = f"The {need} of {found.estimator.item()}{rest}. Bold is where the requirement is met."
    return Picture(caption, partial(figures.score_map, plane, is_met, need.title))


def _by_factor(runs: xr.Dataset, need: Requirement) -> str:
    """Say which sampled disturbances part the levels within the limit from those over it."""
    ranges: list[str] = []
    for factor in (name for name in sampled_factors(runs) if name in DISTURBANCES):
        binned, levels = levelled(runs, factor)
        along = Along.of(binned, levels, need.judged(binned, [factor]), need)
        ranges += filter(None, [along.bounded_range()])
    sentence = " That is over all samples together."
    if ranges:
        sentence += f" Taking one factor at a time, it is met for {listed(ranges)}."
    return sentence


def _table(each: list[xr.Dataset], levels: list[Levels], need: Requirement) -> Table:
    def span(found: xr.Dataset, axis: int) -> str:
        if box := grown_box(found.verdict):
            return range_text(levels[axis], box[axis])
        return UNDECIDED if _mildest_verdict(found) == UNDECIDED else "none"

    rows: list[Sequence[str | Entry]] = [
        strong(str(label(one.axis)), *(span(found, at) for found in each))
        for at, one in enumerate(levels)
    ]
    mildest = (need.entry(at_mildest(found.score), _mildest_verdict(found)) for found in each)
    worst = (need.entry(one.score.max().item(), _of_all(one.verdict.values)) for one in each)
    rows += [["At the mildest levels", *mildest], ["At the worst combination", *worst]]
    return Table(["Within the limit", *(found.estimator.item() for found in each)], rows)


def together(result: xr.Dataset, need: Requirement) -> Section:
    """Find ranges that hold in every combination. With one axis or none there is only a verdict."""
    axes = disturbance_axes(result)
    runs, note = scope(result, axes, hold=setting_axes(result))
    runs = runs.sortby(axes) if axes else runs
    whole, levels = need.judged(runs, ["estimator", *axes]), [levelled(runs, a)[1] for a in axes]
    each = [whole.isel(estimator=at) for at in range(runs.sizes["estimator"])]
    best, verdict = _verdict(result, each, levels, need)
    if "sample" in runs.dims:
        mildest = scope(runs, [], hold=axes).runs
        verdict += _by_factor(mildest.sel(estimator=best.estimator.item()), need)
    if len(axes) < 2:
        return Section("", verdict=verdict)
    note = (
        f"Every combination within an estimator's ranges keeps its {need} within "
        f"{need.limit_text}. Narrowing one range may let another widen, as the tables below show. "
        f"{COLOURS} {note}"
    )
    table = _table(each, levels, need)
    return Section("All disturbances together", (), table, [_map(best, need)], note, verdict)
