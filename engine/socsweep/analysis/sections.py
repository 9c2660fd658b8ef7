"""A report's sections, each with its sentences and figures. The four questions come first."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import xarray as xr

from socsweep.analysis import figures, plots
from socsweep.analysis.contrasts import basis, best_level, gap_between, is_clear, map_sentence
from socsweep.analysis.findings import describe_run
from socsweep.analysis.labels import label
from socsweep.analysis.scope import BANK_AXES, sampled_factors, scope, varied_axes
from socsweep.analysis.selection import recorded_config, worst_run
from socsweep.analysis.tolerance import tolerance_sentences
from socsweep.errors import SocsweepError, warn
from socsweep.sweep.config import DISTURBANCES
from socsweep.sweep.replay import replay

_TOLERANCES = {"soc_error": "initial error", "osc_shift_mv": "curve shift"}
_RIVALS = ("ekf", "ukf")


class Picture(NamedTuple):
    caption: str
    draw: Callable[..., object]  # takes `ax`


class Section(NamedTuple):
    heading: str
    sentences: Sequence[str] = ()
    note: str = ""
    pictures: Sequence[Picture] = ()


def _unanswered(result: xr.Dataset, heading: str, axis: str) -> Section:
    if axis not in sampled_factors(result):
        return Section(heading, note=f"This sweep does not vary it. Give grid.{axis} some levels.")
    note = (
        "It is a sampled factor here, so each mean also covers the other factors' whole ranges. "
        f"For an answer, make it an axis: grid.{axis}."
    )
    picture = Picture(f"{label(axis).name}, as sampled.", partial(plots.error_curves, result, axis))
    return Section(heading, note=note, pictures=[picture])


def _tolerance(result: xr.Dataset, axis: str, limit: float) -> Section:
    heading = f"How much {_TOLERANCES[axis]} does each estimator bear?"
    if axis not in varied_axes(result):
        return _unanswered(result, heading, axis)
    runs, note = scope(result, [axis], hold=(*DISTURBANCES, *BANK_AXES))
    draw = partial(figures.tolerance_curves, runs, axis, limit)
    note = f"The limit is a mean RMSE of {100 * limit:g} points. {note}"
    picture = Picture(f"The mean RMSE against {_TOLERANCES[axis]}.", draw)
    return Section(heading, tolerance_sentences(runs, axis, limit), note, [picture])


def _choice(result: xr.Dataset, axis: str) -> Section:
    name, symbol = label(axis).name, label(axis).within
    heading = f"Which {name[0].lower()}{name[1:]} should ammkf take?"
    if "ammkf" not in result.estimator:
        return Section(heading, note="This sweep does not run ammkf.")
    own = result.sel(estimator=["ammkf"])
    if axis not in varied_axes(own):
        return _unanswered(own, heading, axis)
    (other,) = set(BANK_AXES) - {axis}
    runs, note = scope(own, [axis], hold=())
    sentences = [best_level(runs, axis)]
    if axis == "filter_count" and 1 in own[axis].values:
        sentences.append("n = 1 is one filter on the curve's own slope, with no competition.")
    each = other if other in varied_axes(own) else None
    caption = f"The mean RMSE against {symbol}" + (
        f", for each {label(other).within}." if each else "."
    )
    picture = Picture(caption, partial(figures.setting_curves, runs, axis, each))
    return Section(heading, sentences, f"{note} {basis(runs)}", [picture])


def questions(result: xr.Dataset, limit: float) -> list[Section]:
    return [
        *(_tolerance(result, axis, limit) for axis in _TOLERANCES),
        *(_choice(result, axis) for axis in BANK_AXES),
    ]


def _map_axes(result: xr.Dataset) -> list[str]:
    """Choose up to two axes, with the start's error, if it is one, second."""
    order = (*DISTURBANCES, "soc_start", "scenario")
    return [axis for axis in order if axis in varied_axes(result)][:2][::-1]


def rivalry(result: xr.Dataset) -> list[Section]:
    """Return the map of where `ammkf` beats its rivals, if the result has what that takes."""
    rivals, axes = [name for name in _RIVALS if name in result.estimator], _map_axes(result)
    if "ammkf" not in result.estimator or not rivals or not axes:
        return []
    runs, note = scope(result, axes, hold=(*DISTURBANCES, *BANK_AXES))
    gaps = {rival: gap_between(runs, "ammkf", rival, tuple(axes)) for rival in rivals}
    pictures = [
        Picture(
            f"ammkf less {rival}, run for run. Blue is where ammkf wins. "
            "Bold, or a dot, marks a clear difference.",
            partial(figures.difference_map, gap["mean"], is_clear(gap)),
        )
        for rival, gap in gaps.items()
    ]
    sentences = [map_sentence(gap, "ammkf", rival) for rival, gap in gaps.items()]
    judged = basis(runs.isel(scenario=[0]) if "scenario" in axes else runs)
    return [
        Section(
            f"Where does ammkf beat {' and '.join(rivals)}?",
            sentences,
            f"{note} {judged}",
            pictures,
        )
    ]


def _worst_track(jobs: Sequence[xr.Dataset], name: str) -> Iterator[Picture]:
    runs = [worst_run(job.sel(estimator=name)) for job in jobs if name in job.estimator]
    run = max(runs, key=lambda run: float(run.rmse.fillna(float("inf"))))
    try:
        trace = replay(run)
    except SocsweepError as error:
        warn(f"the report has no track, as the worst run cannot be replayed: {error}")
        return
    yield Picture(
        f"The worst run of {name}, replayed. {describe_run(run)}.", partial(plots.tracks, trace)
    )


def overview(result: xr.Dataset, jobs: Sequence[xr.Dataset], names: Sequence[str]) -> Section:
    """`names` are the estimators, best first. Only a built-in one can be replayed here."""
    ours = [name for name in names if name not in recorded_config(result).get("own", {})]
    pictures = [Picture("The RMSE of every run.", partial(plots.distributions, result))]
    if result.sizes["scenario"] > 1:
        pictures.append(
            Picture("By scenario.", partial(plots.error_map, result, "estimator", "scenario"))
        )
    pictures += [
        Picture(
            f"{label(axis).name}, with the mean over all else.",
            partial(plots.error_curves, result, axis),
        )
        for axis in (*varied_axes(result), *sampled_factors(result))
        if axis not in ("scenario", "sample", "replicate", "seed", *_TOLERANCES, *BANK_AXES)
    ]
    return Section("Overview", pictures=[*pictures, *(_worst_track(jobs, ours[0]) if ours else ())])


def each_estimator(result: xr.Dataset, names: Sequence[str], indices: xr.Dataset | None) -> Section:
    axes, pictures = [axis for axis in _map_axes(result) if axis != "scenario"], []
    for name in names:
        if len(axes) == 2:
            draw = partial(plots.error_map, result.sel(estimator=name), *axes)
            pictures.append(Picture(f"{name}: the mean RMSE over all else.", draw))
        if indices is not None and indices.total.sel(estimator=name).notnull().all():
            draw = partial(plots.sensitivity_bars, indices.sel(estimator=name))
            pictures.append(Picture(f"{name}: Sobol indices.", draw))
    return Section("Each estimator", pictures=pictures)
