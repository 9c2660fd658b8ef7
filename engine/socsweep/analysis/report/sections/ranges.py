"""Over which range of each condition an estimator meets the requirement."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from socsweep.analysis.labels import label, listed
from socsweep.analysis.report import figures
from socsweep.analysis.report.layout import Entry, Picture, Section, Table, points, strong
from socsweep.analysis.report.levels import Levels, level_picture, level_table, levelled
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
    varied_axes,
)
from socsweep.sweep.config.schema import DISTURBANCES

Box = list[tuple[int, int]]  # the first and last level on each axis

_SHADED = "Shaded figures are within the limit."


def _mildest_box(scores: xr.DataArray) -> Box:
    places = (np.flatnonzero(is_mildest(str(dim), scores[dim].values)) for dim in scores.dims)
    return [(int(indices[0]), int(indices[-1])) for indices in places]


def _worst_in(scores: xr.DataArray, box: Box) -> float:
    return float(scores.values[tuple(slice(first, last + 1) for first, last in box)].max())


def _at_mildest(scores: xr.DataArray) -> float:
    return _worst_in(scores, _mildest_box(scores))


def grown_box(scores: xr.DataArray, limit: float) -> Box | None:
    """Widen each side in turn, from the mildest levels, while every point is within the limit."""
    if _at_mildest(scores) > limit:
        return None
    box = _mildest_box(scores)
    for _ in range(max(scores.shape, default=0)):
        for axis, size in enumerate(scores.shape):
            for down, up in ((0, 1), (1, 0)):
                first, last = box[axis]
                wider = box.copy()
                wider[axis] = max(first - down, 0), min(last + up, size - 1)
                if _worst_in(scores, wider) <= limit:
                    box = wider
    return box


def _is_whole(levels: Levels, side: tuple[int, int]) -> bool:
    return side == (0, len(levels.lows) - 1)


def _range_text(levels: Levels, side: tuple[int, int] | None) -> str:
    if side is None:
        return "none"
    return "all" if _is_whole(levels, side) else levels.span(*side) + " only" * (side[0] == side[1])


def _answer(scores: xr.DataArray, levels: Levels, limit: float) -> str:
    if levels.axis in DISTURBANCES and (box := grown_box(scores, limit)):
        return _range_text(levels, box[0])
    count = int((scores <= limit).sum())
    return "all" if count == scores.size else f"{count} of {scores.size}" if count else "none"


def _one_condition(result: xr.Dataset, axis: str, need: Requirement) -> Section:
    # A start or a scenario is judged from all initial errors, as a right start flatters counting.
    held = [one for one in disturbance_axes(result) if axis in DISTURBANCES or one != "soc_error"]
    runs, note = scope(result, [axis], hold=[*held, *setting_axes(result)])
    runs, levels = levelled(runs, axis)
    scores = need.scores(runs, ["estimator", axis])
    answers = {"Within the limit": [_answer(row, levels, need.limit) for row in scores]}
    notes = [f"The {need}, in points.", _SHADED, note]
    if axis in DISTURBANCES:
        answers["Adds at most"] = [points(row.values.max() - _at_mildest(row)) for row in scores]
        notes.append("A range, and what the disturbance adds, count from its mildest level.")
    if axis in sampled_factors(result):
        notes.append("The other sampled factors take their whole ranges.")
    pictures = [] if axis == "scenario" else [level_picture(scores, need)]
    table = level_table(scores, levels, need, answers)
    return Section(label(axis).name, (), table, pictures, " ".join(notes))


def each_condition(result: xr.Dataset, need: Requirement) -> list[Section]:
    swept = [*varied_axes(result), *sampled_factors(result)]
    return [
        _one_condition(result, axis, need)
        for axis in (*DISTURBANCES, "soc_start", "scenario")
        if axis in swept
    ]


def _named(result: xr.Dataset, name: str) -> str:
    axes = [axis for axis in setting_axes(result) if name in users_of(result, axis)]
    held = as_words({axis: usual_levels(result, axis) for axis in axes})
    return f"{name}, with {listed(held)}," if held else name


def _verdict(
    result: xr.Dataset, scores: xr.DataArray, levels: list[Levels], need: Requirement
) -> tuple[str, str]:
    """Return the best estimator that is within the limit anywhere, and where it is."""
    for row in scores:
        if (box := grown_box(row, need.limit)) is not None:
            name = row.estimator.item()
            ranges = [
                f"{label(one.axis).within} {one.span_with_unit(*side)}"
                + (" (all tried)" if _is_whole(one, side) else " only" * (side[0] == side[1]))
                for one, side in zip(levels, box, strict=True)
            ]
            over = "at every combination of" if len(box) > 1 else "for"
            where = f" {over} {listed(ranges)}" if box else ""
            return name, f"{_named(result, name)} keeps the {need} within {need.limit_text}{where}."
    least = min(scores, key=_at_mildest)
    name, nearest = least.estimator.item(), points(_at_mildest(least))
    where = " at the mildest levels" * bool(levels)
    count = int((least <= need.limit).sum())
    other = f" It is within the limit at {count} of the {least.size} combinations." * bool(count)
    return name, (
        f"No estimator keeps the {need} within {need.limit_text}{where}. The nearest is "
        f"{_named(result, name)} at {nearest}.{other}"
    )


def _map(scores: xr.DataArray, need: Requirement) -> Picture:
    """Draw the two axes that move one estimator's score most, and the worst of the mildest rest."""
    finite = scores.where(np.isfinite)
    axes = sorted(map(str, scores.dims), key=lambda axis: -float(finite.std(axis).mean()))
    held = {axis: is_mildest(axis, scores[axis].values) for axis in axes[2:]}
    plane = scores.isel(held).max(list(held)).transpose(*axes[:2])
    rest = ", with the other disturbances at their mildest" * bool(held)
    caption = f"The {need} of {scores.estimator.item()}{rest}. Bold is within the limit."
    return Picture(caption, partial(figures.score_map, plane, plane <= need.limit, need.title))


def _by_factor(runs: xr.Dataset, need: Requirement) -> str:
    """Say which sampled disturbances part the levels within the limit from those over it."""
    ranges = []
    for factor in (name for name in sampled_factors(runs) if name in DISTURBANCES):
        binned, levels = levelled(runs, factor)
        box = grown_box(need.scores(binned, [factor]), need.limit)
        if box and not _is_whole(levels, box[0]):
            ranges.append(f"{label(factor).within} {levels.span_with_unit(*box[0])}")
    where = f" Factor by factor, it is within the limit for {listed(ranges)}."
    return " That is over all samples together." + where * bool(ranges)


def together(result: xr.Dataset, need: Requirement) -> Section:
    """Find ranges that hold in every combination. With one axis or none there is only a verdict."""
    axes = disturbance_axes(result)
    runs, note = scope(result, axes, hold=setting_axes(result))
    runs = runs.sortby(axes) if axes else runs
    scores, levels = need.scores(runs, ["estimator", *axes]), [levelled(runs, a)[1] for a in axes]
    name, verdict = _verdict(result, scores, levels, need)
    if "sample" in runs.dims:
        verdict += _by_factor(scope(runs, [], hold=axes).runs.sel(estimator=name), need)
    if len(axes) < 2:
        return Section("", verdict=verdict)
    boxes = [grown_box(row, need.limit) for row in scores]
    rows: list[Sequence[str | Entry]] = [
        strong(str(label(one.axis)), *(_range_text(one, box[at] if box else None) for box in boxes))
        for at, one in enumerate(levels)
    ]
    flat = scores.values.reshape(len(scores), -1)
    figures_of = {
        "At the mildest levels": [_at_mildest(row) for row in scores],
        "At the worst combination": flat.max(axis=1),
    }
    rows += [[text, *map(need.entry, values)] for text, values in figures_of.items()]
    note = (
        f"Every combination within an estimator's ranges keeps its {need} within "
        f"{need.limit_text}. Narrowing one range may let another widen, as the tables below show. "
        f"{note}"
    )
    table = Table(["Within the limit", *scores.estimator.values], rows)
    picture = _map(scores.sel(estimator=name), need)
    return Section("All disturbances together", (), table, [picture], note, verdict)
