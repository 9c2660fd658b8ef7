"""`socsweep ocv`."""

import argparse

from socsweep.cli.terminal import check_output, read_options
from socsweep.errors import naming
from socsweep.reading.curves.ocv_table import TEMPERATURE, listed_temperatures, write_curve
from socsweep.reading.curves.slow_tests import ocv_from_tests
from socsweep.reading.logs import read_log


def main(args: argparse.Namespace) -> None:
    check_output(args.out, args.tests, overwrite=args.overwrite)
    logs = [read_log(path, **read_options(args)) for path in args.tests]
    with naming(", ".join(map(str, args.tests))):
        curve = ocv_from_tests(*logs, temperatures_c=args.temperatures_c)
    capacity_ah = curve.attrs["capacity_ah"]
    write_curve(curve, args.out)
    print(f"Capacity: {capacity_ah:.5g} Ah")
    print(f"Branches: {', '.join(map(str, curve.data_vars))}")
    if TEMPERATURE in (*curve.coords, *curve.attrs):
        print(f"Temperatures: {listed_temperatures(curve)}")
    print(f"Curve: {args.out}")
