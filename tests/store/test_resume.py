import re
import signal
import subprocess
import sys

import pytest
import xarray as xr

import socsweep
from socsweep.store import results
from socsweep.store.lock import sole_writer
from socsweep.sweep import provenance
from socsweep.sweep.plan import Plan
from support import assert_same_numbers, limiting, needs_posix, wait_for


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the chunks that get computed in this process."""
    numbers, compute = [], Plan.compute
    monkeypatch.setattr(
        Plan, "compute", lambda plan, chunk: numbers.append(chunk.number) or compute(plan, chunk)
    )
    return numbers


@pytest.fixture
def unfinished(small, tmp_path, monkeypatch):
    """An output whose chunks are all saved, but whose file was cut off halfway."""

    def interrupt(path, *_rest):
        path.write_bytes(b"half a file")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(results, "write", interrupt)
        with pytest.raises(KeyboardInterrupt):
            socsweep.run_sweep(small, output=tmp_path / "out.nc")
    assert not (tmp_path / "out.nc").exists()
    return tmp_path / "out.nc"


def saved(folder):
    return {int(path.stem) for path in folder.glob("out.nc.parts/[0-9]*.npz")}


@needs_posix
@pytest.mark.parametrize(
    ("stop", "after"),
    [("SIGINT", 1), ("SIGTERM", 100), ("SIGKILL", 20), ("SIGKILL", 250)],
)
def test_a_stopped_sweep_goes_on_from_its_saved_chunks(small, tmp_path, computed, stop, after):
    words = [*small, "chunk_runs=4", "replicates=16", f"output={tmp_path / 'out.nc'}"]
    process = subprocess.Popen(
        [sys.executable, "-m", "socsweep", "run", *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: len(saved(tmp_path)) >= after, process)
    process.send_signal(getattr(signal, stop))
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert not (tmp_path / "out.nc").exists()
    before = saved(tmp_path)

    resumed = socsweep.run_sweep(words)
    assert len(before) >= after
    assert not before & set(computed)
    assert_same_numbers(resumed, socsweep.run_sweep(small, replicates=16))
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


def test_a_full_disk_loses_nothing(small, tmp_path, cli, computed):
    expected = socsweep.run_sweep(small, replicates=32)
    computed.clear()
    cli(
        "run",
        *small,
        "replicates=32",
        "output=out.nc",
        error="cannot write out.nc",
        preexec_fn=limiting("RLIMIT_FSIZE", 100_000),
    )
    assert not (tmp_path / "out.nc").exists()
    assert_same_numbers(
        socsweep.run_sweep(small, replicates=32, output=tmp_path / "out.nc"), expected
    )
    assert not computed


def test_a_damaged_chunk_alone_is_computed_again(small, unfinished, computed):
    part = unfinished.with_name("out.nc.parts") / "3.npz"
    content = bytearray(part.read_bytes())
    content[len(content) // 2] ^= 1
    part.write_bytes(content)
    resumed = socsweep.run_sweep(small, output=unfinished)
    assert computed == [3]
    assert_same_numbers(resumed, socsweep.run_sweep(small))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("seed=1", "config"),
        ("data.capacity_ah=1.1", "input"),
        ("chunk_runs=5", "split into chunks"),
    ],
)
def test_other_unfinished_work_is_never_mixed_in(small, unfinished, change, cause):
    with pytest.raises(socsweep.SocsweepError, match=f"another {cause}"):
        socsweep.run_sweep(small, change, output=unfinished)
    fresh = socsweep.run_sweep(small, change, output=unfinished, overwrite=True)
    assert_same_numbers(fresh, socsweep.run_sweep(small, change))


def test_a_changed_code_version_is_noticed(small, unfinished, monkeypatch):
    monkeypatch.setattr(provenance, "code_digest", lambda: "newer")
    with pytest.raises(socsweep.SocsweepError, match="another code version"):
        socsweep.run_sweep(small, output=unfinished)


def test_a_result_is_not_overwritten_unasked_nor_computed_twice(small, tmp_path, computed):
    path = tmp_path / "out.nc"
    first = socsweep.run_sweep(small, output=path)
    content = path.read_bytes()
    computed.clear()
    assert_same_numbers(socsweep.run_sweep(small, output=path), first)
    with pytest.raises(socsweep.SocsweepError, match="overwrite=true"):
        socsweep.run_sweep(small, seed=1, output=path)
    assert not computed
    assert path.read_bytes() == content


def test_a_foreign_file_is_not_overwritten(small, tmp_path):
    (tmp_path / "notes.nc").write_text("mine")
    with pytest.raises(socsweep.SocsweepError, match=re.escape("notes.nc exists")):
        socsweep.run_sweep(small, output=tmp_path / "notes.nc")
    assert (tmp_path / "notes.nc").read_text() == "mine"


def test_a_file_open_in_a_notebook_survives_being_replaced(small, tmp_path, cli):
    first = socsweep.run_sweep(small, output=tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as held:
        cli("run", *small, "seed=1", "output=out.nc", "overwrite=true")
        assert_same_numbers(held, first)
    assert socsweep.open_results(tmp_path / "out.nc").attrs["seed"] == 1


def test_a_second_command_on_one_output_is_turned_away(small, tmp_path, cli):
    with sole_writer(tmp_path / "out.nc"):
        cli("run", *small, "output=out.nc", error="another command is writing")


def test_ten_times_the_output_needs_under_twice_the_memory(small, tmp_path):
    script = (
        "import resource, sys, socsweep; result = socsweep.run_sweep(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, bool(result.soc.chunks))"
    )

    def run(replicates):
        words = [
            *small,
            "estimators=[ekf]",
            "trajectory_stride=1",
            f"replicates={replicates}",
            f"output={replicates}.nc",
        ]
        output = subprocess.check_output(
            [sys.executable, "-c", script, *words], cwd=tmp_path, text=True
        )
        return int(output.split()[0]), output.split()[1]

    (less, _), (more, is_lazy) = run(80), run(800)
    assert (tmp_path / "800.nc").stat().st_size > 7e8
    (tmp_path / "800.nc").unlink()
    assert more < 2 * less
    assert is_lazy == "True"
