"""`socsweep ocv`."""

import argparse

from socsweep.cli.terminal import check_output, read_options
from socsweep.errors import naming
from socsweep.files import replacing
from socsweep.reading.curves import TEMPERATURE, listed_temperatures
from socsweep.reading.logs import read_log
from socsweep.reading.slow_tests import ocv_from_tests
from socsweep.reading.sources import STATED


def main(args: argparse.Namespace) -> None:
    check_output(args.out, args.tests, overwrite=args.overwrite)
    logs = [read_log(path, **read_options(args)) for path in args.tests]
    with naming(", ".join(map(str, args.tests))):
        curve = ocv_from_tests(*logs, temperatures_c=args.temperatures_c)
    capacity_ah = curve.attrs["capacity_ah"]
    stated = {name: curve.attrs[name] for name in STATED if name in curve.attrs}
    table = curve.to_dataframe().assign(**stated)
    with replacing(args.out) as temporary:
        table.to_csv(temporary, float_format="%.7g")
    print(f"Capacity: {capacity_ah:.5g} Ah")
    print(f"Branches: {', '.join(map(str, curve.data_vars))}")
    if TEMPERATURE in (*curve.coords, *stated):
        print(f"Temperatures: {listed_temperatures(curve)}")
    print(f"Curve: {args.out}")
