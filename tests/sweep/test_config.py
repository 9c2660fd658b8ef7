import re

import hydra
import pytest

import socsweep
from support import ROOT


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("replicats=3", "replicats"),
        ("+replicats=3", "Did you mean replicates?"),
        ("replicates=0", "replicates: it should be greater"),
        ("replicates=2.5", "replicates"),
        ("estimators=[ekff]", "Did you mean ekf?"),
        ("estimators=[ekf,ekf]", "twice"),
        ("estimators=[]", "estimators"),
        ("+grid.voltage_noise=[1]", "Did you mean voltage_noise_mv?"),
        ("+grid.sign_rule=[ccm,mean]", "grid.sign_rule takes only numbers"),
        ("grid.soc_start=[80]", "grid.soc_start"),
        ("grid.soc_start=[0.1]", "never reached in a"),
        ("grid.soc_error=[]", "grid.soc_error is empty"),
        ("grid.soc_error=[0.1,0.1]", "same value twice"),
        ("grid.osc_shift_mv=[nan]", "grid.osc_shift_mv"),
        ("grid.filter_count=[0]", "grid.filter_count"),
        ("grid.interval_length=[2.5]", "grid.interval_length"),
        ("settings.ekf.r=-1", "settings.ekf.r"),
        ("+settings.ekf.rr=1", "settings.ekf.rr is not a known key"),
        ("settings.ammkf.sign_rule=cmm", "settings.ammkf.sign_rule"),
        ("conditions.capacity_error=-1", "conditions.capacity_error"),
        ("data.capacity_ah=null", "data.capacity_ah"),
        ("data.path=nothing*.csv", "no file matches"),
        ("data.ocv=null", "data.ocv"),
        ("data.read.sign=up", "sign"),
        ("shard.index=1", "shard.index must be below"),
        ("backend=spark", "backend/spark"),
        ("experiment=nope", "experiment/nope"),
        ("precision=float16", "precision"),
        (
            "+design.factors.r={distribution:uniform,low:1}",
            "design.factors.r: a uniform distribution takes",
        ),
        ("+design.factors.r={distribution:normal,mean:0,std:1}", "design.factors.r"),
        ("limits.file_gb=1e-9", "limits.file_gb"),
        ("limits.memory_gb=1e-9", "limits.memory_gb"),
        ("replicates=1000000000000", "limits.runs"),
    ],
)
def test_a_bad_config_is_refused_by_name(small, override, message):
    with pytest.raises(socsweep.SocsweepError, match=re.escape(message)):
        socsweep.run_sweep(small, override)


@pytest.mark.parametrize(
    "name", [path.stem for path in sorted(ROOT.glob("conf/experiment/*.yaml"))]
)
def test_each_ready_experiment_runs(name):
    result = socsweep.run_sweep(
        experiment=name, replicates=1, design={"samples": 4}, data={"loads": ["dst"], "every": 10}
    )
    assert (result.status == 0).all()


def test_a_setting_that_an_axis_hides_earns_a_warning():
    with pytest.warns(socsweep.SocsweepWarning, match=r"no effect beside grid\.interval_length"):
        socsweep.run_sweep("settings.ammkf.interval_length=33", dry_run=True)


def test_users_keep_experiments_outside_the_package(tmp_path, cli):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    text = (
        "# @package _global_\nestimators: [coulomb]\ngrid:\n  capacity_error: "
        "${linspace:-0.1,0.1,3}\n"
    )
    (tmp_path / "mine/experiment/ageing.yaml").write_text(text)
    result = socsweep.run_sweep("experiment=ageing", config_dir=tmp_path / "mine", lazy=True)
    assert result.capacity_error.values.tolist() == [-0.1, 0, 0.1]
    assert (
        "3 capacity_error"
        in cli("run", "--config-dir", "mine", "experiment=ageing", "dry_run=true").stdout
    )


def test_a_callers_own_hydra_is_left_alone(tmp_path):
    (tmp_path / "theirs.yaml").write_text("answer: 42\n")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        socsweep.run_sweep(dry_run=True)
        assert hydra.compose("theirs").answer == 42
