"""Users' files: any name will do, none is written over, and no config file can hang a command."""

import os
import shutil
import subprocess
import sys

import openpyxl
import pytest

import socsweep
from support import ROOT, assert_same_numbers, link, needs_posix

QUICK = ["data=log", "data.capacity_ah=1", "estimators=[coulomb]", "experiment=protocol"]
INPUTS = ["data.path=drive.csv", "data.ocv=curve.csv"]
NAMES = [
    "Prüfung.csv",
    "my log (1).csv",
    "a[1].csv",
    "a,b.csv",
    "it's #2=3%.csv",
    "${x}.csv",
    "2024",
]


@pytest.fixture
def home(files, tmp_path, monkeypatch):
    shutil.copy(files / "a.csv", tmp_path / "drive.csv")
    shutil.copy(files / "curve.csv", tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", NAMES)
def test_a_path_key_takes_any_name(home, files, name):
    shutil.copy(files / "b.csv", home / "a1.csv")  # which a[1].csv would match as a glob
    shutil.copy(home / "drive.csv", home / name)
    found = socsweep.run_sweep(QUICK, f"data.path={name}", "data.ocv=~/curve.csv")
    assert (found.rmse.values == socsweep.run_sweep(QUICK, INPUTS).rmse.values).all()


def test_odd_names_on_the_command_line_in_lists_and_in_multiruns(home, cli):
    (folder := home / "Läufe [1]").mkdir()
    for name in NAMES[:2]:
        shutil.copy(home / "drive.csv", folder / name)
        shutil.copy(home / "drive.csv", home / name)
    cli("run", *QUICK, INPUTS[1], "data.path=Läufe [1]/*.csv", "output=~/Ergebnis (neu).nc")
    listed = socsweep.run_sweep(QUICK, INPUTS[1], f"data.path=[{','.join(NAMES[:2])}]")
    assert_same_numbers(socsweep.open_results(home / "Ergebnis (neu).nc"), listed)
    cli(
        "run",
        "-m",
        *QUICK,
        INPUTS[1],
        f"data.path={','.join(NAMES[:2])}",
        "output=~/Läufe [1]/é.nc",
    )
    with pytest.warns(socsweep.SocsweepWarning, match="in no job"):  # each has one scenario
        assert socsweep.gather_results(folder)["data.path"].values.tolist() == NAMES[:2]


@pytest.mark.parametrize(
    "spelling",
    ["drive.csv", "~/drive.csv", "new/../drive.csv", "soft.csv", "hard.csv", "curve.csv"],
)
def test_a_sweep_never_writes_over_an_input(home, spelling):
    if not link(home / "soft.csv", "drive.csv") and spelling == "soft.csv":
        pytest.skip("this account may make no symbolic links")
    (home / "hard.csv").hardlink_to(home / "drive.csv")
    before = {path: path.read_bytes() for path in home.iterdir()}
    with pytest.raises(socsweep.SocsweepError, match="is an input"):
        socsweep.run_sweep(QUICK, INPUTS, output=spelling, overwrite=True)
    assert {path: path.read_bytes() for path in home.iterdir()} == before


ESTIMATE = "estimate drive.csv --ocv curve.csv --soc0 0.8 --overwrite"


@pytest.mark.parametrize(
    "command",
    [
        "run data.loads=[drive.csv] grid.soc_start=null output=drive.csv overwrite=true",
        "run --config-dir . experiment=mine output=experiment/mine.yaml overwrite=true",
        "run estimators=[observer.PiObserver] output=observer.py overwrite=true",
        f"tune {' '.join(QUICK + INPUTS)} output=./drive.csv overwrite=true",
        f"{ESTIMATE} --out new/../drive.csv",
        f"{ESTIMATE} --settings settings.csv --out settings.csv",
        "ocv drive.csv --out ~/drive.csv --overwrite",
    ],
)
def test_no_command_writes_over_an_input(home, cli, command):
    (home / "experiment").mkdir()
    (home / "experiment/mine.yaml").write_text("# @package _global_\nseed: 1\n")
    (home / "settings.csv").write_text("settings: {coulomb: {q_soc: 0}}\n")
    shutil.copy(ROOT / "experiments/own_estimator/observer.py", home)
    cli(*command.split(), error="is an input of this command")


def test_a_users_folder_named_like_the_parts_is_left_alone(home):
    (folder := home / "out.nc.parts").mkdir()
    for name in ("1.npz", "notes.txt", ".hidden"):
        (folder / name).write_text("mine")
    with pytest.raises(socsweep.SocsweepError, match="is not socsweep's"):
        socsweep.run_sweep(QUICK, INPUTS, output="out.nc", overwrite=True)
    assert [path.read_text() for path in folder.iterdir()] == ["mine"] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grid: {soc_error: " + "[" * 5000 + "]" * 5000 + "}", "nests deeper than the limit of 32"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "its aliases repeat over the limit of 10,000 values",
        ),
        ("a: &a [*a]", "lies within its own anchor"),
    ],
    ids=["deep", "aliases", "circle"],
)
def test_yaml_past_the_limits_is_refused(home, cli, text, message):
    (home / "experiment").mkdir()
    (home / "experiment/bad.yaml").write_text(f"# @package _global_\n{text}")
    cli("run", "experiment=bad", "--config-dir", ".", "dry_run=true", error=message)
    cli(*ESTIMATE.split(), "--settings", "experiment/bad.yaml", error=message)
    with pytest.raises(socsweep.SocsweepError, match=f"bad.yaml: .*{message}"):
        socsweep.run_sweep(experiment="bad", config_dir=home)


def test_a_workbook_too_large_to_hold_does_not_abort_the_interpreter(home):
    book = openpyxl.Workbook()
    book.active.append(["time_s", "current_a", "voltage_v"])
    book.active["XFD1048576"] = 1
    book.save(home / "far.xlsx")
    command = [sys.executable, "-m", "socsweep", "inspect", "far.xlsx"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert done.stderr.startswith("error: far.xlsx")


@needs_posix
def test_the_array_script_takes_flags_among_its_overrides(home):
    (home / "experiment").mkdir()
    (home / "experiment/mine.yaml").write_text("# @package _global_\nseed: 7\n")
    words = [*QUICK[:3], *INPUTS, "--config-dir", ".", "experiment=mine"]
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])  # noqa: PTH120
    subprocess.run(
        ["bash", ROOT / "experiments/cluster/array.sbatch", "1", "my ${shards}", *words],
        env=os.environ | {"SLURM_ARRAY_TASK_ID": "0", "PATH": path},
        check=True,
    )
    assert socsweep.open_results(home / "my ${shards}/shard-0.nc").attrs["seed"] == 7


def test_it_starts_where_argparse_wants_every_help_to_be_text(home):
    """Python does so from 3.14 on. This puts that check into an older one."""
    script = """
import argparse, runpy
add = argparse.ArgumentParser.add_argument
argparse.ArgumentParser._check_help = lambda _, action: action.help and "%" in action.help
argparse.ArgumentParser.add_argument = lambda own, *a, **k: own._check_help(add(own, *a, **k))
runpy.run_module("socsweep", run_name="__main__")
"""
    subprocess.run(
        [sys.executable, "-c", script, "run", *QUICK, *INPUTS, "dry_run=true"], check=True
    )


@pytest.mark.parametrize("more", [[], ["-m", "seed=1,2"], ["--help"]])
def test_a_closed_pipe_gets_one_line_and_loses_nothing(home, more):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-u", "-m", "socsweep", "run", *QUICK, *INPUTS, "output=out.nc", *more],
        stdout=writer,
        stderr=subprocess.PIPE,
        text=True,
    )
    os.close(writer)
    assert done.returncode == 1
    assert [line.split(" before")[0] for line in done.stderr.splitlines()] == [
        "error: the pipe was closed"
    ]
    assert len(list(home.glob("out*.nc"))) == {0: 1, 2: 2, 1: 0}[len(more)]
