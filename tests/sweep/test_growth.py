"""Extending a finished sweep, and running until an interval is narrow."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import socsweep
from socsweep import SocsweepError
from socsweep.analysis import summarise
from socsweep.runs.batch import Batch
from socsweep.store.jobs.gather import gather_variants
from socsweep.store.shards import merge
from socsweep.sweep import until
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.plan import make_plan
from support import assert_same_numbers

OFFSET = {"current_offset_a": {"distribution": "normal", "mean": 0, "std": 0.02}}
TINY = {"distribution": "normal", "mean": 0, "std": 1e-4}
STARTS = {"soc_start": {"distribution": "uniform", "low": 0.65, "high": 0.66}}
SIMULATED = "grid.interval_length=null", "grid.filter_count=null", "grid.osc_shift_mv=[0]"


@pytest.fixture
def runs(monkeypatch):
    """The size of each batch that is run."""
    sizes, run = [], Batch.run
    monkeypatch.setattr(Batch, "run", lambda self: sizes.append(len(self.replicates)) or run(self))
    return sizes


def design(samples, **more):
    return {"design": {"samples": samples, "factors": OFFSET, **more}}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"replicates": 3}, {"replicates": 7, "chunk_runs": 5}),
        ({"grid": {"soc_error": [0.1, -0.1]}}, {"grid": {"soc_error": [-0.1, 0.0, 0.1]}}),
        ({"estimators": ["ekf"]}, {"estimators": ["coulomb", "ekf"]}),
        ({"grid": {"osc_shift_mv": [5]}}, {"grid": {"osc_shift_mv": [0, 5]}, "replicates": 5}),
        (design(4), design(16)),
        (design(3, method="random"), design(5, method="random")),
        (design(4, for_indices=True), design(8, for_indices=True)),
    ],
)
def test_a_grown_sweep_equals_a_fresh_one_and_runs_only_what_is_new(
    small, tmp_path, runs, before, after
):
    usual = {"estimators": ["coulomb", "ekf"], "trajectory_stride": 100}
    socsweep.run_sweep(small, **usual | before, output=tmp_path / "a.nc")
    grown = socsweep.run_sweep(small, **usual | after, output=tmp_path / "a.nc", extend=True)
    in_steps = sum(runs)
    fresh = socsweep.run_sweep(small, **usual | after)
    assert_same_numbers(grown, fresh)
    assert grown.attrs["identity"] == fresh.attrs["identity"]
    assert sum(runs) == 2 * in_steps


def test_longer_scenarios_can_be_added(tmp_path):
    def sweep(loads, **more):
        data = {"loads": loads, "temperatures_c": [25]}
        return socsweep.run_sweep(
            SIMULATED, estimators=["coulomb"], data=data, trajectory_stride=500, **more
        )

    sweep(["urban"], output=tmp_path / "a.nc")
    grown = sweep(["dst", "urban"], output=tmp_path / "a.nc", extend=True)
    assert_same_numbers(grown, sweep(["dst", "urban"]))


def test_an_extension_that_is_cut_short_leaves_the_old_file_and_goes_on(
    small, tmp_path, monkeypatch
):
    options = {"estimators": ["ekf"], "output": tmp_path / "a.nc", "chunk_runs": 4}
    socsweep.run_sweep(small, **options)
    old, run, calls = (tmp_path / "a.nc").read_bytes(), Batch.run, iter([1, 1, 1])
    with monkeypatch.context() as patch:
        patch.setattr(Batch, "run", lambda self: run(self) if next(calls, 0) else interrupt())
        with pytest.raises(KeyboardInterrupt):
            socsweep.run_sweep(small, **options, replicates=12, extend=True)
    assert (tmp_path / "a.nc").read_bytes() == old
    assert list(tmp_path.glob("a.nc.parts/*.npz"))
    grown = socsweep.run_sweep(small, **options, replicates=12, extend=True)
    assert_same_numbers(grown, socsweep.run_sweep(small, estimators=["ekf"], replicates=12))


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "differs in seed"),
        ({"conditions": {"capacity_error": 0.1}}, "differs in conditions.capacity_error"),
        ({"settings": {"ekf": {"r": 0.5}}}, "differs in settings.ekf.r"),
        ({"grid": {"current_gain_error": [0]}}, "differs in grid.current_gain_error"),
        ({"grid": {"soc_error": [0.123]}}, "grid.soc_error must keep"),
        ({"replicates": 1}, "replicates must keep"),
        ({"estimators": ["coulomb"]}, "estimators must keep ekf"),
        (design(8, method="lhs"), "design.samples must keep its samples"),
    ],
)
def test_any_other_change_is_refused_by_its_key(small, tmp_path, change, message):
    options = {"estimators": ["ekf"], "output": tmp_path / "a.nc", **design(4, method="lhs")}
    socsweep.run_sweep(small, **options)
    old = (tmp_path / "a.nc").read_bytes()
    with pytest.raises(SocsweepError, match=message):
        socsweep.run_sweep(small, **options | change, extend=True)
    assert (tmp_path / "a.nc").read_bytes() == old


@pytest.mark.parametrize("more", [{}, design(4)])
def test_a_report_pools_results_that_differ_in_their_seed_alone(small, tmp_path, cli, more):
    each = [
        socsweep.run_sweep(
            small, estimators=["ekf"], seed=seed, output=tmp_path / f"all/{seed}.nc", **more
        )
        for seed in (0, 1)
    ]
    (variant,) = gather_variants(tmp_path / "all")
    assert variant.result.rmse.count() == 2 * each[0].rmse.size == variant.result.rmse.size
    assert float(variant.result.rmse.mean()) == pytest.approx(np.mean([one.rmse for one in each]))
    assert cli("report", "all").stderr == ""


def test_until_stops_once_the_interval_is_narrow_and_says_so(small, tmp_path, cli):
    words = *small, "estimators=[coulomb,ekf]", "conditions.current_noise_a=0.5", "output=a.nc"
    said = cli("run", *words, "replicates=1000", "until.half_width=0.0004").stdout
    result = socsweep.open_results(tmp_path / "a.nc")
    stopped, summary = json.loads(result.attrs["stopped"]), summarise(result)
    assert 32 < stopped["replicates"] == result.sizes["replicate"] < 1000
    assert "narrow enough" in said
    half_widths = (summary.mean_high - summary["mean"]).values
    np.testing.assert_allclose(list(stopped["half_width"].values()), half_widths)
    assert half_widths.max() <= 0.0004
    assert_same_numbers(result, socsweep.run_sweep(words[:-1], replicates=stopped["replicates"]))
    assert (
        "already there" in cli("run", *words, "replicates=1000", "until.half_width=0.0004").stdout
    )


def test_until_adds_samples_and_stops_at_the_most(small):
    result = socsweep.run_sweep(
        small, estimators=["coulomb"], until={"half_width": 1e-9}, **design(128)
    )
    assert json.loads(result.attrs["stopped"])["reason"] == "at the most samples"
    assert_same_numbers(result, socsweep.run_sweep(small, estimators=["coulomb"], **design(128)))


@pytest.mark.parametrize("replicates", [1, 3, 12])
def test_until_counts_the_noise_that_all_samples_share(small, replicates):
    options = {
        "estimators": ["coulomb"],
        "until": {"half_width": 1e-9},
        "grid": {"soc_error": [0]},
    }
    options["design"] = {"samples": 4096, "factors": {"capacity_error": TINY}}
    options["conditions"] = {"current_noise_a": 5.0}
    result = socsweep.run_sweep(small, **options, replicates=replicates)
    stopped = json.loads(result.attrs["stopped"])
    assert (stopped["samples"], stopped["reason"]) == (32, "held back by too few replicates")
    assert result.sizes["replicate"] == replicates
    del options["until"], options["design"]
    errors = socsweep.run_sweep(small, **options, replicates=max(replicates, 8)).rmse
    errors = errors.mean([dim for dim in errors.dims if dim != "replicate"]).values
    expected = stats.t.ppf(0.975, len(errors) - 1) * errors.std(ddof=1) / np.sqrt(replicates)
    assert stopped["half_width"]["coulomb"] == pytest.approx(expected, rel=0.01)


def test_the_interval_at_which_until_stops_holds_the_true_mean(small):
    """The errors stand in for a sweep's, and are skewed as those are."""
    values = {"estimators": ["coulomb"], "replicates": 2000, "until": {"half_width": 0.002}}
    plan, errors, hits = (
        make_plan(checked_config(compose(small, values))),
        stats.gamma(2, scale=0.007),
        0,
    )
    for seed in range(200):
        drawn = errors.rvs((1, 2000), random_state=seed)
        count, more = 0, until.first_count(plan)
        while more > count:
            count, result = (
                more,
                xr.Dataset({"rmse": (("estimator", "replicate"), drawn[:, :more])}),
            )
            more, record = until.judge(plan, result)
        hits += abs(drawn[0, :count].mean() - errors.mean()) <= record["half_width"]["coulomb"]
    assert hits >= 180


def test_sampled_starts_meet_in_chunks_and_keep_their_places(small, tmp_path):
    options = {"estimators": ["ekf"], "replicates": 1, "trajectory_stride": 100, "chunk_runs": 16}
    options |= {"design": {"samples": 64, "factors": STARTS}, "grid": {"soc_error": [0.1]}}
    plan = make_plan(checked_config(compose(small, options)))
    starts = [plan.batch_of(chunk).values["soc_start"] for chunk in plan.layout().chunks()]
    assert max(map(np.ptp, starts)) < 0.004
    unsorted = socsweep.run_sweep(small, **options, lazy=True).compute()
    for index in (0, 1):
        socsweep.run_sweep(
            small, **options, shard={"index": index, "count": 2}, output=tmp_path / f"{index}.nc"
        )
    merge([tmp_path / "0.nc", tmp_path / "1.nc"], tmp_path / "whole.nc")
    assert_same_numbers(socsweep.open_results(tmp_path / "whole.nc"), unsorted)
    assert_same_numbers(socsweep.run_sweep(small, **options), unsorted)
