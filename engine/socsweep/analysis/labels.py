"""How metrics and axes are named and scaled for people. SOC errors are shown in points."""

from collections.abc import Iterable
from typing import NamedTuple

import xarray as xr

from socsweep.analysis.selection import recorded_config


class Label(NamedTuple):
    name: str
    unit: str = ""
    scale: float = 1
    symbol: str = ""

    @property
    def within(self) -> str:
        """The name as it stands within a sentence."""
        is_ours = self in _LABELS.values()  # a setting keeps its own spelling
        return self.symbol or (self.name[0].lower() + self.name[1:] if is_ours else self.name)

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


_LABELS = {
    "rmse": Label("SOC RMSE", "points", 100),
    "mae": Label("Mean absolute SOC error", "points", 100),
    "max_error": Label("Largest SOC error", "points", 100),
    "settled_max_error": Label("Largest SOC error after settling", "points", 100),
    "final_error": Label("Final SOC error", "points", 100),
    "convergence_time_s": Label("Convergence time", "s"),
    "coverage": Label("Samples within 2 σ", "%", 100),
    "soc_start": Label("Starting SOC", "%", 100),
    "soc_error": Label("Initial SOC error", "points", 100),
    "osc_shift_mv": Label("Curve shift", "mV"),
    "osc_tilt_mv": Label("Curve tilt", "mV"),
    "osc_stretch": Label("Curve stretch", "%", 100),
    "osc_warp_mv": Label("Curve warp", "mV"),
    "voltage_noise_mv": Label("Voltage noise", "mV"),
    "voltage_offset_mv": Label("Voltage offset", "mV"),
    "voltage_resolution_mv": Label("Voltage resolution", "mV"),
    "current_resolution_a": Label("Current resolution", "mA", 1000),
    "current_noise_a": Label("Current noise", "mA", 1000),
    "current_offset_a": Label("Current offset", "mA", 1000),
    "current_gain_error": Label("Current gain error", "%", 100),
    "capacity_error": Label("Capacity error", "%", 100),
    "cell_temperature_c": Label("Cell temperature", "°C"),
    "cell_age": Label("Cell age", "% of life", 100),
    "cell_capacity_scale": Label("Cell capacity", "%", 100),
    "cell_resistance_scale": Label("Cell resistance", "%", 100),
    "cell_hysteresis_scale": Label("Cell hysteresis", "%", 100),
    "interval_length": Label("Interval length L", "samples", symbol="L"),
    "filter_count": Label("Filter count n", symbol="n"),
    "smooth": Label("Smoothing (1 is not causal)"),
    "scenario": Label("Scenario"),
    "estimator": Label("Estimator"),
    "replicate": Label("Noise replicate"),
}


def label(name: str) -> Label:
    return _LABELS.get(name, Label(name))


def shown(name: str, value: object) -> str:
    """Return a coordinate's value in the unit of its label."""
    return f"{value * label(name).scale:.4g}" if isinstance(value, int | float) else str(value)


def level(name: str, value: object) -> str:
    """Return a coordinate's value with its unit."""
    return f"{shown(name, value)} {label(name).unit}".strip()


def listed(words: Iterable[str]) -> str:
    *others, last = [*words] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def percentile(quantile: float) -> str:
    number = f"{100 * quantile:g}"
    is_teen = number[-2:-1] == "1" or "." in number
    ending = "th" if is_teen else {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
    return f"{number}{ending}-percentile"


def settled_name(result: xr.Dataset) -> str:
    return f"largest error after {recorded_config(result)['settling_time_s']:g} s"
