"""Windows, by emulation; a full disk; and the process of whoever calls us."""

import ast
import os
import pathlib
import subprocess
import sys

import hydra
import hydra.version
import psutil
import pytest
from hydra.core.utils import JobRuntime
from omegaconf import OmegaConf

import socsweep
from socsweep import SocsweepError
from socsweep.sweep.config.compose import compose
from support import ROOT, limiting, needs_linux


@pytest.fixture
def windows(monkeypatch):
    """A file that is open can be neither deleted nor replaced, and there is no flock."""

    def refusing(method, which):
        def checked(*paths, **options):
            if str(paths[which].absolute()) in {
                file.path for file in psutil.Process().open_files()
            }:
                raise PermissionError(13, "The file is being used by another process")
            return method(*paths, **options)

        return checked

    monkeypatch.setattr(pathlib.Path, "unlink", refusing(pathlib.Path.unlink, 0))
    monkeypatch.setattr(pathlib.Path, "replace", refusing(pathlib.Path.replace, 1))
    monkeypatch.setitem(sys.modules, "fcntl", None)


def test_no_module_needs_what_windows_lacks_to_be_imported():
    lacking = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
    paths = [*ROOT.glob("tests/**/*.py"), *ROOT.glob("engine/**/*.py")]
    for path in paths:
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = {getattr(node, "module", None), *(alias.name for alias in node.names)}
                assert not names & lacking, path


def test_a_notebooks_cell_runs_twice_while_its_result_is_open(
    small, windows, tmp_path, monkeypatch
):
    monkeypatch.setattr("socsweep.store.results._MOST_BYTES_LOADED", 0)
    options = {"estimators": ["coulomb"], "output": tmp_path / "a.nc", "overwrite": True}
    first = socsweep.run_sweep(small, **options)
    second = socsweep.run_sweep(small, **options, seed=1)
    assert second.rmse.notnull().all()
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]
    with pytest.raises(SocsweepError, match="has changed since it was opened"):
        first.rmse.load()


def test_a_file_that_another_program_holds_loses_no_work(small, windows, tmp_path):
    options = {"estimators": ["coulomb"], "output": tmp_path / "a.nc", "overwrite": True}
    with (tmp_path / "a.nc").open("w"), pytest.raises(SocsweepError, match="Close it in any other"):
        socsweep.run_sweep(small, **options)
    assert socsweep.run_sweep(small, **options).encoding["kernel_s"] == 0


@pytest.mark.parametrize(
    "path",
    [r"\\server\share\a.nc", r"C:\data\(new)\a.nc", r"C:\my data\run (1)\a.nc", r"D:\res\[1]\a.nc"],
)
def test_windows_paths_keep_their_backslashes(path):
    tree = compose(["data=log", f"output={path}", f"data.path=[{path},{path}]"], {})
    assert (tree["output"], tree["data"]["path"]) == (path, [path, path])


def test_a_name_outside_the_code_page_is_printed_escaped(small, cli):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = cli("run", *small, "estimators=[coulomb]", "output=电池.nc", env=environment)
    assert r"Result: \u7535\u6c60.nc" in done.stdout


@needs_linux
def test_a_full_disk_leaves_no_file_open(small, tmp_path):
    script = """
import glob, os, sys, socsweep
try:
    socsweep.run_sweep(sys.argv[1:], replicates=32, trajectory_stride=20, output="a.nc")
except socsweep.SocsweepError as error:
    held = map(os.path.realpath, glob.glob("/proc/self/fd/*"))
    print(error, [path for path in held if ".nc" in path])
"""
    done = subprocess.run(
        [sys.executable, "-c", script, *small, "estimators=[coulomb]", "chunk_runs=8"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=limiting("RLIMIT_FSIZE", 100_000),
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("cannot write a.nc")
    assert done.stdout.endswith(" []\n")


def test_too_many_scenarios_are_refused_before_any_is_made(monkeypatch):
    monkeypatch.delattr("socsweep.sweep.scenarios._one_simulated")
    words = "data.temperatures_c=${linspace:0,50,1000}", "data.ages=${linspace:0,1,1000}"
    with pytest.raises(SocsweepError, match="3000000 scenario"):
        socsweep.run_sweep(words, dry_run=True)


@pytest.mark.filterwarnings("ignore:(?s).*version_base")
def test_the_callers_hydra_and_resolvers_stay_as_they_were():
    def state():
        own = OmegaConf.to_container(OmegaConf.create(["${linspace:0}", "${now:}"]), resolve=True)
        names = OmegaConf.has_resolver("geomspace"), JobRuntime().get("name")
        return own, names, hydra.version.getbase(), dict(os.environ)

    with hydra.initialize(None, job_name="mine", version_base="1.4"):
        for name in ("linspace", "now"):
            OmegaConf.register_new_resolver(name, lambda *_: "mine", replace=True)
        try:
            before = state()
            tree = compose(["grid.soc_error=${linspace:0,1,3}"], {})
            assert state() == before
        finally:
            OmegaConf.clear_resolver("linspace")
    assert tree["grid"]["soc_error"] == [0, 0.5, 1]


def test_importing_and_running_change_no_resolver_or_variable(small, tmp_path):
    script = """
import os, sys, numba, omegaconf
before = dict(os.environ)
import socsweep
socsweep.run_sweep(sys.argv[1:], output="a.nc")
assert not omegaconf.OmegaConf.has_resolver("linspace")
assert dict(os.environ) == before
"""
    command = [sys.executable, "-c", script, *small, "estimators=[coulomb]"]
    subprocess.run(command, cwd=tmp_path, check=True)
