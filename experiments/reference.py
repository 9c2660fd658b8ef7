"""Make the reference result and its figures, from the simulated cell."""

from contextlib import chdir

from matplotlib.figure import Figure

import socsweep
from socsweep.analysis import plots
from suites import REFERENCE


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
        plots.distributions(result, ax=right)
        left.get_legend().remove()
        figure.suptitle(
            "A simulated cell under DST at 0, 25 and 50 °C, estimated with its 25 °C curve"
        )
        figure.savefig("curve_shift.png")


if __name__ == "__main__":
    main()
