"""`socbank`'s state of health, on simulated cells whose mode of ageing it is not told."""

import numpy as np
import pytest

from experiments.accuracy.ageing import MODES, tracked_health, write_day


@pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")
@pytest.mark.parametrize("mode", MODES)
def test_a_year_of_fade_is_followed_within_its_std(mode, tmp_path):
    load, losses = write_day(tmp_path / "day.csv", 7, 0.65), np.linspace(0, 0.1, 24).repeat(15)
    error, std = tracked_health(load, "lfp", MODES[mode], losses)
    assert abs(error) < min(0.025, 2 * std)
