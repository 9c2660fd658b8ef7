"""Whether the spread of cells or that of sensors matters more."""

import math
from functools import partial

import xarray as xr

from socsweep.analysis import figures
from socsweep.analysis.labels import label, level, shown
from socsweep.analysis.scope import listed
from socsweep.analysis.sections import Picture, Section

_GROUPS = {"the cell": ("cell_",), "the sensors": ("current_", "voltage_")}
_CLEAR = 1.5  # a group must have this many times the other's share
_LEAST_SHARE = 0.05


def _members(indices: xr.Dataset) -> dict[str, list[str]]:
    factors = [str(name) for name in indices.factor.values]
    groups = {
        group: [name for name in factors if name.startswith(starts)]
        for group, starts in _GROUPS.items()
    }
    rest = [name for name in factors if not any(name in own for own in groups.values())]
    return groups | ({"all else": rest} if rest else {})


def _verdict(indices: xr.Dataset, members: dict[str, list[str]]) -> str:
    """`indices` are one estimator's."""
    if indices.total.isnull().any():
        return "there is no answer, as some runs failed or its error does not vary."
    shares = {group: float(indices.total.sel(factor=own).sum()) for group, own in members.items()}
    lesser, greater = sorted(_GROUPS, key=shares.__getitem__)
    verdict = f"{greater} matter{'s' * (greater == 'the cell')} more than {lesser}"
    if shares[greater] < _LEAST_SHARE:
        verdict = "neither the cell nor the sensors matter much"
    elif shares[greater] < _CLEAR * shares[lesser]:
        verdict = "the cell and the sensors matter about equally"
    numbers = listed(f"{share:.2f} for {group}" for group, share in shares.items())
    leader = label(str(indices.total.idxmax("factor").item())).within
    return f"{verdict}. The shares are {numbers}. The largest single factor is {leader}."


def _span(result: xr.Dataset, name: str) -> str:
    low, high = (float(end) for end in (result[name].min(), result[name].max()))
    digits = 1 - math.floor(math.log10(high - low or 1))
    low, high = round(low, digits) + 0.0, round(high, digits)
    return f"{label(name).within} {shown(name, low)} to {level(name, high)}"


def cell_or_sensors(result: xr.Dataset, indices: xr.Dataset | None) -> Section | None:
    """Return the section, if the sweep varies both."""
    if indices is None or not all((members := _members(indices)).values()):
        return None
    sentences = [
        f"For {name}, {_verdict(indices.sel(estimator=name), members)}"
        for name in indices.estimator.values
    ]
    spans = listed(_span(result, name) for group in _GROUPS for name in members[group])
    note = (
        "A share is of the RMSE's variance: the sum of the factors' total Sobol indices. Factors "
        "that act together each count their joint effect, so shares can add up to more than one. "
        f"They hold for the ranges that were swept: {spans}."
    )
    draw = partial(figures.group_bars, indices.total, members)
    picture = Picture("Each group's share of the variance.", draw)
    return Section("Which matters most, the cell or the sensors?", sentences, note, [picture])
