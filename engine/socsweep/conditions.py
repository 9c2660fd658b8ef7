"""What a run faces. Each condition can be a single value, a grid's axis or a design's factor.

The config's keys and checks, the labels of plots and the kernel's fields all follow from here.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, Any, NamedTuple

from annotated_types import Ge, Gt, Le

from socsweep.quantities import (
    Fraction,
    Label,
    Loss,
    NonNegative,
    Scale,
    Temperature,
    annotation_of,
)

Share = Annotated[float, Gt(-1), Le(10)]


class Target(Enum):
    """What a condition acts on."""

    START = auto()  # `Batch` applies these
    CAPACITY = auto()
    CURVE = auto()  # runs/kernel/sensors.py applies these
    VOLTAGE_SENSOR = auto()
    CURRENT_SENSOR = auto()
    TEMPERATURE_SENSOR = auto()
    TRUE_CELL = auto()  # cell/population.py applies these


class Effect(NamedTuple):
    """The field that a condition becomes in a run's record.

    `value(level, capacity_ah)` gives its value. That capacity is the one that the estimator gets.
    """

    field: str
    value: Callable[[Any, Any], Any] = lambda level, _capacity_ah: level


def _in_volts(field: str) -> Effect:
    return Effect(field, lambda millivolts, _capacity_ah: millivolts / 1000)


def _as_c_rate(field: str) -> Effect:
    return Effect(field, lambda amperes, capacity_ah: amperes / capacity_ah)


class Condition(NamedTuple):
    """What a condition's annotation says of it, beside its range.

    Attributes:
        mildest: The level at which it disturbs least, if that is not its default.
        is_random: Whether it is the size of something that each replicate draws anew.
        may_be_setting: Whether a user's estimator may have a setting of this name, which then
            takes its place for that estimator. Every condition after version 0.1.0 allows that.
    """

    label: Label
    target: Target
    effect: Effect | None = None
    mildest: float | None = None
    is_random: bool = False
    may_be_setting: bool = False


@dataclass(frozen=True)
class Conditions:
    """The level of each condition. A name ends in its unit, and None leaves it to the scenario."""

    soc_start: Annotated[
        Fraction | None, Condition(Label("Starting SOC", "%", 100), Target.START)
    ] = None

    soc_error: Annotated[
        float, Ge(-1), Le(1), Condition(Label("Initial SOC error", "points", 100), Target.START)
    ] = 0.0

    osc_shift_mv: Annotated[
        float, Condition(Label("Curve shift", "mV"), Target.CURVE, _in_volts("curve_shift_v"))
    ] = 0.0

    osc_tilt_mv: Annotated[
        float, Condition(Label("Curve tilt", "mV"), Target.CURVE, _in_volts("curve_tilt_v"))
    ] = 0.0

    osc_stretch: Annotated[
        Share, Condition(Label("Curve stretch", "%", 100), Target.CURVE, Effect("curve_stretch"))
    ] = 0.0

    osc_warp_mv: Annotated[
        NonNegative,
        Condition(
            Label("Curve warp", "mV"), Target.CURVE, _in_volts("curve_warp_v"), is_random=True
        ),
    ] = 0.0

    voltage_noise_mv: Annotated[
        NonNegative,
        Condition(
            Label("Voltage noise", "mV"),
            Target.VOLTAGE_SENSOR,
            _in_volts("voltage_noise_v"),
            is_random=True,
        ),
    ] = 0.0

    current_noise_a: Annotated[
        NonNegative,
        Condition(
            Label("Current noise", "mA", 1000),
            Target.CURRENT_SENSOR,
            _as_c_rate("rate_noise"),
            is_random=True,
        ),
    ] = 0.0

    current_offset_a: Annotated[
        float,
        Condition(
            Label("Current offset", "mA", 1000), Target.CURRENT_SENSOR, _as_c_rate("rate_offset")
        ),
    ] = 0.0

    current_gain_error: Annotated[
        Share,
        Condition(
            Label("Current gain error", "%", 100),
            Target.CURRENT_SENSOR,
            Effect("rate_per_a", lambda error, capacity_ah: (1 + error) / capacity_ah),
        ),
    ] = 0.0

    capacity_error: Annotated[
        Share, Condition(Label("Capacity error", "%", 100), Target.CAPACITY)
    ] = 0.0

    voltage_offset_mv: Annotated[
        float,
        Condition(
            Label("Voltage offset", "mV"), Target.VOLTAGE_SENSOR, _in_volts("voltage_offset_v")
        ),
    ] = 0.0

    voltage_resolution_mv: Annotated[
        NonNegative,
        Condition(
            Label("Voltage resolution", "mV"),
            Target.VOLTAGE_SENSOR,
            _in_volts("voltage_resolution_v"),
        ),
    ] = 0.0

    current_resolution_a: Annotated[
        NonNegative,
        Condition(
            Label("Current resolution", "mA", 1000),
            Target.CURRENT_SENSOR,
            _as_c_rate("rate_resolution"),
        ),
    ] = 0.0

    temperature_offset_c: Annotated[
        float,
        Condition(
            Label("Temperature offset", "K"),
            Target.TEMPERATURE_SENSOR,
            Effect("temperature_offset_c"),
            may_be_setting=True,
        ),
    ] = 0.0

    cell_temperature_c: Annotated[
        Temperature | None,
        Condition(Label("Cell temperature", "°C"), Target.TRUE_CELL, mildest=25.0),
    ] = None

    cell_age: Annotated[
        Fraction | None,
        Condition(Label("Cell age", "% of life", 100), Target.TRUE_CELL, mildest=0.0),
    ] = None

    cell_capacity_scale: Annotated[
        float, Ge(0.1), Le(10), Condition(Label("Cell capacity", "%", 100), Target.TRUE_CELL)
    ] = 1.0

    cell_resistance_scale: Annotated[
        Scale, Condition(Label("Cell resistance", "%", 100), Target.TRUE_CELL)
    ] = 1.0

    cell_hysteresis_scale: Annotated[
        Scale, Condition(Label("Cell hysteresis", "%", 100), Target.TRUE_CELL)
    ] = 1.0

    cell_lithium_loss: Annotated[
        Loss, Condition(Label("Lithium loss", "%", 100), Target.TRUE_CELL, may_be_setting=True)
    ] = 0.0

    cell_graphite_loss: Annotated[
        Loss, Condition(Label("Graphite loss", "%", 100), Target.TRUE_CELL, may_be_setting=True)
    ] = 0.0

    cell_heating_scale: Annotated[
        Scale | None,
        Condition(
            Label("Self-heating", "%", 100), Target.TRUE_CELL, mildest=0.0, may_be_setting=True
        ),
    ] = None


CONDITIONS: dict[str, Condition] = {
    field.name: annotation_of(field.type, Condition) for field in dataclasses.fields(Conditions)
}
DEFAULT_CONDITIONS = dataclasses.asdict(Conditions())


def acting_on(*targets: Target) -> tuple[str, ...]:
    return tuple(name for name, condition in CONDITIONS.items() if condition.target in targets)


def _mildest(name: str) -> Any:
    stated = CONDITIONS[name].mildest
    return DEFAULT_CONDITIONS[name] if stated is None else stated


CELL_CONDITIONS = {name: DEFAULT_CONDITIONS[name] for name in acting_on(Target.TRUE_CELL)}
RANDOM_CONDITIONS = tuple(name for name, condition in CONDITIONS.items() if condition.is_random)
# Each condition that can be mild or harsh, with its mildest level.
DISTURBANCES = {name: _mildest(name) for name in CONDITIONS if _mildest(name) is not None}
