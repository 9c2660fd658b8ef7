"""Call functions in helper processes, so that a crash in a user's library spares the caller.

Each call in progress has a helper of its own. A helper serves one library, or else compiles.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from socsweep.errors import SocsweepError

_IDLE_S = 120
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class CrashError(Exception):
    """The helper died. The message says how."""


def serve() -> None:
    """Answer requests until the caller is gone. What a library prints goes to standard error."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pickle.load(requests)
            try:
                answer: tuple[Any, str | None] = function(*arguments), None
            except SocsweepError as error:
                answer = None, str(error)
            except Exception as error:
                answer = None, f"{type(error).__name__}: {error}."
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


class _Helper:
    def __init__(self, key: tuple[int, str]) -> None:
        command, pipe = [sys.executable, "-P", "-c", _START, *sys.path], subprocess.PIPE
        self.process: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe)
        self.key, self.timer = key, threading.Timer(0, int)
        _all.add(self)

    def close(self) -> int:
        self.process.kill()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()
        return int(self.process.wait())

    def ask(self, request: bytes) -> Any:
        try:
            self.process.stdin.write(request)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            status = self.close()
        if status == -signal.SIGINT:
            raise KeyboardInterrupt
        raise CrashError(signal.strsignal(-status) if status < 0 else f"exit status {status}")


_idle: dict[tuple[int, str], list[_Helper]] = defaultdict(list)  # a fork takes none of them over
_all: "weakref.WeakSet[_Helper]" = weakref.WeakSet()


def _retire(idle: list[_Helper], helper: _Helper) -> None:
    with suppress(ValueError):  # it has been taken meanwhile
        idle.remove(helper)
        helper.close()


def _take(key: tuple[int, str]) -> _Helper:
    idle = _idle[key]
    with suppress(IndexError):
        while (helper := idle.pop()).process.poll() is not None:
            helper.close()
        helper.timer.cancel()
        return helper
    return _Helper(key)


def dismiss(key: str) -> None:
    """End all helpers for `key`, also those at work."""
    for helper in [one for one in _all if one.key == (os.getpid(), key)]:
        helper.process.kill()


def call(key: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `function(*arguments)`, from a helper that has served no other `key`."""
    request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
    helper = _take((os.getpid(), key))
    idle = _idle[helper.key]
    try:
        value, error = helper.ask(request)
    except BaseException:
        helper.close()
        raise
    helper.timer = threading.Timer(_IDLE_S, _retire, (idle, helper))
    helper.timer.daemon = True
    helper.timer.start()
    idle.append(helper)
    if error:
        raise SocsweepError(error)
    return value
