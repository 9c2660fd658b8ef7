"""What a user can tell `socbank`, and the constants that were fitted to measured cells."""

import json
from dataclasses import dataclass
from importlib import resources
from typing import Annotated

from annotated_types import Ge, Le

from socsweep.quantities import Fraction, NonNegative, Positive


@dataclass(frozen=True)
class SocbankSettings:
    """conf/settings/socbank.yaml explains each."""

    hypotheses: Annotated[int, Ge(2), Le(200)]
    window_s: Annotated[int, Ge(1), Le(3600)]
    smooth: bool
    use_temperature: bool
    soc0_std: Fraction | None
    start_reach: Positive
    start_weight: NonNegative
    capacity_std: Annotated[float, Ge(0), Le(0.5)] | None
    current_offset_std: NonNegative
    current_gain_std: Annotated[float, Ge(0), Le(0.5)]
    soc_walk: NonNegative
    hysteresis_span: Positive
    offset_std_v: NonNegative
    noise_std_v: Positive


def fitted_constants() -> dict[str, float]:
    """Return what experiments/accuracy/fit.py found. constants.py beside it explains each."""
    text = (resources.files(__package__) / "fitted.json").read_text(encoding="utf-8")
    return dict(json.loads(text))
