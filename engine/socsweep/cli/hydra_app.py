"""`socsweep run` and `socsweep tune` as Hydra apps."""

import importlib
import os
import sys
from contextlib import chdir

import hydra
from hydra.utils import to_absolute_path
from omegaconf import DictConfig

from socsweep.cli.terminal import show_warnings_plainly
from socsweep.sweep.compose import hydra_errors

_CONFIG_NAMES = {"run": "config", "tune": "tune"}


def _job(command: str, config: DictConfig) -> None:
    """Run one job, perhaps in a launcher's own process."""
    show_warnings_plainly()
    # Users give paths from where they stand, even with hydra.job.chdir.
    with chdir(to_absolute_path(".")):
        importlib.import_module(f"socsweep.cli.{command}").main(config)


def launch(command: str, words: list[str]) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises errors, and leaves the printing to us
    # Hydra's parser wants the overrides in one stretch, so a bare -m moves behind them.
    sys.argv = [
        f"socsweep {command}",
        *sorted(words, key=lambda word: word in ("-m", "--multirun")),
    ]

    def task(config: DictConfig) -> None:
        _job(command, config)

    with hydra_errors():
        hydra.main("pkg://socsweep.conf", _CONFIG_NAMES[command], version_base="1.3")(task)()
