"""Call functions in helper processes. The package starts its own processes in no other way.

A helper is a new interpreter and never a fork, which could inherit a lock that another thread
holds. It serves one key, such as one C library, and one call at a time. It ends as soon as its
caller does, whatever it is doing.
"""

import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any

from socsweep.errors import SocsweepError

_IDLE_S = 120  # a helper is used again within this time, and ends itself a little later
_LAST_S = 0.5  # for a helper to end in good order, with its output flushed
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)


class CrashError(Exception):
    """The helper died. The message says how."""


def _listen(pipe: IO[bytes], requests: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes when the caller ends, even by a kill. An empty request tells of that."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        requests.put(b"")
        time.sleep(_LAST_S)
        os._exit(0)


def _answer(request: bytes) -> tuple[Any, str | None]:
    try:
        function, arguments = pickle.loads(request)
        return function(*arguments), None
    except SocsweepError as error:
        return None, str(error)
    except Exception as error:
        return None, f"{type(error).__name__}: {error}."


def serve() -> None:
    """Answer requests until the caller is gone. What a library prints goes to standard error."""
    pipe, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    with suppress(queue.Empty, BrokenPipeError):
        while request := requests.get(timeout=_IDLE_S + 10):
            pickle.dump(_answer(request), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
    with suppress(BrokenPipeError):
        answers.close()
    gc.freeze()  # the last search for garbage would take a second


class Helper:
    def __init__(self, key: tuple[int, str]) -> None:
        command, pipe = [sys.executable, "-P", "-c", _START, *sys.path], subprocess.PIPE
        self._process: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe)
        self.key = key
        self.waiting: threading.Thread | None = None  # for its answer
        self._answered_at = time.monotonic()
        _all.add(self)

    @property
    def is_ready(self) -> bool:
        return self._process.poll() is None and time.monotonic() < self._answered_at + _IDLE_S

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> int:
        self.kill()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()
        return int(self._process.wait())

    def _exchange(self, request: bytes) -> Any:
        try:
            pickle.dump(request, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(5)
            status = self.close()
        if status == -signal.SIGINT:
            raise KeyboardInterrupt
        raise CrashError(signal.strsignal(-status) if status < 0 else f"exit status {status}")

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        self.waiting = threading.current_thread()
        try:
            value, error = self._exchange(request)
        except BaseException:
            self.close()
            raise
        finally:
            self.waiting, self._answered_at = None, time.monotonic()
        if error:
            raise SocsweepError(error)
        return value


_idle: dict[tuple[int, str], list[Helper]] = defaultdict(list)  # a fork takes none of them over
_all: "weakref.WeakSet[Helper]" = weakref.WeakSet()
_registry = threading.Lock()


@contextmanager
def helper(key: str) -> Iterator[Helper]:
    """Yield a helper that has served no other `key`, and keep it for later."""
    with _registry:
        idle = _idle[os.getpid(), key]
        while idle and not idle[-1].is_ready:
            idle.pop().close()
        taken = idle.pop() if idle else Helper((os.getpid(), key))
    try:
        yield taken
    finally:
        idle.append(taken)


def call(key: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `function(*arguments)`, from a helper for `key`."""
    with helper(key) as taken:
        return taken.call(function, *arguments)


def dismiss(key: str) -> None:
    """End the idle helpers for `key`."""
    with _registry:
        idle = _idle.pop((os.getpid(), key), [])
    for one in idle:
        one.close()


@contextmanager
def threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Yield a pool whose threads may call helpers. At its end, no helper is waited for."""
    own: list[threading.Thread] = []
    pool = ThreadPoolExecutor(count, initializer=lambda: own.append(threading.current_thread()))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        while working := [thread for thread in own if thread.is_alive()]:
            with _registry:
                awaited = [one for one in _all if one.waiting in working]
            for one in awaited:
                one.kill()
            working[0].join(0.05)
        pool.shutdown()
