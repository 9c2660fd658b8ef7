"""The ranges that settings and conditions take, and how a quantity is shown to people."""

from typing import Annotated, Any, NamedTuple, get_args

from annotated_types import Ge, Gt, Le

Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Fraction = Annotated[float, Ge(0), Le(1)]
Seconds = Annotated[int, Ge(0), Le(10**9)]  # whole, so that the runs of a block share it
Temperature = Annotated[float, Ge(-45), Le(85)]
Scale = Annotated[float, Ge(0), Le(100)]

MOST_LOSS = 0.5  # of a cell's lithium, or of its graphite
Loss = Annotated[float, Ge(0), Le(MOST_LOSS)]


def annotation_of(kind: Any, wanted: type) -> Any:
    """Return the annotation of this class in an `Annotated` type, or None."""
    return next((one for one in get_args(kind) if isinstance(one, wanted)), None)


class Label(NamedTuple):
    """A value is shown in `unit`, once it is multiplied by `scale`."""

    name: str
    unit: str = ""
    scale: float = 1
    symbol: str = ""
    is_verbatim: bool = False  # whether the name is a setting's own, whose spelling must stay

    @property
    def within(self) -> str:
        """The name as it stands within a sentence."""
        if self.is_verbatim:
            return self.name
        return self.symbol or self.name[0].lower() + self.name[1:]

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name
