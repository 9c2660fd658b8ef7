"""One writer for each output, whatever the disk makes of `flock`."""

import errno
import os
import socket
import subprocess
import sys

import pytest

from socsweep import SocsweepError
from socsweep.store import lock
from socsweep.store.lock import sole_writer

fcntl = pytest.importorskip("fcntl")

HOLDER = """
import fcntl, os, sys, time
from pathlib import Path
from socsweep.store import lock

def refuse(*_):
    raise OSError(int(sys.argv[2]), "no locks here")

assert lock._HEARTBEAT_S
fcntl.flock, lock._HEARTBEAT_S = refuse, 0.05
with lock.sole_writer(Path(sys.argv[1])):
    print(flush=True)
    time.sleep(200)
"""


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
@pytest.mark.parametrize("is_elsewhere", [False, True])
def test_without_flock_a_live_writer_is_kept_and_a_killed_one_replaced(
    tmp_path, monkeypatch, code, is_elsewhere
):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    if is_elsewhere:
        monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
    # Shorter than the usual heartbeat, so that only the holder's quick one keeps its lock
    monkeypatch.setattr(lock, "_SILENCE_S", 0.8)
    monkeypatch.setattr(lock, "_HEARTBEAT_S", 0.05)
    output = tmp_path / "out.nc"
    command = [sys.executable, "-c", HOLDER, output, str(code)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as holder:
        try:
            holder.stdout.readline()
            with pytest.raises(SocsweepError, match="another command"), sole_writer(output):
                pass
        finally:
            holder.kill()
    assert (tmp_path / "out.nc.lock").exists()
    with sole_writer(output):
        pass
    assert list(tmp_path.iterdir()) == []


def test_a_users_file_of_the_locks_name_is_left_alone(tmp_path):
    (tmp_path / "out.nc.lock").write_text("mine")
    with pytest.raises(SocsweepError, match="is not socsweep's"), sole_writer(tmp_path / "out.nc"):
        pass
    assert (tmp_path / "out.nc.lock").read_text() == "mine"
