"""The error and the warning that socsweep raises for a fault in its input."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class SocsweepError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class SocsweepWarning(UserWarning):
    """Input that was used, but that the user should look at."""


def warn(message: str) -> None:
    if (collected := _collected.get()) is None:
        warnings.warn(message, SocsweepWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather our warnings in a list, in place of raising them. It holds for this thread alone."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Put the file or key in question before the message of any error of ours."""
    try:
        yield
    except SocsweepError as error:
        error.args = (f"{subject}: {error}",)
        raise


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known word, or else all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(choices)}."
