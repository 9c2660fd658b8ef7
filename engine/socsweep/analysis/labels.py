"""How metrics and axes are named and scaled for people. SOC errors are shown in points."""

import math
from collections.abc import Callable, Iterable

import xarray as xr

from socsweep.analysis.selection import recorded_config
from socsweep.conditions import CONDITIONS
from socsweep.quantities import Label
from socsweep.store.metrics import DECLARED_METRICS

_LABELS = {
    **{name: metric.label for name, metric in DECLARED_METRICS.items()},
    **{name: condition.label for name, condition in CONDITIONS.items()},
    "interval_length": Label("Interval length L", "samples", symbol="L"),
    "filter_count": Label("Filter count n", symbol="n"),
    "smooth": Label("Smoothing (1 is not causal)"),
    "scenario": Label("Scenario"),
    "estimator": Label("Estimator"),
    "replicate": Label("Noise replicate"),
}


def label(name: str) -> Label:
    return _LABELS.get(name, Label(name, is_verbatim=True))


def shown(name: str, value: object) -> str:
    """Return a coordinate's value in the unit of its label."""
    return f"{value * label(name).scale:.4g}" if isinstance(value, int | float) else str(value)


def level(name: str, value: object) -> str:
    """Return a coordinate's value with its unit."""
    return f"{shown(name, value)} {label(name).unit}".strip()


def listed(words: Iterable[str], joint: str = "and") -> str:
    *others, last = [*words] or [""]
    return f"{', '.join(others)} {joint} {last}" if others else last


def ambient_text(temperatures_c: list[float | None] | None) -> str:
    """Name the levels of `data.temperatures_c`, of which None is each load's own."""
    stated = [f"{value:g}" for value in temperatures_c or () if value is not None]
    words = [f"{listed(stated)} °C"] if stated else []
    if not temperatures_c or None in temperatures_c:
        words.append("its load's temperature")
    return listed(words)


def percentile(quantile: float) -> str:
    number = f"{100 * quantile:g}"
    is_teen = number[-2:-1] == "1" or "." in number
    ending = "th" if is_teen else {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
    return f"{number}{ending}-percentile"


def metric_name(result: xr.Dataset, metric: str) -> str:
    """Name a metric as it stands within a sentence."""
    if metric == "settled_max_error":
        return f"largest error after {recorded_config(result)['settling_time_s']:g} s"
    return "RMSE" if metric == "rmse" else label(metric).within


def two_digits(value: float, rounding: Callable[[float], int] = round) -> float:
    """Round a positive number to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return rounding(round(value / unit, 9)) * unit


def percent(share: float, rounding: Callable[[float], int] = round) -> str:
    """Return a share in percent. Only none at all is 0, and only all is 100."""
    if math.isnan(share):
        return "–"
    if not 0 < share < 1:
        return f"{100 * share:.0f}"
    decimals = max(1 - math.floor(math.log10(100 * min(share, 1 - share))), 0)
    number = rounding(round(100 * share * 10**decimals, 9)) / 10**decimals
    text = f"{number:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def chance_text(chance: float, rounding: Callable[[float], int] = round) -> str:
    """Return a chance in percent or, if it is small, as one in so many."""
    if not 0 < chance < 0.001:
        return f"{percent(chance, rounding)} %"
    count = two_digits(1 / chance, lambda value: -rounding(-value))  # more runs, a lower chance
    return f"1 in {count:,.0f}"


def interval_text(low: float, high: float) -> str:
    """Round outwards, so that the interval as it is written gives the same verdict."""
    if not low:
        return f"at most {chance_text(high, math.ceil)}"
    return f"{chance_text(low, math.floor)} to {chance_text(high, math.ceil)}"


def requirement_text(result: xr.Dataset) -> str:
    """State the requirement that a result's config has."""
    need = recorded_config(result)["requirement"]
    chance = need["chance"]
    most = f"{100 * chance:g} %" if chance >= 0.001 else f"1 in {1 / chance:,.0f}"
    return (
        f"The requirement: the chance that a run's {metric_name(result, need['metric'])} is over "
        f"{100 * need['limit']:g} points is at most {most}."
    )
