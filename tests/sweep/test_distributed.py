"""Dask, shards and Hydra's launchers all give the numbers that threads give."""

import shutil
import subprocess
import sys
from contextlib import ExitStack

import netCDF4
import pytest
from hydra import compose as hydra_compose
from hydra import initialize_config_module

import socsweep
from socsweep.store.shards import merge
from socsweep.sweep.backends.sharding import chunks_of_shard
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.plan import make_plan
from support import ROOT, assert_same_numbers, wait_for


@pytest.fixture(scope="module")
def words(small):
    """A sweep with a grid, a sampled factor and trajectories."""
    factor = "+design.factors.osc_tilt_mv={distribution:uniform,low:-5,high:5}"
    return [*small, factor, "design.samples=4", "trajectory_stride=200", "chunk_runs=8"]


@pytest.fixture(scope="module")
def expected(words):
    return socsweep.run_sweep(words)


@pytest.fixture(scope="module")
def shards(words, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("shard") / f"part{index}.nc" for index in range(3)]
    for index, path in enumerate(paths):
        socsweep.run_sweep(words, shard={"index": index, "count": 3}, output=path)
    return paths


def test_a_local_dask_cluster(words, expected, cli, tmp_path):
    cli("run", *words, "backend=dask", "backend.workers=2", "output=out.nc")
    assert_same_numbers(socsweep.open_results(tmp_path / "out.nc"), expected)


def test_a_separate_scheduler_that_loses_a_worker(words, expected, tmp_path, monkeypatch):
    from distributed import Client

    # Dask would ask the dead worker for its results for half a minute.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")
    with ExitStack() as stack:

        def start(*command):
            process = subprocess.Popen(
                [sys.executable, "-m", *command], cwd=tmp_path, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        scheduler = start("dask", "scheduler", *local, "--port", "0", "--scheduler-file", "at.json")
        wait_for((tmp_path / "at.json").exists, scheduler)
        client = stack.enter_context(
            Client(scheduler_file=tmp_path / "at.json", set_as_default=False)
        )
        address = client.scheduler.address
        workers = [
            start("dask", "worker", address, *local, "--nthreads", "1", "--no-nanny")
            for _ in range(2)
        ]
        client.wait_for_workers(2, timeout=120)
        sweep = start(
            "socsweep", "run", *words, "backend=dask", f"backend.address={address}", "output=out.nc"
        )
        wait_for(lambda: len(list(tmp_path.glob("out.nc.parts/*.npz"))) > 30, sweep)
        workers[0].kill()
        assert not (tmp_path / "out.nc").exists()
        assert sweep.wait(timeout=200) == 0
    assert_same_numbers(socsweep.open_results(tmp_path / "out.nc"), expected)


def test_the_job_queue_config_gives_one_thread_to_each_core():
    from dask_jobqueue.slurm import SLURMJob

    backend = compose(["backend=slurm"], {}, ROOT / "experiments/cluster")["backend"]
    options = {
        key: value for key, value in backend["cluster"].items() if key != "scheduler_options"
    }
    script = SLURMJob("tcp://127.0.0.1:1", **options).job_script()
    assert "--nthreads 1" in script
    assert f"--cpus-per-task={options['cores']}" in script


def test_merged_shards(shards, expected, cli, tmp_path):
    cli("merge", *reversed(shards), "--out", "all.nc")
    merged = socsweep.open_results(tmp_path / "all.nc")
    assert_same_numbers(merged, expected)
    assert merged.attrs.keys() == expected.attrs.keys()


def test_more_shards_than_chunks(small, tmp_path):
    paths = [tmp_path / f"{index}.nc" for index in range(3)]
    for index, path in enumerate(paths):
        socsweep.run_sweep(
            small, "estimators=[coulomb]", shard={"index": index, "count": 3}, output=path
        )
    merge(paths, tmp_path / "all.nc")
    assert_same_numbers(
        socsweep.open_results(tmp_path / "all.nc"),
        socsweep.run_sweep(small, "estimators=[coulomb]"),
    )


def test_shards_cost_about_the_same():
    costs = []
    for index in range(5):
        plan = make_plan(checked_config(compose([f"shard.index={index}", "shard.count=5"], {})))
        chunks = chunks_of_shard(plan, plan.layout())
        costs.append(
            sum(
                c.runs * plan.work_per_run(plan.config.estimators[c.estimator], c.box)
                for c in chunks
            )
        )
    assert max(costs) < 1.05 * min(costs)


def test_merge_refuses_bad_parts_by_name(words, shards, tmp_path):
    cut, flipped, foreign = (tmp_path / f"{name}.nc" for name in ("cut", "flipped", "foreign"))
    cut.write_bytes(shards[2].read_bytes()[:-5000])
    shutil.copy(shards[2], flipped)
    with netCDF4.Dataset(flipped, "a") as file:
        file["run_values"][3, 0] += 1e-12
    socsweep.run_sweep(words, seed=1, shard={"index": 2, "count": 3}, output=foreign)
    for last, message in [
        ([], "missing: shard.index=2"),
        ([shards[2], shards[1]], "shard 1 is repeated"),
        ([cut], "cut.nc is damaged"),
        ([flipped], "flipped.nc is damaged"),
        ([foreign], "foreign.nc comes from another config"),
    ]:
        with pytest.raises(socsweep.SocsweepError, match=message):
            merge([*shards[:2], *last], tmp_path / "all.nc")
        assert not (tmp_path / "all.nc").exists()
    with pytest.raises(socsweep.SocsweepError, match="socsweep merge"):
        socsweep.open_results(shards[0])


@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_a_multirun_gathers_into_one_dataset(small, cli, tmp_path, launcher):
    cli("run", "-m", *small, f"hydra/launcher={launcher}", "seed=1,2")
    (folder,) = (tmp_path / "results").iterdir()
    gathered = socsweep.gather_results(folder)
    assert gathered.seed.values.tolist() == [1, 2]
    assert_same_numbers(gathered.sel(seed=2, drop=True), socsweep.run_sweep(small, seed=2))


def test_a_multirun_over_axes_and_text_with_a_missing_job(small, cli, tmp_path):
    words = [word for word in small if "soc_error" not in word]
    cli(
        "run",
        *words,
        "grid.soc_error=-0.1,0.1",
        "settings.ammkf.sign_rule=ccm,mean",
        "output=jobs/out.nc",
        "-m",
    )
    gathered = socsweep.gather_results(tmp_path / "jobs/out-*.nc")
    by_mean = gathered.sel({"settings.ammkf.sign_rule": "mean"}, drop=True)
    assert_same_numbers(by_mean, socsweep.run_sweep(small, "settings.ammkf.sign_rule=mean"))
    (tmp_path / "jobs/out-3.nc").unlink()
    with pytest.warns(socsweep.SocsweepWarning) as caught:
        assert (socsweep.gather_results(tmp_path / "jobs").status == -1).mean() == 0.25
    assert "job 3 (grid.soc_error=0.1 settings.ammkf.sign_rule=mean)" in str(caught[0].message)
    assert "in no job" in str(caught[1].message)


def test_a_job_that_failed_is_named_by_the_multiruns_record(small, cli, tmp_path):
    cli("run", "-m", *small, "estimators=[coulomb]", "seed=1,2,-3", error="seed")
    (folder,) = (tmp_path / "results").iterdir()
    assert "job 2 (seed=-3)" in cli("report", folder, "--out", "page.html").stderr
    assert "job 2 (seed=-3)" in (tmp_path / "page.html").read_text("utf-8")
    (folder / "job-0.nc").unlink()
    with netCDF4.Dataset(folder / "job-1.nc", "a") as file:
        file.delncattr("multirun")  # not every result has one; Hydra's file beside it then serves
    with pytest.warns(socsweep.SocsweepWarning, match=r"job 0 \(seed=1\), job 2 \(seed=-3\)$"):
        socsweep.gather_results(folder)


def test_multiruns_of_one_second_get_folders_of_their_own():
    with initialize_config_module("socsweep.conf", version_base="1.3"):
        configs = [hydra_compose("config", return_hydra_config=True) for _ in range(3)]
        assert len({config.hydra.sweep.dir for config in configs}) == 3
