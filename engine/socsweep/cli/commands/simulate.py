"""`socsweep simulate`."""

import argparse
from typing import Annotated

import numpy as np
import pandas as pd
from annotated_types import Ge

from socsweep.cell.choice import simulate
from socsweep.checks import checked
from socsweep.cli.terminal import check_outputs
from socsweep.estimators.spec import NonNegative
from socsweep.files import replacing

_AS_GIVEN = ("temperature_c", "age", "capacity_ah", "cell", "model")


def main(args: argparse.Namespace) -> None:
    check_outputs([(args.out, (".csv",))], [args.cell, args.load], overwrite=args.overwrite)
    noise_mv = checked(NonNegative, args.voltage_noise_mv, "--voltage-noise-mv")
    rng = np.random.default_rng(checked(Annotated[int, Ge(0)], args.seed, "--seed"))
    log, curve = simulate(args.load, **{name: getattr(args, name) for name in _AS_GIVEN})
    columns = {
        "Test Time / s": log.time.values,
        "Current / A": 0.0 - log.current_a.values,
        "Voltage / V": rng.normal(log.voltage_v.values, noise_mv / 1000).round(6),
        "Temperature / degC": log.temperature_c.values,
        "Reference SOC / 1": log.soc_ref.values.round(7) + 0.0,
    }
    with replacing(args.out) as temporary:
        pd.DataFrame(columns).to_csv(temporary, index=False, float_format="%.13g")
    hours, soc = float(log.time[-1] - log.time[0]) / 3600, 100 * log.soc_ref.values
    print(
        f"Simulated a cell of {curve.attrs['capacity_ah']:.4g} Ah at "
        f"{curve.attrs['temperature_c']:g} °C for {hours:.3g} h, between "
        f"{max(soc.min(), 0):.0f} and {soc.max():.0f} % SOC"
    )
    print(f"Wrote {args.out}")
