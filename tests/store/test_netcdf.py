"""Files that are replaced, shared between threads, or sent to another process."""

import pickle
import subprocess
import sys

import pytest
import xarray as xr

import socsweep
from socsweep.store import results
from support import ROOT, assert_same_numbers

THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import socsweep
from socsweep.store import results

results._MOST_BYTES_LOADED, results._MOST_VALUES_BUFFERED = 0, 16

def work(index):
    for turn in range(3):
        name = f"{index}-{turn}.nc"
        first = socsweep.run_sweep(sys.argv[1:], output=name)
        assert first.rmse.chunks and first.rmse.equals(socsweep.open_results(name).rmse)
        assert socsweep.read_log("log.nc").sizes["time"] > 1000

socsweep.simulate()[0].to_netcdf("log.nc")
with ThreadPoolExecutor(4) as pool:
    list(pool.map(work, range(4)))
"""


@pytest.fixture
def words(small):
    return [*small, "estimators=[coulomb]", "grid.interval_length=null", "grid.filter_count=null"]


@pytest.fixture
def lazily(monkeypatch):
    monkeypatch.setattr(results, "_MOST_BYTES_LOADED", 0)


def test_only_one_module_calls_the_library():
    calls = ("netCDF4", "open_dataset", "to_netcdf", "load_dataset")
    sources = (ROOT / "engine").rglob("*.py")
    found = [path for path in sources if any(call in path.read_text("utf-8") for call in calls)]
    assert found == [ROOT / "engine/socsweep/store/netcdf.py"]


def test_four_threads_write_and_read_at_once(words, tmp_path):
    subprocess.run([sys.executable, "-c", THREADS, *words], cwd=tmp_path, check=True, timeout=200)


@pytest.mark.usefixtures("lazily")
def test_a_replaced_file_gives_its_new_numbers_while_the_old_one_is_held(words, tmp_path):
    path, (before, after) = tmp_path / "out.nc", (socsweep.run_sweep(words, seed=s) for s in (0, 1))
    held = socsweep.run_sweep(words, output=path)
    with xr.open_dataset(path):
        assert_same_numbers(socsweep.run_sweep(words, seed=1, output=path, overwrite=True), after)
        assert_same_numbers(socsweep.open_results(path), after)
    assert_same_numbers(held, before)
    with pytest.raises(socsweep.SocsweepError, match="has changed since it was opened"):
        pickle.loads(pickle.dumps(held)).compute()


@pytest.mark.usefixtures("lazily")
def test_a_lazy_result_can_be_sent_away_saved_and_closed(words, tmp_path):
    held, expected = (
        socsweep.run_sweep(words, output=tmp_path / "out.nc"),
        socsweep.run_sweep(words),
    )
    socsweep.open_results(tmp_path / "out.nc").close()
    assert_same_numbers(pickle.loads(pickle.dumps(held)), expected)
    held.to_netcdf(tmp_path / "copy.nc")
    assert_same_numbers(socsweep.open_results(tmp_path / "copy.nc"), expected)
    held.close()
    expected.to_netcdf(tmp_path / "out.nc")  # the library refuses that while the file is open


@pytest.mark.parametrize("is_large", [False, True])
def test_a_flipped_bit_in_a_result_is_refused(small, tmp_path, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr("socsweep.store.results._MOST_BYTES_LOADED", 0)
        monkeypatch.setattr("socsweep.store.results.MOST_VALUES_BUFFERED", 100)
        monkeypatch.setattr("socsweep.store.seal._MOST_BYTES", 0)
    expected = socsweep.run_sweep(small, estimators=["coulomb"])
    result = socsweep.run_sweep(small, estimators=["coulomb"], output=tmp_path / "a.nc")
    assert result.compute().equals(expected)
    content = (tmp_path / "a.nc").read_bytes()
    for name in ("rmse", "soc_error"):
        damaged = bytearray(content)
        damaged[content.index(expected[name].values.tobytes()) + 7] ^= 0x40
        (tmp_path / f"{name}.nc").write_bytes(damaged)
        with pytest.raises(socsweep.SocsweepError, match=f"{name}.nc is damaged"):
            socsweep.open_results(tmp_path / f"{name}.nc").load()
    assert {path.name for path in tmp_path.iterdir()} == {"a.nc", "rmse.nc", "soc_error.nc"}


def test_damage_that_netcdf_cannot_see_is_refused_and_an_edit_is_not(small, tmp_path):
    import netCDF4

    socsweep.run_sweep(small, estimators=["coulomb"], output=tmp_path / "a.nc")
    content = (tmp_path / "a.nc").read_bytes()
    chunk_count = content.rindex(b"TREE") + 6
    for place in (chunk_count, content.index(b"coulomb", content.index(b"GCOL"))):
        damaged = bytearray(content)
        damaged[place] ^= 1
        (tmp_path / f"{place}.nc").write_bytes(damaged)
        with pytest.raises(socsweep.SocsweepError, match="checksum does not match"):
            socsweep.open_results(tmp_path / f"{place}.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file["rmse"][:] = 0.5
    assert (socsweep.open_results(tmp_path / "a.nc").rmse == 0.5).all()
