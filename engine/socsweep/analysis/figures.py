"""The figures that answer a report's questions."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from socsweep.analysis import plots
from socsweep.analysis.canvas import MOST_WRITTEN_CELLS, label_cells, labelled_axes
from socsweep.analysis.labels import label, shown
from socsweep.analysis.selection import other_dims

_LEAST_REACH = 1.0  # points on each side of a scale, so that a trifle does not look like a gap
_MOST_LINES = 8
_GROUP_COLOURS = ("#0072B2", "#E69F00", "#999999")


def _legend_above(ax: Axes) -> None:
    ax.legend(frameon=False, fontsize=8, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))


def tolerance_curves(runs: xr.Dataset, axis: str, limit: float, *, ax: Axes) -> None:
    ax.axhline(100 * limit, color="black", linewidth=0.6, label="limit")
    plots.error_curves(runs, axis, ax=ax)
    _legend_above(ax)


def setting_curves(runs: xr.Dataset, axis: str, each: str | None, *, ax: Axes) -> None:
    """Draw the mean RMSE against a setting, and thinly for the levels of `each`."""
    rmse = 100 * runs.rmse.sortby(axis)
    labelled_axes(ax, label(axis), f"Mean {label('rmse')}")
    positions = np.arange(rmse.sizes[axis])
    if each:
        lines = rmse.mean(other_dims(rmse, [axis, each])).sortby(each).transpose(each, axis)
        lines = lines[:: -(-len(lines) // _MOST_LINES)].compute()
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(lines)))
        for line, colour in zip(lines, colours, strict=True):
            name = f"{label(each).within} = {shown(each, line[each].item())}"
            ax.plot(positions, line, ".--", color=colour, linewidth=1, label=name)
    ax.plot(positions, rmse.mean(other_dims(rmse, [axis])), "o-", color="black", label="mean")
    label_cells(ax.xaxis, rmse[axis])
    middle, reach = np.mean(ax.get_ylim()), max(np.ptp(ax.get_ylim()) / 2, _LEAST_REACH)
    ax.set_ylim(max(middle - reach, 0), middle + reach)
    _legend_above(ax)


def difference_map(
    difference: xr.DataArray, clear: xr.DataArray, *, ax: Axes, reach: float | None = None
) -> None:
    """Map a difference in RMSE over its one or two dimensions, the first of them across.

    `reach` is the size in points at which the colours end. Without it, the map gets a colour bar.
    """
    x, *y = map(str, difference.dims)
    values, bold = (np.atleast_2d(part.values.T) for part in (100 * difference, clear))
    labelled_axes(ax, label(x), label(y[0]) if y else "")
    limit = reach or np.nanmax(np.abs(values), initial=_LEAST_REACH)
    image = ax.imshow(values, origin="lower", aspect="auto", cmap="RdBu_r", vmin=-limit, vmax=limit)
    if reach is None:
        ax.figure.colorbar(image, ax=ax, label="Difference in mean RMSE (points)")
    label_cells(ax.xaxis, difference[x])
    label_cells(ax.yaxis, difference[y[0]]) if y else ax.set_yticks([])
    for (row, column), value in np.ndenumerate(values):
        text = (
            f"{value:+.1f}" if values.size <= MOST_WRITTEN_CELLS else "•" * int(bold[row, column])
        )
        ax.text(
            column, row, text if np.isfinite(value) else "", ha="center", va="center", fontsize=8,
            color="white" if abs(value) > 0.6 * limit else "black",
            fontweight="bold" if bold[row, column] else "normal",
        )  # fmt: skip


def group_bars(totals: xr.DataArray, members: dict[str, list[str]], *, ax: Axes) -> None:
    """Draw each estimator's total Sobol indices, summed over each group of factors."""
    labelled_axes(ax, label("estimator"), "Share of the variance of SOC RMSE")
    positions, width = np.arange(totals.sizes["estimator"]), 0.8 / len(members)
    for index, (group, factors) in enumerate(members.items()):
        shares = totals.sel(factor=factors).sum("factor", skipna=False)
        offset = (index - (len(members) - 1) / 2) * width
        ax.bar(positions + offset, shares, width, color=_GROUP_COLOURS[index], label=group)
    ax.set_xticks(positions, totals.estimator.values, parse_math=False)
    _legend_above(ax)
