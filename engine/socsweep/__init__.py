"""Monte Carlo sweeps of state-of-charge estimators for LiFePO4 cells.

Names load on first use, so that importing the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from socsweep.errors import SocsweepError, SocsweepWarning

if TYPE_CHECKING:
    from socsweep.cell.curves import read_ocv
    from socsweep.cell.logs import read_log
    from socsweep.cell.simulated import simulate
    from socsweep.cell.slow_tests import ocv_from_tests
    from socsweep.sweep.gather import gather_results
    from socsweep.sweep.results import open_results
    from socsweep.sweep.run import run_sweep
    from socsweep.sweep.single import estimate, replay
    from socsweep.sweep.tuning import tune

__version__ = "0.1.0"
__all__ = [
    "SocsweepError",
    "SocsweepWarning",
    "estimate",
    "gather_results",
    "ocv_from_tests",
    "open_results",
    "read_log",
    "read_ocv",
    "replay",
    "run_sweep",
    "simulate",
    "tune",
]

_HOMES = {
    "estimate": "sweep.single",
    "gather_results": "sweep.gather",
    "ocv_from_tests": "cell.slow_tests",
    "open_results": "sweep.results",
    "read_log": "cell.logs",
    "read_ocv": "cell.curves",
    "replay": "sweep.single",
    "run_sweep": "sweep.run",
    "simulate": "cell.simulated",
    "tune": "sweep.tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'socsweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"socsweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
