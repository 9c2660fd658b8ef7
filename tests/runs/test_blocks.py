"""However runs are put into blocks, and their noise drawn, each gives the same bits."""

from dataclasses import replace

import numpy as np
import pytest

import socsweep
from socsweep.runs import launch
from socsweep.sweep.compose import compose
from socsweep.sweep.config import checked_config
from socsweep.sweep.plan import make_plan
from support import assert_same_numbers

STARTS = {"soc_start": {"distribution": "uniform", "low": 0.65, "high": 0.85}}
BANKS = {
    "interval_length": {"distribution": "choice", "values": [7, 20]},
    "filter_count": {"distribution": "integer", "low": 1, "high": 6},
}


def sampled(small, estimator, factors, **more):
    design = {"samples": 16, "factors": factors}
    values = {"estimators": [estimator], "design": design, "replicates": 2, **more}
    plan = make_plan(checked_config(compose(small, values)))
    return plan.batch(
        estimator, tuple(slice(0, size) for size in (1, *plan.layout().shapes[0][1:]))
    )


def packed(batch):
    inputs, runs = batch.kernel_inputs()
    return launch.kernel_arguments(batch.estimator, inputs, runs, batch.values, "float64")[0]


@pytest.mark.parametrize(
    ("name", "settings"),
    [("coulomb", {}), ("ammkf", {}), ("ammkf", {"causal": True, "sign_rule": "both"})],
)
def test_runs_with_different_starts_and_banks_share_blocks(small, name, settings):
    is_bank = name == "ammkf"
    settings = {name: settings | ({"warmup_s": 0} if is_bank else {})}
    grid = {"soc_error": [0.1], "osc_shift_mv": [10]}
    batch = sampled(small, name, STARTS | (BANKS if is_bank else {}), settings=settings, grid=grid)
    assert packed(batch).runs["delay"].size == len(batch.replicates) == 32
    assert (batch.run().metrics[:, -1] == 0).all()
    np.testing.assert_array_equal(batch.run().metrics, batch.run(width=1).metrics)


@pytest.mark.parametrize("column", ["time_s", "voltage_v", "temperature_c"])
def test_an_uneven_log_keeps_different_starts_apart(small, column):
    batch = sampled(small, "ekf", STARTS, grid={"osc_shift_mv": [0], "soc_error": [0]})
    changed = getattr(batch.scenario, column).copy()
    changed[300] = {"time_s": 300.01, "voltage_v": np.nan, "temperature_c": 20}[column]
    uneven = replace(batch, scenario=replace(batch.scenario, **{column: changed}))
    assert packed(batch).runs["delay"].any()
    assert not packed(uneven).runs["delay"].any()


def test_the_smoother_and_trajectories_keep_different_starts_apart(small):
    grid = {"osc_shift_mv": [0], "soc_error": [0]}
    for more in ({"settings": {"socbank": {"smooth": True}}}, {"trajectory_stride": 5}):
        assert not packed(sampled(small, "socbank", STARTS, grid=grid, **more)).runs["delay"].any()


@pytest.mark.parametrize("generator", ["philox", "numpy"])
def test_noise_and_warps_drawn_a_block_at_a_time_are_the_same(small, monkeypatch, generator):
    words = [*small, "estimators=[ekf]", "replicates=40", "conditions.osc_warp_mv=5"]
    whole = socsweep.run_sweep(words, noise_generator=generator, chunk_runs=10_000)
    monkeypatch.setattr(launch, "NOISE_PAIRS", 1)
    assert_same_numbers(socsweep.run_sweep(words, noise_generator=generator), whole)


@pytest.mark.parametrize("first", [0.0, 0.5, 1.0])
def test_many_starts_are_found_as_one_is(small, first):
    scenario, rng = sampled(small, "ekf", STARTS).scenario, np.random.default_rng(0)
    soc = np.interp(np.arange(900), [0, 300, 600, 899], [first, 0.8, 0.3, 1 - first])
    scenario = replace(scenario, soc_ref=(soc + rng.normal(0, 0.01, 900)).round(2))
    levels = np.array([*rng.uniform(0.3, 0.8, 300), *scenario.soc_ref[:900:7]])
    assert scenario.start_samples(levels).tolist() == list(map(scenario.start_sample, levels))
