"""One writer for each output, also on a disk that has no `flock` or only a local one.

The writer names itself in `OUTPUT.lock`, and writes a heartbeat to it. On its own machine, its
process tells whether it is alive. From another, it is taken for dead once the heartbeat stops.
"""

import itertools
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from socsweep.errors import SocsweepError

_HEARTBEAT_S, _SILENCE_S = 1.0, 15.0
_SETTLE_S = 0.2  # without flock, the last of two who sign at once wins
_RECORD_BYTES = 512  # each heartbeat writes all of them, so that none is read in part


class _BusyError(Exception):
    pass


def _flock(descriptor: int) -> bool:
    """Take the system's lock, and tell whether the disk has one."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _BusyError from None
    except (ImportError, OSError):
        return False
    return True


def _holder(path: Path) -> dict[str, Any] | None:
    """Opening the file anew makes a network disk show the last heartbeat."""
    try:
        with path.open("rb") as file:
            content = file.read(_RECORD_BYTES)
    except FileNotFoundError:
        return None
    with suppress(ValueError, KeyError, TypeError):
        return dict(json.loads(content)["socsweep"]) if content else None
    raise SocsweepError(
        f"{path} is in the way, and is not socsweep's. Move it, or choose another output."
    )


def _is_running(pid: int, began: float) -> bool:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - began) < 2
    return False


def _is_alive(path: Path, holder: dict[str, Any]) -> bool:
    if holder["host"] == socket.gethostname():
        return _is_running(holder["pid"], holder["began"])
    deadline = time.monotonic() + _SILENCE_S
    while (now := _holder(path)) == holder and time.monotonic() < deadline:
        time.sleep(_HEARTBEAT_S / 4)
    return now is not None and now != holder


def _sign(descriptor: int, name: dict[str, Any], heartbeat: int) -> None:
    record = json.dumps({"socsweep": name | {"pulse": heartbeat}})
    os.lseek(descriptor, 0, os.SEEK_SET)
    os.write(descriptor, record.ljust(_RECORD_BYTES).encode())
    os.fsync(descriptor)


def _beat(descriptor: int, name: dict[str, Any], stop: threading.Event) -> None:
    for heartbeat in itertools.count(1):
        if stop.wait(_HEARTBEAT_S):
            return
        with suppress(OSError):
            _sign(descriptor, name, heartbeat)


def _is_ours(path: Path, name: dict[str, Any]) -> bool:
    return (_holder(path) or {}).get("token") == name["token"]


def _sign_off(descriptor: int, path: Path, name: dict[str, Any]) -> None:
    """An empty file is a free lock, which matters where it cannot be deleted."""
    with suppress(OSError, SocsweepError):
        if _is_ours(path, name):
            os.ftruncate(descriptor, 0)
            path.unlink()


def _close(descriptor: int, path: Path) -> None:
    """Windows deletes a file only once nobody has it open, which makes it safe to try now."""
    os.close(descriptor)
    with suppress(OSError):
        if not sys.modules.get("fcntl") and not path.stat().st_size:
            path.unlink()


def _acquire(path: Path, stack: ExitStack) -> bool:
    """Return false if the last writer removed the file meanwhile."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    stack.callback(_close, descriptor, path)
    is_flocked, holder = _flock(descriptor), _holder(path)
    if holder and _is_alive(path, holder):
        raise _BusyError
    if not (path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())):
        return False
    name = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
    name["began"] = psutil.Process().create_time()
    _sign(descriptor, name, 0)
    stack.callback(_sign_off, descriptor, path, name)
    time.sleep(0 if is_flocked else _SETTLE_S)
    if not _is_ours(path, name):
        raise _BusyError
    stop = threading.Event()
    heart = threading.Thread(target=_beat, args=(descriptor, name, stop), daemon=True)
    heart.start()
    stack.callback(heart.join)
    stack.callback(stop.set)
    return True


@contextmanager
def sole_writer(output: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            while not _acquire(output.with_name(f"{output.name}.lock"), stack):
                stack.close()
        except _BusyError:
            raise SocsweepError(
                f"another command is writing {output}. Wait for it, or choose another output."
            ) from None
        except OSError as error:
            raise SocsweepError(f"cannot write {output}: {error.strerror}.") from None
        yield
