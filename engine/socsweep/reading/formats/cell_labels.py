"""Which columns hold the voltages of a pack's cells, from their labels."""

import fnmatch
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress

EXTREMES = ("lowest", "highest")

_VOLTAGE = "(voltages?|volts?|volt?|spannung|v|u)"
_CELL = "(cells?|zellen?|single)"
_UNIT = "(in)?(m?v|(milli)?volts?)?"
# These are for a label's letters, with # for each number. The surest come first.
_NUMBERED = (
    f"(?P<before>.*?)({_CELL}{_VOLTAGE}#|{_VOLTAGE}(of)?({_CELL}|c)#|{_CELL}#(?=[vus]|mv){_VOLTAGE}?)"
    + _UNIT,
    f"(?P<before>.*?){_CELL}#{_UNIT}",
    f"(?P<before>(bms|pack|batt?(ery)?|(m|mod|module)#)*)({_VOLTAGE}|cv?)#{_VOLTAGE}?{_UNIT}",
)
_OTHER = "temp|resist|bal|max|min|high|low|soc|soh|cap|delta|diff|limit|alarm|status|wire"
_TOTAL = "pack|total|sum|stack|string|avg|mean"
_WORDS = {"lowest": "min(imum)?|low(est)?", "highest": "max(imum)?|high(est)?"}


def _shape(label: str) -> str:
    return re.sub("[^a-z#%°]", "", re.sub(r"\d+", "#", label[:200].lower()))


def _numbered(labels: Sequence[str]) -> list[int]:
    for pattern in _NUMBERED:
        alike = defaultdict(list)
        for position, label in enumerate(labels):
            found = re.fullmatch(pattern, _shape(label))
            if found and not re.search(_OTHER, found["before"]):
                alike[found[0]].append(position)
        if len(most := max(alike.values(), key=len, default=[])) >= 2:
            return most
    return []


def _extreme(word: str, labels: Sequence[str]) -> list[int]:
    """Return the best label of one extreme.

    One that names a cell comes before `Vmin`. One that ends in that word may hold its number.
    """
    for cell in (f".*{_CELL}(?!s?$).+", f".*{_CELL}.*", ".*"):
        for position, label in enumerate(labels):
            rest, count = re.subn(_WORDS[word], "", _shape(label), count=1)
            is_voltage = re.fullmatch(f"(.*{_CELL})?{_VOLTAGE}?{_CELL}?{_UNIT}", rest)
            if count and is_voltage and re.fullmatch(cell, rest) and re.search("[vu]", rest):
                return [position]
    return []


def _without_totals(positions: list[int], labels: Sequence[str]) -> list[int]:
    """Beside numbered cells, leave out what a pattern also fits, such as the pack's voltage."""
    shapes = [_shape(labels[at]) for at in positions]
    usual, count = Counter(shapes).most_common(1)[0]
    if count < 2 or "#" not in usual:
        return positions
    return [
        at
        for at, shape in zip(positions, shapes, strict=True)
        if shape == usual or ("#" in shape and not re.search(f"{_OTHER}|{_TOTAL}", shape))
    ]


def _matching(pattern: str, labels: Sequence[str]) -> list[int]:
    """Take the pattern with wildcards, or else as a regular expression."""
    for expression in (f"^{fnmatch.translate(pattern)}", pattern):
        with suppress(re.error):
            found = [at for at, label in enumerate(labels) if re.search(expression, label, re.I)]
            if len(found) >= 2:
                return _without_totals(found, labels)
    return []


def cell_positions(labels: Sequence[str], pattern: str = "") -> dict[str, int]:
    """Return the column of each cell, by the cell's number, or else of the two `EXTREMES`."""
    positions = _matching(pattern, labels) if pattern else _numbered(labels)
    positions = [at for at in positions if labels.index(labels[at]) == at]
    ends = [position for word in EXTREMES for position in _extreme(word, labels)]
    if len(ends) == 2 and sorted(ends) == (positions or (not pattern and sorted(ends))):
        return dict(zip(EXTREMES, ends, strict=True))
    numbers = [tuple(map(int, re.findall(r"\d{1,9}", labels[at]))) for at in positions]
    varied = [place for place in zip(*numbers, strict=False) if len(set(place)) > 1]
    is_one_number = len(varied) == 1 and len(set(varied[0])) == len(positions)
    names = varied[0] if is_one_number else range(1, len(positions) + 1)
    return {str(name): at for name, at in sorted(zip(names, positions, strict=True))}
