"""Axes, ticks and line styles, as every plot has them."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from socsweep.analysis.labels import shown

MOST_WRITTEN_CELLS = 60  # a larger map has no numbers in its cells

_MOST_TICKS = 13
# The palette of Okabe and Ito. Dashes tell the lines apart in grey too.
_STYLES: dict[str, dict[str, Any]] = {
    "coulomb": {"color": "#777777", "linestyle": ":"},
    "ekf": {"color": "#E69F00", "linestyle": "--"},
    "ukf": {"color": "#56B4E9", "linestyle": "-."},
    "bias_ekf": {"color": "#CC79A7", "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    "ammkf": {"color": "#D55E00", "linestyle": (0, (6, 1))},
    "socbank": {"color": "#0072B2", "linestyle": "-"},
}
_OTHER_COLOURS = ("#009E73", "#000000", "#882255", "#999933")
_OTHER_DASHES = ("-", "--", ":")


def line_style(name: str, ax: Axes) -> dict[str, Any]:
    """Users' estimators take the other colours in turn, and then the other dashes."""
    taken = sum(line.get_color() in _OTHER_COLOURS for line in ax.lines)
    dash, colour = divmod(taken, len(_OTHER_COLOURS))
    other = {"color": _OTHER_COLOURS[colour], "linestyle": _OTHER_DASHES[dash % len(_OTHER_DASHES)]}
    return _STYLES.get(name, other)


def labelled_axes(ax: Axes | None, x_label: object, y_label: object) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6, 4), layout="constrained")[1]
    ax.set(xlabel=str(x_label), ylabel=str(y_label))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label_cells(axis: Any, coordinate: xr.DataArray) -> None:
    names = [shown(str(coordinate.name), value) for value in coordinate.values.tolist()]
    every = -(-len(names) // (2 * _MOST_TICKS if axis.axis_name == "y" else _MOST_TICKS))
    slanted = axis.axis_name == "x" and max(map(len, names)) > 5
    style = {"rotation": 35, "ha": "right"} if slanted else {}
    axis.set_ticks(range(0, len(names), every), names[::every], parse_math=False, **style)
