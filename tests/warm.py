"""Run the command in a process that has its imports done, which saves seconds."""

import multiprocessing
import os
import runpy
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

LIBRARIES = [
    "dask.array",
    "distributed",
    "matplotlib.figure",
    "netCDF4",
    "numba.cpython.numbers",
    "numba.np.arraymath",
    "scipy.signal",
    "scipy.stats",
    "socsweep.analysis.report",
    "socsweep.cli.hydra_app",
    "socsweep.estimators.ammkf",
    "socsweep.estimators.socbank",
    "socsweep.sweep.run",
]
_IS_WARM = sys.platform == "linux"  # Windows cannot fork, and on macOS it is not safe
if _IS_WARM:
    _context = multiprocessing.get_context("forkserver")
    _context.set_forkserver_preload(LIBRARIES)


def _child(words, folder, environment, outputs):
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["socsweep", *words]
    runpy.run_module("socsweep", run_name="__main__", alter_sys=True)


def run_warm(words, folder, timeout):
    """Do what `subprocess.run` does with `python -m socsweep`, capturing its output as text."""
    if not _IS_WARM:
        command = [sys.executable, "-m", "socsweep", *words]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=timeout)
    with tempfile.NamedTemporaryFile() as out, tempfile.NamedTemporaryFile() as err:
        outputs = out.name, err.name
        child = _context.Process(target=_child, args=(words, folder, dict(os.environ), outputs))
        child.start()
        child.join(timeout)
        if child.is_alive():
            child.kill()
            raise subprocess.TimeoutExpired(words, timeout)
        texts = [Path(path).read_text("utf-8") for path in outputs]
    return subprocess.CompletedProcess(words, child.exitcode, *texts)


def main(script):
    """Run each line of a script of socsweep commands, until one fails."""
    for line in script.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line)
        done = run_warm(words, Path.cwd(), timeout=300)
        statuses = (0, 3) if words[0] == "verify" else (0,)  # 3 is a verdict, and no error
        assert program == "socsweep"
        assert done.returncode in statuses, f"{line}\n{done.stderr}"
