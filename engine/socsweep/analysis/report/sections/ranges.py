"""Over which range of each condition an estimator meets the requirement."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from socsweep.analysis.labels import label
from socsweep.analysis.report.differences import has_clear_effect
from socsweep.analysis.report.layout import Section, points
from socsweep.analysis.report.levels import COLOURS, Levels, level_picture, level_table, levelled
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.scope import (
    disturbance_axes,
    is_mildest,
    sampled_factors,
    scope,
    setting_axes,
    varied_axes,
)
from socsweep.conditions import DISTURBANCES
from socsweep.intervals import MET, NOT_MET, UNDECIDED

Box = list[tuple[int, int]]  # the first and last level on each axis


def mildest_box(values: xr.DataArray) -> Box:
    places = (np.flatnonzero(is_mildest(str(dim), values[dim].values)) for dim in values.dims)
    return [(int(indices[0]), int(indices[-1])) for indices in places]


def inside(values: xr.DataArray, box: Box) -> np.ndarray:
    return np.asarray(values.values[tuple(slice(first, last + 1) for first, last in box)])


def at_mildest(scores: xr.DataArray) -> float:
    return float(inside(scores, mildest_box(scores)).max())


def grown_box(verdicts: xr.DataArray) -> Box | None:
    """Widen each side in turn, from the mildest levels, while the requirement is met throughout."""
    box = mildest_box(verdicts)
    if np.any(inside(verdicts, box) != MET):
        return None
    for _ in range(max(verdicts.shape, default=0)):
        for axis, size in enumerate(verdicts.shape):
            for down, up in ((0, 1), (1, 0)):
                first, last = box[axis]
                wider = box.copy()
                wider[axis] = max(first - down, 0), min(last + up, size - 1)
                if np.all(inside(verdicts, wider) == MET):
                    box = wider
    return box


def range_text(levels: Levels, side: tuple[int, int]) -> str:
    if levels.is_whole(side):
        return "all"
    is_one_value = levels.lows[side[0]] == levels.highs[side[1]]
    return f"{levels.span(*side)} only" if is_one_value else levels.span(*side)


def _how_many(is_counted: np.ndarray) -> str:
    if is_counted.all():
        return "all"
    return f"{is_counted.sum()} of {is_counted.size}" if is_counted.any() else "none"


class Along(NamedTuple):
    """One estimator along an axis or a sampled factor."""

    levels: Levels
    scores: xr.DataArray
    verdicts: xr.DataArray
    is_scatter: bool  # whether the levels may differ by chance alone

    @classmethod
    def of(cls, runs: xr.Dataset, levels: Levels, found: xr.Dataset, need: Requirement) -> "Along":
        is_scatter = levels.axis not in runs.dims and not has_clear_effect(runs, found.score, need)
        return cls(levels, found.score, found.verdict, is_scatter)

    @property
    def has_no_range(self) -> bool:
        """Whether the verdicts differ between levels that the runs cannot tell apart."""
        return self.is_scatter and len(set(self.verdicts.values)) > 1

    def met(self) -> str:
        if self.has_no_range:
            return "no clear effect"
        is_met = self.verdicts.values == MET
        box = grown_box(self.verdicts) if self.levels.axis in DISTURBANCES else None
        if not is_met.any() and UNDECIDED in self.verdicts.values:
            return "none shown"
        if not box:
            return _how_many(is_met)
        beyond = is_met.sum() - (box[0][1] + 1 - box[0][0])
        text = range_text(self.levels, box[0])
        return f"{text.removesuffix(' only')}, and {beyond} more" if beyond else text

    def undecided(self) -> str:
        return "–" if self.has_no_range else _how_many(self.verdicts.values == UNDECIDED)

    def bounded_range(self) -> str:
        """Return where the requirement is met, if the runs show that elsewhere it is not."""
        box = grown_box(self.verdicts)
        if self.is_scatter or not box or NOT_MET not in self.verdicts.values:
            return ""
        return f"{label(self.levels.axis).within} {self.levels.span_with_unit(*box[0])}"

    def increase(self) -> str:
        if self.is_scatter:
            return "not clear"
        return points(np.fmax.reduce(self.scores.values) - at_mildest(self.scores))


def _one_condition(result: xr.Dataset, axis: str, need: Requirement) -> Section:
    # A start or a scenario is judged from all initial errors, as a right start flatters counting.
    held = [one for one in disturbance_axes(result) if axis in DISTURBANCES or one != "soc_error"]
    runs, note = scope(result, [axis], hold=[*held, *setting_axes(result)])
    runs, levels = levelled(runs, axis)
    found = need.judged(runs, ["estimator", axis])
    each = [
        Along.of(runs.isel(estimator=at), levels, found.isel(estimator=at), need)
        for at in range(runs.sizes["estimator"])
    ]
    answers = {"Within the limit": [one.met() for one in each]}
    if any(UNDECIDED in one.verdicts.values and not one.has_no_range for one in each):
        answers["Undecided"] = [one.undecided() for one in each]
    notes = [f"The {need}, in points.", COLOURS, note]
    if axis in DISTURBANCES:
        answers["Largest increase in error"] = [one.increase() for one in each]
        notes.append("A range, and an increase, count from the mildest level.")
    if axis in sampled_factors(result):
        notes.append(
            "The other sampled factors take their whole ranges, so rows also differ by chance. "
            "Where that may be all, no range and no increase is given."
        )
    is_shown = xr.DataArray([not one.has_no_range for one in each], dims="estimator")
    found["verdict"] = found.verdict.where(is_shown, "")
    pictures = [] if axis == "scenario" else [level_picture(found, need)]
    table = level_table(found, levels, need, answers)
    return Section(label(axis).name, (), table, pictures, " ".join(filter(None, notes)))


def each_condition(result: xr.Dataset, need: Requirement) -> list[Section]:
    swept = [*varied_axes(result), *sampled_factors(result)]
    return [
        _one_condition(result, axis, need)
        for axis in (*DISTURBANCES, "soc_start", "scenario")
        if axis in swept
    ]
