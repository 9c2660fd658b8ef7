"""Hydra's sweepers get each job's objective."""

import json
import math

import pytest
import yaml

import socsweep


@pytest.mark.parametrize(("metric", "quantile"), [("rmse", None), ("final_error", 0.9)])
def test_optunas_best_trial_has_the_least_error_of_its_jobs(cli, small, tmp_path, metric, quantile):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    cli(
        "run",
        "-m",
        *small,
        "estimators=[ekf,coulomb]",
        f"objective.metric={metric}",
        f"objective.quantile={json.dumps(quantile)}",
        "hydra/sweeper=optuna",
        "hydra.sweeper.n_trials=6",
        "hydra.sweeper.sampler.seed=1",
        "settings.ekf.r=tag(log,interval(1e-6,1))",
        "hydra.sweep.dir=trials",
    )
    errors = {}
    for path in (tmp_path / "trials").glob("job-*.nc"):
        result = socsweep.open_results(path)
        sizes = abs(result[metric].sel(estimator="ekf"))
        r = json.loads(result.attrs["config"])["settings"]["ekf"]["r"]
        errors[r] = float(sizes.quantile(quantile) if quantile else sizes.mean())
    best = yaml.safe_load((tmp_path / "trials/optimization_results.yaml").read_text())
    assert len(set(errors.values())) == 6
    assert best["best_value"] == pytest.approx(min(errors.values()), rel=1e-12)
    assert math.isclose(best["best_params"]["settings.ekf.r"], min(errors, key=errors.get))
    assert "The lowest mean RMSE" in cli("report", "trials", "--out", "trials.md").stdout


def test_optuna_is_told_when_a_job_has_no_objective(cli, small):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    words = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=1", "seed=choice(1,2)", "dry_run=true"]
    cli("run", "-m", *small, *words, error="this sweeper needs an objective")
