"""`socsweep inspect`."""

import argparse
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

import socsweep
from socsweep.cli.terminal import print_cell, print_scores, print_verification, read_options
from socsweep.reading.curves.ocv_table import listed_temperatures, read_ocv
from socsweep.reading.formats.columns import CURVE_ROLES
from socsweep.reading.formats.headers import NoHeaderError
from socsweep.reading.logs import read_log
from socsweep.reading.timing.gaps import counted_ah
from socsweep.store import netcdf
from socsweep.store.identity import is_verification
from socsweep.store.results import header_of, open_results
from socsweep.store.traces import dates_of

_CURVE_OPTIONS = ("columns", "units", "sheet", "decimal")


def _print_ranges(dataset: xr.Dataset) -> None:
    for name, values in dataset.data_vars.items():
        missing = int(values.isnull().sum())
        print(
            f"{name}: {float(values.min()):.6g} to {float(values.max()):.6g}"
            + (f", {missing} missing" if missing else "")
        )


def _print_notes(title: str, lines: list[str]) -> None:
    if lines:
        print("\n  ".join([f"{title}:", *lines]))


def _print_log(log: xr.Dataset) -> None:
    time_s, drawn_ah = log.time.values, counted_ah(log)
    if "files" in log.attrs:
        print(f"One battery's log, of {len(time_s)} samples from {log.attrs['files']} files")
    else:
        print(f"A log, read as {log.attrs['form']}")
        print("Columns:\n  " + log.attrs["columns"].replace("\n", "\n  "))
        print(f"Sign in the file: {log.attrs['sign']}. Below, discharge is positive.")
        print(f"Rows: {log.attrs['rows_in_file']} in the file, {len(time_s)} kept")
    if origin := log.attrs.get("time_origin"):
        print("Dates: {} to {}".format(*dates_of(origin, time_s[[0, -1]])))
    print(
        f"Duration: {time_s[-1] - time_s[0]:.3f} s, usually in steps of "
        f"{np.median(np.diff(time_s)):.4g} s"
    )
    _print_ranges(log)
    print(f"Net charge drawn: {drawn_ah[-1]:.5g} Ah")
    if log.attrs.get("steps"):
        print(f"Steps in the file: {log.attrs['steps']}")
    _print_notes("Cleaning", log.attrs["notes"].splitlines() or ["none was needed"])


def _print_curve(curve: xr.Dataset) -> None:
    print(f"An OCV-SOC curve, read as {curve.attrs['form']}")
    print(
        f"Points: {curve.sizes['soc']}, from SOC {curve.soc.values[0]:g} to "
        f"{curve.soc.values[-1]:g}"
    )
    _print_ranges(curve)
    if degrees := listed_temperatures(curve):
        print(f"Temperatures: {degrees}")
    if "capacity_ah" in curve.attrs:
        print(f"Capacity: {curve.attrs['capacity_ah']:.5g} Ah")


def _print_result(path: Path) -> None:
    file = netcdf.File(path)
    attrs = header_of(file, path)
    if "shard_index" in attrs:
        with file.reading() as shard:
            runs = shard.sizes["run"]
        print(f"Shard {attrs['shard_index']} of {attrs['shard_count']}, with {runs:,} runs")
        return
    result = open_results(path)
    if is_verification(attrs):
        print(f"A verification of {attrs['runs']:,} runs, with seed {attrs['seed']}")
        print_verification(result)
        return
    version = json.loads(attrs["package_versions"])["socsweep"]
    print(
        f"A result in format {attrs['format_version']}, from socsweep {version} with seed "
        f"{attrs['seed']}"
    )
    for dim in result.rmse.dims:
        labels = [str(value) for value in result[dim].values[:13]]
        print(
            f"{dim} ({result.sizes[dim]}): "
            f"{', '.join(labels[:12])}{', ...' if len(labels) > 12 else ''}"
        )
    print(f"Variables: {', '.join(map(str, result.data_vars))}")
    for name, lines in json.loads(attrs.get("notes", "{}")).items():
        _print_notes(f"Cleaning of {name}", lines)
    print_scores(result)


def _is_result(path: Path) -> bool:
    with suppress(Exception), path.open("rb") as file:  # read_log names whatever is wrong with it
        if file.read(4).startswith(netcdf.MARKS):
            with netcdf.reading(path) as dataset:
                return "format_version" in dataset.attrs
    return False


def _is_cell(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b'"socsweep cell"' in file.read(1 << 20)
    return False


def main(args: argparse.Namespace) -> None:
    options = read_options(args)
    if _is_result(args.file):
        _print_result(args.file)
        return
    if _is_cell(args.file):
        print_cell(socsweep.read_cell(args.file))
        return
    try:
        _print_log(read_log(args.file, **options))
    except NoHeaderError as no_log:
        if {*options.get("columns", ()), *options.get("units", ())} - set(CURVE_ROLES):
            raise
        try:
            _print_curve(
                read_ocv(
                    args.file, **{key: options[key] for key in _CURVE_OPTIONS if key in options}
                )
            )
        except NoHeaderError:
            raise no_log from None
