"""Make the reference result and its figures, from the simulated cell."""

from contextlib import chdir

from matplotlib.figure import Figure

import socsweep
from experiments.accuracy.suites import REFERENCE
from socsweep.analysis import plots


def main() -> None:
    with chdir(REFERENCE):
        result = socsweep.run_sweep(
            "experiment=curve_shift",
            "data.loads=[dst]",
            "replicates=1",
            "output=curve_shift.nc",
            "overwrite=true",
        )
        figure = Figure(figsize=(10, 3.5), dpi=110, layout="constrained")
        left, right = figure.subplots(1, 2)
        plots.error_curves(result, "osc_shift_mv", ax=left)
        warped = socsweep.run_sweep(
            "experiment=curve_warp",
            "data.cell=thevenin",
            "data.temperatures_c=[25]",
            estimators=result.estimator.values,
        )
        plots.error_curves(warped, "osc_warp_mv", ax=right)
        left.set_title("Simulated LFP cell at 0 to 50 °C, given its 25 °C curve", fontsize=10)
        right.set_title("Simulated cell that is the Kalman filters' own model", fontsize=10)
        left.get_legend().remove()
        figure.savefig("curve_shift.png")


if __name__ == "__main__":
    main()
