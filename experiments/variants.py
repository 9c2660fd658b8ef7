"""Make the tables of docs/variants.md, and that of the baselines in docs/comparison.md.

python -m experiments.variants DATA [--publish]
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import socsweep
from experiments.accuracy.suites import measured
from experiments.own_estimator.clear_sign import ClearSign
from experiments.pages import data_and_publish, markdown, publish
from experiments.paper.search import CASE
from socsweep import analysis, compiled
from socsweep.compiled import where
from socsweep.estimators.registry import BASELINES

RIGHT_CURVE = {"experiment": "protocol", "data": {"cell": "thevenin", "right_curve": True}}
REPEATS = 9


@compiled.variant("ammkf")
class Restated:
    """The built-in rules at their default settings."""

    def side(self, moments: Any, soc_change: float) -> float:
        side = where(moments.ccm > 0, 1, -1)
        return where(soc_change > 0, -side, side)

    def slope(self, _start: Any, _number: int, usual: float) -> float:
        return usual

    def cost(self, _start: Any, candidate: Any) -> float:
        return candidate.minus_2_log_likelihood


def _least_times(estimators: Sequence[Any]) -> list[tuple[float, float]]:
    """Return each one's best time on one core, taken in turns, and its mean RMSE."""
    found = [(float("inf"), 0.0)] * len(estimators)
    for _ in range(REPEATS):
        for place, estimator in enumerate(estimators):
            result = socsweep.run_sweep(estimators=[estimator], backend={"workers": 1})
            seconds = min(found[place][0], result.encoding["compute_s"])
            found[place] = seconds, float(result.rmse.mean(skipna=False))
    return found


def baselines() -> str:
    names = ["ekf", *BASELINES]
    grid = {"soc_error": [-0.2, 0.2]}
    result = socsweep.run_sweep(estimators=names, **RIGHT_CURVE, grid=grid, replicates=128)
    errors = [result.rmse.sel(estimator=name).mean(skipna=False) for name in names]
    header = ["Simulated", *(f"`{name}`" for name in names)]
    return markdown(header, [["Mean RMSE", *(f"{100 * error:.1f}" for error in errors)]])


def restated() -> str:
    (ours_s, ours), (theirs_s, theirs) = _least_times(["ammkf", Restated])
    numbers = "the same" if ours == theirs else "**other**"
    return (
        f"On the default sweep, a variant that restates all three rules gives {numbers} numbers, "
        f"in {theirs_s / ours_s:.2f} times the built-in's time."
    )


def gains(data: Path) -> str:
    warped = RIGHT_CURVE | {"conditions": {"osc_warp_mv": 10}}
    cold = {"experiment": "paper", "data": {"temperatures_c": [-10]}, "grid": CASE}
    sweeps = {
        "Simulated: `thevenin`, right curve": RIGHT_CURVE | {"replicates": 8},
        "Simulated: `thevenin`, curve warped by 10 mV": warped | {"replicates": 32},
        "Simulated: the paper's case and settings, on three cycles": cold,
        "Measured: CALCE's nine logs": measured(data, "calce_a123"),
    }
    rows = []
    for name, sweep in sweeps.items():
        result = socsweep.run_sweep(**sweep, estimators=["ammkf", ClearSign])
        (pair,) = analysis.compare(result).itertuples()
        errors = {pair.first: pair.first_error, pair.second: pair.second_error}
        scores = (f"{100 * errors[label]:.1f}" for label in ("ammkf", "ClearSign"))
        rows.append([name, *scores, f"{pair.p_value:.2g}"])
    return markdown(["Mean RMSE in points", "`ammkf`", "`ClearSign`", "p-value"], rows)


def main() -> None:
    data, is_published = data_and_publish(__doc__)
    publish("variants.md", {"gains": gains(data), "restated": restated()}, write=is_published)
    publish("comparison.md", {"baselines": baselines()}, write=is_published)


if __name__ == "__main__":
    main()
