"""Draw a fit: each log's voltage and error, and the curve before and after."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socsweep.cell.fitted import FittedCell
from socsweep.cell.simulator import NODES
from socsweep.fitting.fit import Fit, Track, rms

_MOST_LOGS = 6
_MEASURED, _FITTED, _LEFT_OUT = "#999999", "#0072B2", "#D55E00"


def _draw_track(track: Track, volts: Axes, errors: Axes) -> None:
    log = track.log
    hours, measured_v = (
        (log.time_s[track.picked] - log.time_s[0]) / 3600,
        log.voltage_v[track.picked],
    )
    volts.plot(hours, measured_v, color=_MEASURED, linewidth=1.2, label="log")
    volts.plot(hours, measured_v + track.error_v, color=_FITTED, linewidth=0.4, label="cell")
    volts.set(xlabel="Time (h)", ylabel="Voltage (V)")
    volts.set_title(log.name, loc="left", fontsize=10, parse_math=False)
    for left_out, colour, name in ((False, _FITTED, "fitted"), (True, _LEFT_OUT, "left out")):
        error_mv = np.where(track.is_left_out == left_out, 1000 * track.error_v, np.nan)
        size_mv = 1000 * rms(track.judged_v(left_out=left_out))
        errors.plot(hours, error_mv, color=colour, linewidth=0.5, label=f"{name}: {size_mv:.1f} mV")
    reach_mv = max(1500 * np.quantile(np.abs(track.error_v), 0.99), 1)
    errors.set(xlabel="Time (h)", ylabel="Cell less log (mV)", ylim=(-reach_mv, reach_mv))


def _draw_curve(cell: FittedCell, track: Track, ax: Axes) -> None:
    degrees, given = round(float(np.median(track.log.temperature_c)), 1), cell.given_curve()
    if "temperature_c" in given.dims:
        given = given.sel(temperature_c=degrees, method="nearest")
    inner_v = []
    for curve, style in (
        (given, {"color": _MEASURED, "linestyle": "--", "label": "given"}),
        (cell.curve(degrees), {"color": _FITTED, "label": f"corrected, {degrees:g} °C"}),
    ):
        branches_v = np.array([np.interp(NODES, curve.soc, branch) for branch in curve.values()])
        inner_v.append(branches_v[:, (NODES >= 0.06) & (NODES <= 0.97)].ravel())
        apart_v = np.pad(branches_v, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        ax.plot(np.resize(np.append(100 * NODES, np.nan), len(apart_v)), apart_v, **style)  # type: ignore[arg-type]
    covered = np.clip([track.log.soc.min(), track.log.soc.max()], 0, 1)
    ax.axvspan(*100 * covered, color=_FITTED, alpha=0.07, linewidth=0, label="the log's range")
    limits_v = np.concatenate(inner_v).min() - 0.02, np.concatenate(inner_v).max() + 0.02
    ax.set(xlabel="SOC (%)", ylabel="Open-circuit voltage (V)", xlim=(0, 100), ylim=limits_v)


def fit_figure(fit: Fit) -> Figure:
    """Of many logs, it shows those that are fitted worst."""
    worst = sorted(fit.tracks, key=lambda track: -rms(track.judged_v(left_out=True)))[:_MOST_LOGS]
    tracks = [track for track in fit.tracks if any(track is other for other in worst)]
    figure = Figure(figsize=(13, 0.4 + 2.9 * len(tracks)), layout="constrained")
    if len(tracks) < len(fit.tracks):
        figure.suptitle(f"The {len(tracks)} of {len(fit.tracks)} logs that are fitted worst")
    for track, row in zip(tracks, figure.subplots(len(tracks), 3, squeeze=False), strict=True):
        _draw_track(track, row[0], row[1])
        _draw_curve(fit.cell, track, row[2])
        for ax in row:
            ax.spines[["top", "right"]].set_visible(False)
            ax.legend(frameon=False, fontsize=8, ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    return figure
