"""`verify` on the kernels: its numbers, its endings, its workers and its page."""

import html
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import socsweep
from experiments.verdicts.tails import ONE_START, counting, normal
from socsweep import SocsweepError, analysis
from socsweep.analysis.report import sign_off
from socsweep.checks import merged
from socsweep.verification.tasks import Work
from support import assert_same_numbers, wait_for

WITHIN = {"distribution": "uniform", "low": -0.01, "high": 0.01}
QUIET = {"voltage_noise_mv": 0, "current_noise_a": 0}


class Counter:
    def __init__(self, cell, soc0):
        self.soc, self.rate, self.capacity_as = soc0, 0.0, 3600 * cell.capacity_ah

    def step(self, step_s, current_a, voltage_v, temperature_c):
        self.soc -= self.rate * step_s
        self.rate = current_a / self.capacity_as
        return self.soc


def counted(chance, *, allowed=None, budget=10_000, **more):
    """Verify `coulomb` at the limit that it passes with this chance."""
    config, std = counting(every=20)
    need = {"limit": std * stats.norm.isf(chance / 2), "chance": allowed or chance}
    keys = {"requirement": need | {"metric": "final_error"}, "verify": {"budget": budget}}
    return socsweep.verify(**merged(config | keys, more))


@pytest.fixture
def words(small):
    """Overrides that verify `coulomb` and `ekf` on two short logs."""
    grid = [f"grid.{name}={'[0.8]' if value else 'null'}" for name, value in ONE_START.items()]
    return [
        *(word for word in small if not word.startswith(("grid.", "estimators"))),
        *grid,
        "estimators=[coulomb,ekf]",
        "+design.factors.soc_error={distribution:normal,mean:0,std:0.02}",
        "+design.factors.osc_shift_mv={distribution:normal,mean:0,std:1}",
        "settling_time_s=200",
        "requirement.limit=0.07",
        "requirement.chance=1e-5",
        "verify.budget=12000",
    ]


def test_a_chance_of_one_in_a_million_has_its_closed_form():
    result = counted(1e-6, budget=None)
    assert 1e-6 / 2.5 < result.chance < 2.5e-6
    assert result.chance_low < 1e-6 < result.chance_high
    assert result.attrs["runs"] == result.run_count <= 100_000
    assert 0.3 < (result.typical_error > 0).mean() < 0.7


def test_the_three_verdicts():
    verdicts = [counted(1e-3, allowed=chance).verdict.item() for chance in (1e-2, 1e-3, 1e-4)]
    assert verdicts == ["met", "undecided", "not met"]


def test_a_failure_that_noise_alone_causes_is_found():
    config, _ = counting(every=20)
    config |= {"design": {"factors": {}}, "replicates": 1}
    plain = socsweep.run_sweep(**merged(config, {"design": {"independent": True, "samples": 4096}}))
    limit = float(plain.final_error.std()) * stats.norm.isf(1e-4 / 2)
    need = {"limit": limit, "chance": 1e-4, "metric": "final_error"}
    result = socsweep.verify(**config, requirement=need, verify={"budget": 20_000})
    assert 1e-4 / 2.5 < result.chance < 2.5e-4


def test_every_kind_of_factor_agrees_with_a_sweep(small, tmp_path):
    (tmp_path / "fleet.csv").write_text("capacity_error\n" + "\n".join(["0", "0.1", "-0.2"] * 999))
    factors = {
        "current_offset_a": normal(0.02, per_ah=True),
        "soc_error": {"distribution": "choice", "values": [0.05, -0.1, 0]},
        "voltage_noise_mv": {"distribution": "loguniform", "low": 1, "high": 10},
        "filter_count": {"distribution": "integer", "low": 3, "high": 7},
    }
    design = {"factors": factors, "table": tmp_path / "fleet.csv", "independent": True}
    keys = {"estimators": ["ammkf"], "design": design, "replicates": 1}
    keys["conditions"] = {"osc_warp_mv": 20}
    limit = float(socsweep.run_sweep(small, **keys).rmse.quantile(0.97))
    need = {"limit": limit, "chance": 0.03, "metric": "rmse"}
    result = socsweep.verify(small, **keys, requirement=need, verify={"budget": 40_000})
    assert result.chance.item() == pytest.approx(0.03, rel=0.25)
    (tmp_path / "fleet.csv").unlink()
    run = analysis.worst_run(result)
    assert socsweep.replay(run).attrs["rmse"] == pytest.approx(run.rmse.item(), abs=1e-9)
    assert run.rmse > limit


def test_the_worst_run_of_a_population_replays_with_its_own_drive():
    keys = "data.loads=[urban]", "data.every=10", "estimators=[coulomb]", "verify.budget=1000"
    result = socsweep.verify("experiment=population", *keys, "requirement.limit=0.15")
    trace = socsweep.replay(result, estimator="coulomb", sample=1)
    stored = result.sel(estimator="coulomb", sample=1)
    assert trace.attrs["settled_max_error"] == pytest.approx(stored.settled_max_error.item())
    assert abs(stored.signed_error) == pytest.approx(stored.settled_max_error.item())
    np.testing.assert_allclose(trace.soc.sel(time=stored.time_s.values), stored.soc, atol=1e-9)


def test_a_plain_class_is_verified_like_the_estimator_that_it_restates():
    result = counted(0.01, budget=1000, estimators=["coulomb", Counter])
    assert result.chance[0] == result.chance[1] > 0
    trace = socsweep.replay(analysis.worst_run(result.sel(estimator="Counter")), estimator=Counter)
    assert abs(trace.attrs["final_error"]) > result.attrs["limit"]


@pytest.mark.parametrize(
    ("changes", "verdict", "statement"),
    [
        ({"conditions": {"soc_error": 0.2}}, "not met", "Every run fails"),
        ({"design": {"factors": {"soc_error": WITHIN}}}, "met", "No run failed"),
        ({"grid": {"soc_error": [0, 0.01]}, "conditions": QUIET}, "met", "No run can fail"),
        (
            {"design": {"factors": {"cell_hysteresis_scale": normal(0.1, 1)}}, "conditions": QUIET},
            "undecided",
            "The error is flat",
        ),
        ({"settling_time_s": 1e5}, "undecided", "nothing to judge"),
        ({"conditions": {"current_noise_a": 1e308}}, "not met", "Every run fails"),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_it_ends_with_a_plain_statement(changes, verdict, statement, cli, tmp_path):
    data = {"loads": ["discharge"], "temperatures_c": [25], "every": 20}
    keys = {
        "estimators": ["coulomb"],
        "grid": ONE_START,
        "data": data,
        "verify": {"budget": 30_000},
    }
    keys |= {"requirement": {"chance": 1e-4}, "output": tmp_path / "a.nc"}
    result = socsweep.verify(**merged(keys, changes))
    assert result.verdict == verdict
    assert statement in result.statement.item()
    assert statement in cli("report", "a.nc").stdout


def test_a_normal_factor_stays_within_what_its_condition_takes(words):
    def with_noise(std):
        factor = {"voltage_noise_mv": normal(std, 2)}
        return socsweep.verify(words, design={"factors": factor}, verify={"budget": 1000})

    sections = sign_off(with_noise(0.5), "a", "a.nc").parts[0].sections
    assert "cut off below 0 mV" in dict(sections[0].table.rows)["Voltage noise"]
    with pytest.raises(SocsweepError, match="Give it a low and a high"):
        with_noise(2)


def test_the_seed_alone_decides_the_numbers(words):
    expected = socsweep.verify(words)
    for more in (["backend.workers=1", "chunk_runs=57"], ["backend=dask", "backend.workers=2"]):
        assert_same_numbers(socsweep.verify(words, more), expected)
    alone = socsweep.verify(words, estimators=["coulomb"])
    assert alone.chance == expected.chance.sel(estimator="coulomb")
    assert alone.chance != socsweep.verify(words, estimators=["coulomb"], seed=1).chance


def test_it_goes_on_after_a_kill(words, tmp_path, monkeypatch):
    words = [*words, "chunk_runs=2", f"output={tmp_path / 'a.nc'}"]
    process = subprocess.Popen([sys.executable, "-m", "socsweep", "verify", *words])
    wait_for(lambda: len(list(tmp_path.glob("a.nc.parts/[0-9]*.npz"))) >= 20, process)
    process.kill()
    process.wait()
    with pytest.raises(SocsweepError, match="unfinished work with another requirement"):
        socsweep.verify(words, requirement={"limit": 0.1})
    runs, compute = [], Work.compute
    monkeypatch.setattr(
        Work, "compute", lambda work, task: runs.append(len(task.runs.seeds)) or compute(work, task)
    )
    resumed = socsweep.verify(words, chunk_runs=None)
    assert 0 < sum(runs) < resumed.attrs["runs"]
    assert_same_numbers(resumed, socsweep.verify(words[:-2]))
    assert not (tmp_path / "a.nc.parts").exists()


def test_the_command_exits_with_3_unless_all_is_met_and_writes_a_page(words, cli, tmp_path):
    done = cli("verify", *words, "output=<b>.nc", error="")
    assert done.returncode == 3
    assert "coulomb: not met" in done.stdout
    page = (tmp_path / "<b>.html").read_text()
    assert "<b>" not in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    text = html.unescape(page)
    assert "normal, with a mean of 0 points and a standard deviation of 2 points" in text
    assert "Those that read too full stand out most by initial SOC error" in text
    assert "read too empty stand out most by initial SOC error -" in text
    again = cli("verify", *words, "output=<b>.nc", error="")
    assert (again.returncode, "already there" in again.stdout) == (3, True)
    assert "coulomb: not met" in cli("inspect", "<b>.nc").stdout
    cli("report", "<b>.nc", "--limit", "0.1", "--out", "b.html", error="its own requirement")
    assert (
        "met." in cli("verify", *words, "requirement.limit=0.5", "requirement.chance=0.01").stdout
    )


def test_a_users_page_is_not_overwritten(words, cli, tmp_path):
    (tmp_path / "a.html").write_text("mine")
    cli("verify", *words, "output=a.nc", error="a.html exists")
    assert [path.name for path in tmp_path.iterdir()] == ["a.html"]


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("requirement.limit=5", "is a fraction"),
        ("requirement.chance=0", "requirement.chance"),
        ("requirement.metric=coverage", "requirement.metric"),
        ("until.half_width=0.01", "takes no shards, extend or until"),
        ("+design.factors.filter_count={distribution:uniform,low:3,high:7}", "integer"),
    ],
)
def test_bad_keys_are_refused(words, key, message):
    with pytest.raises(SocsweepError, match=message):
        socsweep.verify(words, key)


def test_its_worst_runs_are_not_taken_for_a_population():
    with pytest.raises(SocsweepError, match="only its worst runs"):
        analysis.summarise(counted(0.1, budget=1000))
