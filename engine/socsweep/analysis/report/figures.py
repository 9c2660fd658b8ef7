"""The report's own figures. Each takes errors as fractions, and shows them in points."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from socsweep.analysis.canvas import MOST_WRITTEN_CELLS, label_cells, labelled_axes, line_style
from socsweep.analysis.labels import label

_LEAST_REACH = 1.0  # points on each side of a scale, so that a trifle does not look like a gap
_WIDE_RATIO = 15  # of the last level to the first, from which an axis is logarithmic
_MOST_TICKS = 7
_MOST_SAMPLES = 2000


def _legend_above(ax: Axes) -> None:
    ax.legend(frameon=False, fontsize=9, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def level_curves(scores: xr.DataArray, title: str, limit: float, *, ax: Axes) -> None:
    """`scores` are on the estimator and one axis."""
    axis = label(str(scores.dims[-1]))
    levels = scores[scores.dims[-1]].values * axis.scale
    labelled_axes(ax, axis, title)
    for line in scores.where(np.isfinite):
        name = line.estimator.item()
        ax.plot(levels, 100 * line, marker="o", markersize=3, label=name, **line_style(name, ax))
    ax.axhline(100 * limit, color="black", linewidth=0.6, label="limit")
    if 0 < _WIDE_RATIO * levels[0] < levels[-1]:
        ax.set_xscale("log")
        ax.minorticks_off()
    if len(levels) <= _MOST_TICKS:
        ax.set_xticks(levels, [f"{level:.3g}" for level in levels])
    ax.set_ylim(bottom=0)
    _legend_above(ax)


def tracks(replayed: xr.Dataset, *, ax: Axes) -> None:
    """Draw several estimators on one run, with their RMSEs."""
    some = replayed.isel(time=slice(None, None, max(replayed.sizes["time"] // _MOST_SAMPLES, 1)))
    minutes = (some.time.values - some.time.values[0]) / 60
    labelled_axes(ax, "Time (min)", "SOC (%)")
    for soc, rmse in zip(some.soc, some.rmse.values, strict=True):
        name = soc.estimator.item()
        ax.plot(minutes, 100 * soc, label=f"{name}: {100 * rmse:.1f}", **line_style(name, ax))
    ax.plot(minutes, 100 * some.soc_ref, color="black", linewidth=1, label="reference")
    _legend_above(ax)


def _map(values: xr.DataArray, bold: xr.DataArray, form: str, ax: Axes, **colours: Any) -> Any:
    """The first of the one or two dimensions runs across."""
    x, *y = map(str, values.dims)
    numbers, is_bold = (np.atleast_2d(part.transpose(*y, x)) for part in (100 * values, bold))
    labelled_axes(ax, label(x), label(y[0]) if y else "")
    image = ax.imshow(numbers, origin="lower", aspect="auto", **colours)
    label_cells(ax.xaxis, values[x])
    label_cells(ax.yaxis, values[y[0]]) if y else ax.set_yticks([])
    for (row, column), value in np.ndenumerate(numbers):
        text = f"{value:{form}}" if np.isfinite(value) else "failed"
        if numbers.size > MOST_WRITTEN_CELLS:
            text = "•" if is_bold[row, column] else ""
        is_dark = np.isfinite(value) and np.mean(image.cmap(image.norm(value))[:3]) < 0.45
        ax.text(
            column, row, text,
            ha="center", va="center", fontsize=9, color="white" if is_dark else "black",
            fontweight="bold" if is_bold[row, column] else "normal",
        )  # fmt: skip
    return image


def _largest_size(values: xr.DataArray) -> float:
    return max(100 * float(abs(values).where(np.isfinite, 0).max()), _LEAST_REACH)


def score_map(scores: xr.DataArray, bold: xr.DataArray, title: str, *, ax: Axes) -> None:
    image = _map(scores, bold, ".1f", ax, cmap="YlOrBr", vmin=0, vmax=_largest_size(scores))
    ax.figure.colorbar(image, ax=ax, label=title)


def difference_map(
    difference: xr.DataArray, clear: xr.DataArray, *, ax: Axes, reach: float | None = None
) -> None:
    """`reach` is the size in points at which the colours end. Without it, there is a colour bar."""
    limit = reach or _largest_size(difference)
    image = _map(difference, clear, "+.1f", ax, cmap="RdBu_r", vmin=-limit, vmax=limit)
    if reach is None:
        ax.figure.colorbar(image, ax=ax, label="Difference (points)")
