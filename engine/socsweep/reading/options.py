"""What a user may say about a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from annotated_types import Ge, Le

from socsweep.reading.cleaning.sign import Sign
from socsweep.reading.timing.gaps import Gaps
from socsweep.reading.timing.timeline import Backwards


@dataclass(frozen=True)
class ReadOptions:
    """Overrides for what `read_log` would find by itself."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sign: Sign | None = None
    sheet: str | None = None
    steps: int | Sequence[int] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    backwards: Backwards | None = None
    timezone: str | None = None
    cells: bool | str | None = None
    device: str | None = None
    gaps: Gaps | None = None
    series: Annotated[int, Ge(1), Le(10_000)] | None = None
    lag: Annotated[int, Ge(-10_000), Le(10_000)] | None = None
