"""A battery's SOC and capacity over its log."""

from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socsweep.analysis.drawing.canvas import labelled_axes
from socsweep.fleet.report.findings import LOW_CAPACITY, Battery

_GREY, _BLUE, _RED = "#999999", "#0072B2", "#D55E00"
_GAP_STEPS = 20
_SPARK_POINTS = 200


def _with_breaks(trace: pd.DataFrame) -> pd.DataFrame:
    """Put an empty row into each gap, so that no line is drawn across it."""
    steps_s = trace.time_s.diff()
    after = trace.index[steps_s > _GAP_STEPS * steps_s.median()]
    breaks = pd.DataFrame({"time_s": trace.time_s[after].to_numpy()}, after - 0.5)
    return pd.concat([trace, breaks]).sort_index() if len(after) else trace


def _band(ax: Axes, x: Any, mean: pd.Series, std: pd.Series, label: str) -> None:
    low, high = 100 * (mean - 2 * std), 100 * (mean + 2 * std)
    ax.fill_between(x, low, high, color=_BLUE, alpha=0.18, linewidth=0)
    ax.plot(x, 100 * mean, color=_BLUE, linewidth=1.4, label=f"{label} (± 2 σ)")


def _cells(ax: Axes, x: Any, trace: pd.DataFrame, name: str, weak: list[str]) -> None:
    for column, values in trace.filter(regex=rf"^cell_{name}_\d+$").items():
        if (cell := str(column).rpartition("_")[2]) in weak:
            ax.plot(x, 100 * values, color=_RED, linewidth=1.2, zorder=3, label=f"cell {cell}")
        else:
            ax.plot(x, 100 * values, color=_GREY, linewidth=0.5)


def battery_figure(battery: Battery, newest: pd.Timestamp | None) -> Figure:
    trace, last, capacity = _with_breaks(battery.trace), battery.last_date, battery.capacity
    weak = str(battery.record.row.get("weak_cells", "")).split()
    before_s = trace.time_s.max() - trace.time_s
    x = last - pd.to_timedelta(before_s, unit="s") if last else (before_s.max() - before_s) / 3600
    figure = Figure(figsize=(11, 2.5), layout="constrained")
    axes = figure.subplots(1, 2 if capacity else 1, sharex=True, squeeze=False)[0]
    labelled_axes(axes[0], "" if last else "Time (h)", "SOC (%)").set_ylim(-3, 103)
    _cells(axes[0], x, trace, "soc", weak)
    _band(axes[0], x, trace.soc, trace.soc_std, "usable SOC" if "usable_ah" in trace else "SOC")
    if capacity:
        soh, std = (one.reindex(trace.index) for one in capacity)
        labelled_axes(axes[1], "" if last else "Time (h)", "Capacity (% of given)")
        _cells(axes[1], x, trace, "soh", weak)
        _band(axes[1], x, soh, std, "median cell" if "usable_ah" in trace else "capacity")
        axes[1].axhline(100 * LOW_CAPACITY, color=_GREY, linestyle=":", linewidth=1)
    for ax in axes:
        if last:
            locator = matplotlib.dates.AutoDateLocator(maxticks=8, minticks=3)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
        if last and newest and any(one.kind == "Stale log" for one in battery.findings):
            ax.axvspan(last, newest, color=_RED, alpha=0.1, linewidth=0, label="no data")
        ax.legend(frameon=False, fontsize=9, ncols=4, loc="lower left", bbox_to_anchor=(0, 0.98))
    return figure


def sparkline(trace: pd.DataFrame) -> str:
    """Return the points of an SVG line of the SOC, in a box of 100 by 100."""
    few = trace.iloc[np.unique(np.linspace(0, len(trace) - 1, _SPARK_POINTS).astype(int))]
    x = 100 * (few.time_s - few.time_s.min()) / (np.ptp(few.time_s) or 1)
    return " ".join(map("{:.1f},{:.0f}".format, x, 100 * (1 - few.soc.clip(0, 1))))
