"""Samples with noise and drives of their own, and samples from a table."""

import numpy as np
import pytest
from scipy import stats

import socsweep
from experiments.verdicts.tails import ONE_START, normal
from socsweep import SocsweepError, analysis
from socsweep.cell import loads
from socsweep.reading.formats.points import read_points
from socsweep.runs.noise import OwnStreams, sample_seeds
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.plan import make_plan
from support import assert_same_numbers

OFFSET = {"current_offset_a": normal(0.02)}


def independent(samples, factors=OFFSET, **more):
    design = {"independent": True, "samples": samples, "factors": factors, **more}
    return {"design": design, "grid": ONE_START, "replicates": 1}


def streams(count, start=0):
    seeds = sample_seeds(np.arange(count), np.zeros(count, int))
    return OwnStreams(0, "a", seeds, np.full(count, start))


def test_own_noise_is_white_and_normal_and_counts_from_the_start():
    noise, later = np.empty((2, 200, 1000, 2))
    streams(200).draw_noise(noise)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    for axis, lag in ((0, 1), (1, 1), (1, 16), (2, 1)):
        assert abs(np.mean(noise * np.roll(noise, lag, axis))) < 0.01
    streams(200, start=37).draw_noise(later)
    np.testing.assert_array_equal(later[:, 37:], noise[:, :-37])


def test_independent_samples_average_the_warp_out(small):
    def means(is_independent):
        keys = independent(256, {"soc_error": normal(1e-4)}, method="random")
        keys["design"]["independent"] = is_independent
        keys |= {"estimators": ["ekf"], "conditions": {"osc_warp_mv": 10}}
        return [float(socsweep.run_sweep(small, **keys, seed=s).rmse.mean()) for s in range(6)]

    assert np.std(means(True)) < 0.2 * np.std(means(False))


def test_own_noise_is_the_same_in_any_chunk_and_replays_and_grows(small, tmp_path):
    keys = {"estimators": ["ekf"], "conditions": {"osc_warp_mv": 5}}
    fresh = socsweep.run_sweep(small, **keys, **independent(8, for_indices=True))
    socsweep.run_sweep(small, **keys, **independent(4, for_indices=True), output=tmp_path / "a.nc")
    more = {"output": tmp_path / "a.nc", "extend": True, "chunk_runs": 3}
    grown = socsweep.run_sweep(small, **keys, **independent(8, for_indices=True), **more)
    assert_same_numbers(grown, fresh)
    run = analysis.worst_run(grown)
    assert socsweep.replay(run).attrs["rmse"] == pytest.approx(run.rmse.item(), abs=1e-9)


def test_own_noise_does_not_pass_for_the_effect_of_a_factor(small):
    factors = OFFSET | {"osc_shift_mv": normal(5)}
    keys = independent(16, factors, for_indices=True, second_order=True)
    result = socsweep.run_sweep(small, estimators=["coulomb"], **keys)
    assert analysis.sobol_indices(result).total.sel(factor="osc_shift_mv") == 0
    names = ["A", "B", *(f"{kind}_{name}" for kind in ("AB", "BA") for name in factors)]
    assert result.block.values.tolist() == np.repeat(names, 16).tolist()


def own_logs(load, count, **data):
    data = {"loads": [load], "temperatures_c": [25], "cell": "thevenin", **data}
    keys = independent(count, {}) | {"data": data, "estimators": ["coulomb"]}
    plan = make_plan(checked_config(compose([], keys)))
    batch = plan.batch("coulomb", (slice(0, 1), slice(0, 1), slice(0, count), slice(0, 1)))
    return [batch.alone(run) for run in range(count)]


@pytest.mark.parametrize("load", list(loads.TRIPS))
def test_own_drives_are_like_the_seeded_ones(load):
    runs = own_logs(load, 60)
    ours = np.array([run.scenario.current_a[: loads.PERIOD_S] / 1.1 for run in runs])
    seeded = [loads.PROFILES[load](np.random.default_rng(seed))[:1800] for seed in range(60)]
    for statistic in (np.mean, np.std, np.max):
        assert stats.ks_2samp(statistic(ours, axis=1), statistic(seeded, axis=1)).pvalue > 0.001
    for run in runs:
        soc = run.scenario.soc_ref
        assert soc[: run.start].min() > 0.8 >= soc[run.start]
        assert soc[-1] == pytest.approx(0.05, abs=2e-3)  # two samples at the highest current


@pytest.mark.parametrize(("load", "data"), [("urban", {"cycles": 2, "every": 7}), ("solar", {})])
def test_runs_with_own_drives_differ_and_give_in_lanes_what_they_give_alone(load, data):
    keys = independent(4, {}) | {"data": {"loads": [load], "temperatures_c": [25], **data}}
    keys["conditions"] = {"current_gain_error": 0.05, "current_noise_a": 0, "voltage_noise_mv": 0}
    result = socsweep.run_sweep(estimators=["coulomb"], **keys)
    assert len(np.unique(result.rmse)) == 4
    run = analysis.worst_run(result)
    assert socsweep.replay(run).attrs["rmse"] == pytest.approx(run.rmse.item(), abs=1e-9)


def test_until_narrows_an_independent_design_with_one_replicate(small):
    keys = independent(4096, {}, method="random") | {"conditions": {"current_noise_a": 5.0}}
    result = socsweep.run_sweep(small, estimators=["coulomb"], until={"half_width": 0.001}, **keys)
    summary = analysis.summarise(result)
    assert "narrow enough" in result.attrs["stopped"]
    assert 32 < result.sizes["sample"] < 4096
    assert summary.mean_high - summary["mean"] <= 0.001


def test_until_goes_on_with_cells_on_a_load_that_is_no_profile():
    keys = "data.loads=[solar]", "estimators=[coulomb]", "design.for_indices=false"
    more = "design.samples=64", "until.half_width=1e-200", "data.every=30"
    assert socsweep.run_sweep("experiment=population", *keys, *more).sizes["sample"] == 64


def test_a_table_gives_the_runs_of_the_same_points_on_a_grid(small, tmp_path):
    table = tmp_path / "points.csv"
    table.write_text("soc_error,filter_count\n0.1,3\n-0.1,7\n0.1,7\n")
    keys = {"estimators": ["ammkf"], "output": tmp_path / "a.nc"}
    result = socsweep.run_sweep(small, **keys, design={"table": table})
    grid = socsweep.run_sweep(small, estimators=["ammkf"])
    expected = grid.rmse.sel(soc_error=result.soc_error, filter_count=result.filter_count)
    np.testing.assert_array_equal(result.rmse, expected.transpose(*result.rmse.dims))

    table.write_text(table.read_text() + "-0.1,3\n")
    with pytest.raises(SocsweepError, match="exists, from another config"):
        socsweep.run_sweep(small, **keys, design={"table": table})
    grown = socsweep.run_sweep(small, **keys, design={"table": table}, extend=True)
    with pytest.raises(SocsweepError, match="is an input"):
        socsweep.run_sweep(small, design={"table": table}, output=table, overwrite=True)
    table.unlink()
    run = analysis.worst_run(grown.isel(sample=[3]))
    assert socsweep.replay(run).attrs["rmse"] == pytest.approx(run.rmse.item(), abs=1e-9)


def test_factors_that_a_table_lacks_are_drawn(small, tmp_path):
    (tmp_path / "fleet.csv").write_text("capacity_error\n0.01\n0.02\n0.03\n")
    design = {"table": tmp_path / "fleet.csv", "factors": OFFSET, "for_indices": True}
    result = socsweep.run_sweep(small, estimators=["coulomb"], design=design)
    assert result.capacity_error.values.tolist() == [0.01, 0.02, 0.03]
    assert len(set(result.current_offset_a.values)) == 3


@pytest.mark.parametrize(
    "content",
    [
        b"soc_error;cell_age\r\n-0,125;0,5\r\n\r\n0,25;1\r\n;\r\n",
        b",soc_error,cell_age\n0,-0.125,0.5\n1,0.25,1\n",
        b"# soc_error cell_age\n-1.25e-01 5.0e-01\n2.5e-01 1.0e+00\n",
        "My fleet, 2026\nsoc_error\tcell_age\n−0.125\t0.5\n0.25\t1\n".encode("utf-16"),
    ],
)
def test_a_table_as_programs_save_it(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    found = {name: list(values) for name, values in read_points(tmp_path / "a.csv").items()}
    assert found == {"soc_error": [-0.125, 0.25], "cell_age": [0.5, 1]}


def test_a_table_keeps_every_bit(tmp_path):
    values = np.random.default_rng(0).normal(size=1000) * 1e-3
    (tmp_path / "a.csv").write_text("soc_error\n" + "\n".join(map(repr, values.tolist())))
    np.testing.assert_array_equal(read_points(tmp_path / "a.csv")["soc_error"], values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.1,0.2\n", "no header"),
        ("soc_error\n", "no rows"),
        ("soc_eror\n0.1\n", "Did you mean soc_error"),
        ("soc_error,capacity_error\n0.1,0\n0.2,\n", "capacity_error in line 3"),
        ("soc_error,capacity_error\n0,1,0,2\n", "line 2 has more cells"),
        ("soc_error,soc_error\n0.1,0.2\n", "twice"),
        ("soc_error\n10\n", "less than or equal to 1"),
        ("soc_error\n0.1\n#DIV/0!\n", "soc_error in line 3"),
        ("soc_error\n10 %\n", "not a number"),
        ("soc_error\nhigh\n0.1\n", "high"),
        ("filter_count\n2.5\n", "integer"),
    ],
)
def test_a_bad_table_is_refused_by_its_cause(small, tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(SocsweepError, match=message):
        socsweep.run_sweep(small, design={"table": tmp_path / "a.csv"})
