"""The figures of the paper's study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from socsweep.analysis import plots

FIRST_INTERVAL = 25  # the paper shows intervals 26 to 28


def _panels(rows: int, columns: int, title: str, **sharing: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(4.4 * columns, 7), 0.6 + 3 * rows), dpi=90, layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def _minutes(trace: xr.Dataset) -> np.ndarray:
    return (trace.time.values - trace.time.values[0]) / 60


def _colours(count: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0, 0.9, count))


def current(log: xr.Dataset) -> Figure:
    figure, (ax,) = _panels(1, 1, "The DST current")
    ax.plot(_minutes(log), log.current_a, linewidth=0.6)
    ax.set(xlabel="Time (min)", ylabel="Current, discharge positive (A)")
    return figure


def circuit(trace: xr.Dataset) -> Figure:
    figure, axes = _panels(1, 3, "Parameters from ARLS as printed, under DST")
    settled = trace.isel(time=slice(200, None))
    for ax, (name, scale, label) in zip(
        axes,
        (("r0_ohm", 1e3, "R0 (mΩ)"), ("rp_ohm", 1e3, "Rp (mΩ)"), ("cp_f", 1, "Cp (F)")),
        strict=True,
    ):
        ax.plot(100 * settled.soc_ref, scale * settled[name], linewidth=0.8)
        ax.set(xlabel="SOC (%)", ylabel=label)
    return figure


def curves(cells: Mapping[str, Mapping[int, xr.Dataset]]) -> Figure:
    figure, axes = _panels(
        1, len(cells), "OCV-SOC curves: discharge solid, charge dashed", sharey=True
    )
    for ax, (source, by_temperature) in zip(axes, cells.items(), strict=True):
        for colour, (degrees, curve) in zip(
            _colours(len(by_temperature)), by_temperature.items(), strict=True
        ):
            ax.plot(100 * curve.soc, curve.discharge_v, color=colour, label=f"{degrees} °C")
            ax.plot(100 * curve.soc, curve.charge_v, "--", color=colour)
        ax.set(title=source, xlabel="SOC (%)", ylabel="Voltage (V)", ylim=(3.05, 3.45))
        ax.legend(frameon=False)
    return figure


def tracks(
    traces: Mapping[tuple[str, float], Sequence[xr.Dataset]], errors: Sequence[float], name: str
) -> Figure:
    title = f"AMMKF on the 25 °C curve, L = 20, reporting each interval's winner. Cell at {name}"
    figure, axes = _panels(2, len(traces) // 2, title, sharey=True)
    for ax, ((cycle, start), own) in zip(axes, traces.items(), strict=True):
        for colour, error, trace in zip(_colours(len(errors)), errors, own, strict=True):
            ax.plot(
                _minutes(trace),
                100 * trace.soc,
                color=colour,
                linewidth=1,
                label=f"{100 * error:+.0f} points",
            )
        ax.plot(_minutes(own[0]), 100 * own[0].soc_ref, "k--", linewidth=1, label="reference")
        ax.set(title=f"{cycle} from {100 * start:.0f} %", xlabel="Time (min)", ylabel="SOC (%)")
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def comparison(
    ammkf: xr.Dataset, ukf: xr.Dataset, known: Mapping[str, np.ndarray], name: str
) -> Figure:
    figure, (left, right) = _panels(
        1,
        2,
        f"US06 from 80 % with an error of -10 points, L = 50, reporting winners. Cell at {name}",
    )
    plots.tracks(ukf.drop_vars("soc_ref"), ax=left)
    plots.tracks(ammkf, ax=left)
    for style, (label, volts) in zip(("k--", "k-"), known.items(), strict=False):
        right.plot(100 * ammkf.soc_ref, volts, style, linewidth=1, label=label)
    right.plot(
        100 * ammkf.soc, ammkf.corrected_ocv_v, color="#D55E00", label="corrected by the AMMKF"
    )
    right.set(xlabel="SOC (%)", ylabel="OCV (V)", ylim=(max(right.get_ylim()[0], 2.9), None))
    right.legend(frameon=False, fontsize=9)
    return figure


def filters(trace: xr.Dataset, length: int, name: str) -> Figure:
    """Show three intervals: the paper's, or the first ones after a longer warm-up."""
    first = max(FIRST_INTERVAL * length, int(np.argmax(trace.winner.values > 0)))
    figure, (left, right) = _panels(1, 2, f"The filters over three intervals. Cell at {name}")
    part = trace.isel(time=slice(first, first + 3 * length))
    seconds = part.time.values - trace.time.values[0]
    for colour, number in zip(_colours(trace.sizes["filter"]), trace["filter"].values, strict=True):
        own = part.sel(filter=number)
        left.plot(seconds, 100 * own.filter_soc, color=colour, linewidth=1)
        right.plot(
            seconds, own.filter_probability, color=colour, linewidth=1, label=f"filter {number}"
        )
    left.set(xlabel="Time (s)", ylabel="SOC (%)")
    right.set(xlabel="Time (s)", ylabel="Probability")
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    return figure
