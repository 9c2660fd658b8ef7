"""The parts of which the page is made."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np


class Picture(NamedTuple):
    caption: str
    draw: Callable[..., object]  # takes `ax`


class Entry(NamedTuple):
    """A table's cell."""

    text: str
    style: Literal["", "within", "strong"] = ""


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str | Entry]]


class Section(NamedTuple):
    heading: str
    sentences: Sequence[str] = ()
    table: Table | None = None
    pictures: Sequence[Picture] = ()
    note: str = ""
    verdict: str = ""  # its line at the top of the page


def points(fraction: float, digits: int = 1) -> str:
    """An infinite score is one that failed runs decide."""
    if not np.isfinite(fraction):
        return "–" if np.isnan(fraction) else "failed"
    return f"{100 * float(fraction):.{digits}f}"


def strong(*texts: str) -> list[Entry]:
    return [Entry(text, "strong") for text in texts]
