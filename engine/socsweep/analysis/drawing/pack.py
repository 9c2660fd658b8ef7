"""One figure of a pack's estimate."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socsweep.analysis.drawing.canvas import label_cells, labelled_axes
from socsweep.errors import SocsweepError

_GREY, _BLUE = "#999999", "#0072B2"
_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00")
_MOST_POINTS = 3000


def _named(trace: xr.Dataset) -> dict[int, tuple[str, str]]:
    """Return the place of each cell that deserves a name, with its label and colour."""
    names, roles = list(map(str, trace.cell.values)), dict[str, list[str]]()
    if "ends_discharge" not in trace.attrs:
        return {at: (f"the {name} voltage", _COLOURS[at]) for at, name in enumerate(names)}
    roles.setdefault(str(trace.ends_discharge), []).append("ends a discharge")
    roles.setdefault(str(trace.ends_charge), []).append("ends a charge")
    for name in trace.attrs.get("weak_cells", "").split():
        roles.setdefault(name, []).insert(0, "weak")
    return {
        names.index(name): (f"cell {name}: {', '.join(its)}", colour)
        for (name, its), colour in zip(roles.items(), _COLOURS, strict=False)
    }


def _tracks(trace: xr.Dataset, top: Axes, middle: Axes) -> None:
    few = trace.isel(time=slice(None, None, max(trace.sizes["time"] // _MOST_POINTS, 1)))
    hours, each = (few.time.values - few.time.values[0]) / 3600, 100 * few.cell_soc.values
    soc, band = 100 * few.soc.values, 200 * few.soc_std.values
    apart = each - np.median(each, axis=1, keepdims=True)
    labelled_axes(top, "", "SOC (%)").set_ylim(-3, 103)
    labelled_axes(middle, "Time (h)", "From the median cell (points)")
    top.fill_between(hours, soc - band, soc + band, color=_BLUE, alpha=0.18, linewidth=0)
    for ax, values in ((top, each), (middle, apart)):
        ax.plot(hours, values, color=_GREY, linewidth=0.6)
        for at, (label, colour) in _named(trace).items():
            ax.plot(hours, values[:, at], color=colour, linewidth=1.3, label=label)
    top.plot(hours, soc, color=_BLUE, linewidth=1.8, label="usable SOC (± 2 σ)")
    if "soc_ref" in few:
        top.plot(hours, 100 * few.soc_ref, "k--", linewidth=1, label="reference")
    top.legend(frameon=False, fontsize=9, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))


def _dots(trace: xr.Dataset, ax: Axes, name: str, scale: float, title: str) -> None:
    last, named = trace.isel(time=-1), _named(trace)
    places, values = np.arange(trace.sizes["cell"]), scale * last[name].values
    colours = [named[at][1] if at in named else _GREY for at in places.tolist()]
    band = 2 * scale * last[f"{name}_std"].values
    low, high = np.clip([values - band, values + band], 0, 100 if name == "cell_soc" else np.inf)
    labelled_axes(ax, "Cell", title).vlines(places, low, high, colours)
    ax.scatter(places, values, 18, colours)
    label_cells(ax.xaxis, trace.cell)


def pack(trace: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Draw a pack's usable SOC, each cell's, and the cells' last SOC and capacity, with 2 σ.

    Args:
        trace: What `estimate` returns for a log that was read with `cells`.
        figure: An empty figure to draw in. By default it is a new one.
    """
    if "cell_soc" not in trace:
        raise SocsweepError("this plot needs the estimate of a log that was read with `cells`.")
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(9, 8.5), layout="constrained")
    has_capacities = "cell_soh" in trace and "ends_discharge" in trace.attrs
    last: Any = ["soc", "capacity" if has_capacities else "soc"]
    axes = figure.subplot_mosaic([["top"] * 2, ["middle"] * 2, last], height_ratios=[3, 2, 2])
    axes["middle"].sharex(axes["top"])
    _tracks(trace, axes["top"], axes["middle"])
    _dots(trace, axes["soc"], "cell_soc", 100, "Last SOC (%)")
    if has_capacities:
        _dots(trace, axes["capacity"], "cell_soh", trace.capacity_ah, "Capacity (Ah)")
    title = f"The pack can use {trace.usable_capacity_ah:.4g} Ah of {trace.capacity_ah:.4g} Ah"
    if "balancing_ah" in trace.attrs:
        title += f", and balancing would win back {trace.balancing_ah:.2g} Ah"
    figure.suptitle(title + (f" ({trace.smoothed})" if "smoothed" in trace.attrs else ""))
    return figure
