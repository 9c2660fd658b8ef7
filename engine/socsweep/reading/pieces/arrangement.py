"""Put a battery's pieces in order, and settle what they must share, without their samples."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from socsweep.errors import SocsweepError
from socsweep.reading.pieces.dates import has_zone, origins_of
from socsweep.reading.pieces.piece import Piece
from socsweep.reading.timing.gaps import GAP_S, GAP_STEPS

TIME_DIGITS = 5  # a Unix time holds little more, so any spelling of a date rounds alike


class Note(NamedTuple):
    time_s: float  # when in the log it applies
    text: str


class Placed(NamedTuple):
    piece: Piece
    shift_s: float  # from its own time to the log's
    is_flipped: bool  # whether its current was read with the wrong sign

    @property
    def first_s(self) -> float:
        return round(self.piece.first_s + self.shift_s, TIME_DIGITS)

    @property
    def last_s(self) -> float:
        return round(self.piece.last_s + self.shift_s, TIME_DIGITS)


class Form(NamedTuple):
    """What holds for the whole log."""

    time_origin: str | None
    variables: list[str]
    cells: list[Any]
    series: int | None
    is_held: bool
    is_change_only: bool


class Arrangement(NamedTuple):
    placed: list[Placed]  # by their first time, and the longest first
    form: Form
    notes: list[Note]


def _positive(pieces: Sequence[Piece]) -> str:
    """Return the direction that is positive in most of the files that give the best reason."""
    for source in ("evidence", "convention"):
        votes = Counter(
            one.positive for one in pieces if one.sign_source == source and one.positive
        )
        if votes:
            return max(sorted(votes), key=votes.__getitem__)
    for piece in pieces:
        if piece.sign_doubt:
            raise SocsweepError(f"{piece.name}: {piece.sign_doubt}")
    return ""


def _holds_mostly(pieces: Sequence[Piece], name: str) -> bool:
    lengths_s = [(piece.last_s - piece.first_s, getattr(piece, name)) for piece in pieces]
    return sum(length_s if holds else -length_s for length_s, holds in lengths_s) > 0


def _form(pieces: Sequence[Piece], zero_s: float | None) -> Form:
    origin = None
    if zero_s is not None:
        zone = UTC if any(map(has_zone, pieces)) else None
        origin = (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=zero_s)).isoformat()
    cells = list(dict.fromkeys(cell for piece in pieces for cell in piece.cells))
    if len(set(map(type, cells))) > 1:
        raise SocsweepError("some files have each cell's voltage, and others the extremes alone.")
    return Form(
        origin,
        sorted({name for piece in pieces for name in piece.variables}),
        sorted(cells) if cells and isinstance(cells[0], int) else cells,
        max((piece.series for piece in pieces if piece.series), default=None),
        _holds_mostly(pieces, "is_held"),
        _holds_mostly(pieces, "is_change_only"),
    )


def _notes(placed: Sequence[Placed], positive: str, *, is_held: bool) -> Iterator[Note]:
    reached_s = placed[0].first_s
    for one in placed:
        piece, lines = one.piece, list(one.piece.warnings)
        if (gap_s := one.first_s - reached_s) > max(GAP_S, GAP_STEPS * piece.step_s):
            counted = "the current holds across it" if is_held else "it counts as a rest"
            lines.append(f"it follows a gap of {gap_s / 3600:.3g} h, and {counted}")
        if one.is_flipped and piece.sign_source == "convention":
            lines.append(f"took {positive} as positive in it, as the other files show")
        elif not one.is_flipped and piece.positive not in ("", positive):
            lines.append(f"{piece.positive} is positive in it, unlike in most of the other files")
        yield from (Note(one.last_s, f"{piece.name}: {line}") for line in lines)
        reached_s = max(reached_s, one.last_s)


def arranged(pieces: Sequence[Piece]) -> Arrangement:
    """The result depends on the pieces alone, and not on their names or when they came."""
    (origins_s, doubts), positive = origins_of(pieces), _positive(pieces)
    zero_s = None
    if pieces[0].origin:
        first_s = min(at + piece.first_s for at, piece in zip(origins_s, pieces, strict=True))
        zero_s = round(first_s, TIME_DIGITS)
    placed = [
        Placed(
            piece,
            round(origin_s - (zero_s or 0), TIME_DIGITS + 1),
            piece.sign_source != "evidence" and piece.positive != positive,
        )
        for piece, origin_s in zip(pieces, origins_s, strict=True)
    ]
    placed.sort(key=lambda one: (one.first_s, -one.last_s))
    form, end_s = _form(pieces, zero_s), max(one.last_s for one in placed)
    notes = [*_notes(placed, positive, is_held=form.is_held), *(Note(end_s, one) for one in doubts)]
    return Arrangement(placed, form, notes)
