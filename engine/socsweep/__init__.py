"""Monte Carlo sweeps of state-of-charge estimators for LiFePO4 cells.

Names load on first use, so that importing the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from socsweep import sources as sources  # first, as it notes how the files are at import
from socsweep.errors import SocsweepError, SocsweepWarning

if TYPE_CHECKING:
    from socsweep.cell.choice import simulate as simulate
    from socsweep.cell.fitted import read_cell as read_cell
    from socsweep.fitting.fit import fit_cell as fit_cell
    from socsweep.fleet.many import estimate_many as estimate_many
    from socsweep.reading.curves.degradation import degradation as degradation
    from socsweep.reading.curves.ocv_table import read_ocv as read_ocv
    from socsweep.reading.curves.slow_tests import ocv_from_tests as ocv_from_tests
    from socsweep.reading.logs import read_log as read_log
    from socsweep.runs.single import estimate as estimate
    from socsweep.runs.tracking.tracker import Tracker as Tracker
    from socsweep.store.jobs.gather import gather_results as gather_results
    from socsweep.store.results import open_results as open_results
    from socsweep.sweep.replay import replay as replay
    from socsweep.sweep.run import run_sweep as run_sweep
    from socsweep.tuning.tuner import tune as tune
    from socsweep.verification.run import verify as verify

__version__ = "0.2.0"

_HOMES = {
    "Tracker": "runs.tracking.tracker",
    "degradation": "reading.curves.degradation",
    "estimate": "runs.single",
    "estimate_many": "fleet.many",
    "fit_cell": "fitting.fit",
    "gather_results": "store.jobs.gather",
    "ocv_from_tests": "reading.curves.slow_tests",
    "open_results": "store.results",
    "read_cell": "cell.fitted",
    "read_log": "reading.logs",
    "read_ocv": "reading.curves.ocv_table",
    "replay": "sweep.replay",
    "run_sweep": "sweep.run",
    "simulate": "cell.choice",
    "tune": "tuning.tuner",
    "verify": "verification.run",
}
__all__ = ["SocsweepError", "SocsweepWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'socsweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"socsweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
