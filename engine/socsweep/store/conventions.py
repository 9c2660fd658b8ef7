"""The attributes that the CF conventions ask of a result."""

from typing import Any

import xarray as xr

_BY_ENDING = {
    "mv": "mV",
    "v": "V",
    "a": "A",
    "ah": "A h",
    "c": "degC",
    "s": "s",
    "ohm": "ohm",
}
_UNITS = {
    **dict.fromkeys(("r", "r_circuit", "p0_up", "p0_bias"), "V2"),
    **dict.fromkeys(("q_up", "q_bias"), "V2 s-1"),
    "q_soc": "s-1",
}
_LONG_NAMES = {
    "estimator": "SOC estimator",
    "scenario": "log that the run is on",
    "case": "case of the scorecard",
    "sample": "point of the sampled design",
    "block": "block of the design for Sobol indices",
    "replicate": "noise replicate",
    "time_s": "time in the log",
    "soc_ref": "true SOC",
    "soc_start": "true SOC at the start",
    "soc_error": "initial SOC error",
    "interval_length": "interval length L, in samples",
    "filter_count": "filter count n",
}
_WORDS = {"osc": "OCV-SOC curve", "soc": "SOC", "soc0": "initial SOC", "std": "standard deviation"}


def _described(name: str, coordinate: xr.DataArray, *, is_users: bool) -> dict[str, Any]:
    """A name ends in its unit. That of a user's setting is not known."""
    *words, ending = name.split("_")
    unit = _BY_ENDING.get(ending) if words else None
    words += [] if unit else [ending]
    attrs = {"long_name": _LONG_NAMES.get(name) or " ".join(_WORDS.get(one, one) for one in words)}
    if is_users or coordinate.dtype.kind not in "fi":
        return {"long_name": name} if is_users else attrs
    return attrs | {"units": _UNITS.get(name, unit or "1")}


def with_conventions(frame: xr.Dataset, users_settings: set[str]) -> xr.Dataset:
    frame = frame.copy()
    for name, coordinate in frame.coords.items():
        frame[name].attrs = _described(str(name), coordinate, is_users=name in users_settings)
    title = f"Errors of state-of-charge estimators on {frame.attrs['source']} data"
    return frame.assign_attrs(Conventions="CF-1.11", title=title, history="made by socsweep")
