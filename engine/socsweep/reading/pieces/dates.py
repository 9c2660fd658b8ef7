"""When each piece began. A file of one day cannot show whether 05/11 is in May, but others can."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from socsweep.errors import SocsweepError
from socsweep.reading.formats.clocks import DAY_S
from socsweep.reading.pieces.piece import Piece

_ORDERS = ("day", "month")
_OTHER_ORDER_S = 20 * DAY_S  # a file has the other order only if that brings it this much nearer


def _unix_s(date: str) -> float:
    """A local clock is taken for UTC."""
    parsed = datetime.fromisoformat(date)
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()


def has_zone(piece: Piece) -> bool:
    return bool(piece.origin and datetime.fromisoformat(piece.origin.date).tzinfo)


def _choices(piece: Piece, usual: str) -> list[float]:
    """Return its origin in the `usual` order of day and month, and in the other."""
    assert piece.origin
    both = [
        _unix_s(date or piece.origin.date) for date in (piece.origin.date, piece.origin.swapped)
    ]
    return both if piece.origin.order == usual else both[::-1]


def _nearest_first(pieces: Sequence[Piece], usual: str) -> tuple[float, np.ndarray, np.ndarray]:
    """Let the log grow from the sure pieces. Return the gaps' sum, the origins and their orders."""
    origins = np.array([_choices(piece, usual) for piece in pieces])  # [piece, order]
    own_s = np.array([[piece.first_s, piece.last_s] for piece in pieces])
    firsts, lasts = origins + own_s[:, :1], origins + own_s[:, 1:]
    is_placed, order = origins[:, 0] == origins[:, 1], np.zeros(len(pieces), int)
    apart_s, total_s = np.full(origins.shape, np.inf), 0.0

    def place(at: int) -> None:
        is_placed[at] = True
        first, last = firsts[at, order[at]], lasts[at, order[at]]
        np.minimum(apart_s, np.maximum(firsts - last, first - lasts).clip(0), out=apart_s)

    for at in np.flatnonzero(is_placed) if is_placed.any() else [firsts[:, 0].argmin()]:
        place(int(at))
    while not is_placed.all():
        cost_s = np.where(is_placed[:, None], np.inf, apart_s + np.array([0, _OTHER_ORDER_S]))
        at, order[at] = divmod(int(cost_s.argmin()), 2)
        total_s += cost_s[at, order[at]]
        place(at)
    return total_s, origins[np.arange(len(pieces)), order], order


def origins_of(pieces: Sequence[Piece]) -> tuple[list[float], list[str]]:
    """Return the Unix time at each piece's zero, and any doubts. With no dates, that is zero."""
    dated = [piece for piece in pieces if piece.origin]
    if not dated:
        return [0.0] * len(pieces), []
    if undated := [piece.name for piece in pieces if not piece.origin]:
        raise SocsweepError(
            f"{undated[0]} has no dates, so it has no place among the other files. Name its column "
            "of dates with the option `columns`, or move it away."
        )
    doubts = []
    if len(set(map(has_zone, pieces))) > 1:
        doubts.append(
            "some files' dates have a time zone and others have none; took those for UTC. The "
            "option `timezone` overrides this"
        )
    origins = [piece.origin for piece in pieces if piece.origin]
    if not (unsure := [at for at, origin in enumerate(origins) if origin.swapped]):
        return [_unix_s(origin.date) for origin in origins], doubts
    shown = {origin.order for origin in origins if origin.order and not origin.swapped}
    guessed = origins[unsure[0]].order
    usual_orders = shown if len(shown) == 1 else sorted(_ORDERS, key=lambda one: one != guessed)
    trials = [_nearest_first(pieces, usual) for usual in usual_orders]
    total_s, origins_s, order = min(trials, key=lambda trial: round(trial[0]))
    if len(trials) > 1 and all(abs(trial[0] - total_s) < DAY_S for trial in trials):
        if not np.array_equal(trials[0][1], trials[1][1]):
            doubts.append(
                f"in the dates of {pieces[unsure[0]].name}, the day or the month may come first; "
                f"took the {guessed}. The option `date_format` overrides this"
            )
            origins_s = trials[0][1]
    elif order.any():
        doubts.append(
            f"{pieces[int(order.argmax())].name} fits among the other files only with its day "
            "and month in the other order; read it so"
        )
    return origins_s.tolist(), doubts
