"""`socsweep simulate`."""

import argparse
from typing import Annotated

import numpy as np
import pandas as pd
from annotated_types import Ge

from socsweep.cell.choice import simulate
from socsweep.checks import checked
from socsweep.cli.terminal import check_outputs
from socsweep.files import replacing
from socsweep.quantities import NonNegative

_AS_GIVEN = (
    "temperature_c",
    "age",
    "lithium_loss",
    "graphite_loss",
    "heating_scale",
    "temperature_offset_c",
    "capacity_ah",
    "cell",
    "model",
    "cycles",
    "cells",
    "weak",
    "imbalance",
)


def main(args: argparse.Namespace) -> None:
    check_outputs([(args.out, (".csv",))], [args.cell, args.load], overwrite=args.overwrite)
    noise_mv = checked(NonNegative, args.voltage_noise_mv, "--voltage-noise-mv")
    seed = checked(Annotated[int, Ge(0)], args.seed, "--seed")
    given = {name: getattr(args, name) for name in _AS_GIVEN}
    log, curve = simulate(args.load, **given, seed=seed if args.cells else 0)
    rng, voltages = np.random.default_rng(seed), {"Voltage / V": log.voltage_v.values}
    if args.cells:
        each = log.cell_voltage_v.values.T
        voltages = {"Voltage / V": each.sum(axis=0)}
        voltages |= {f"Cell {at} voltage / V": one for at, one in enumerate(each, 1)}
    columns = {
        "Test Time / s": log.time.values,
        "Current / A": 0.0 - log.current_a.values,
        **{label: rng.normal(one, noise_mv / 1000).round(6) for label, one in voltages.items()},
        "Temperature / degC": log.temperature_c.values,
        "Reference SOC / 1": log.soc_ref.values.round(7) + 0.0,
    }
    with replacing(args.out) as temporary:
        pd.DataFrame(columns).to_csv(temporary, index=False, float_format="%.13g")
    hours, soc = float(log.time[-1] - log.time[0]) / 3600, 100 * log.soc_ref.values
    ends_c = (f"{round(float(end), 1):g}" for end in np.quantile(log.temperature_c, [0, 1]))
    what = f"{args.cells} cells" if args.cells else "a cell"
    print(
        f"Simulated {what} of {curve.attrs['capacity_ah']:.4g} Ah at "
        f"{' to '.join(dict.fromkeys(ends_c))} °C for {hours:.3g} h, between "
        f"{max(soc.min(), 0):.0f} and {soc.max():.0f} % SOC"
    )
    if args.cells:
        print("True capacities in Ah:", *(f"{one:.4g}" for one in log.cell_capacity_ah.values))
    print(f"Wrote {args.out}")
