"""Parse the command line. Each command is imported only when it is chosen."""

import argparse
import atexit
import gc
import os
import signal
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from socsweep import SocsweepError, __version__
from socsweep.cli.terminal import show_warnings_plainly, spelt_out

_HYDRA_COMMANDS = {
    "run": "run a sweep; `socsweep run --help` lists its keys",
    "tune": "find the best settings for your logs; it takes the keys of run",
}


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (this one never raises)


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return key.strip(), value


def _whole_numbers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list like 5,7") from None


def _add_output(parser: argparse.ArgumentParser, what: str, *, required: bool = False) -> None:
    parser.add_argument("--out", type=_path, required=required, help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")


def _add_read_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("about a log").add_argument
    add("--series", type=int, metavar="N", help="the cells in series, which divide the voltage")
    add("--timezone", metavar="ZONE", help="of a local clock, such as Europe/Berlin")
    add("--gaps", choices=("rest", "hold"), help="what the current did in a gap (rest)")
    add = parser.add_argument_group("to override a guess about a log").add_argument
    add("--lag", type=int, metavar="N", help="the samples by which the voltage is late")
    add(
        "--columns",
        type=_pair,
        action="append",
        metavar="ROLE=LABEL",
        help="such as current=I_batt; repeatable",
    )
    add(
        "--units",
        type=_pair,
        action="append",
        metavar="ROLE=UNIT",
        help="such as current=mA; repeatable",
    )
    add(
        "--sign", choices=("discharge", "charge"), help="the direction that is positive in the file"
    )
    add("--sheet", help="a workbook's sheet, or a MATLAB struct")
    add("--steps", type=_whole_numbers, metavar="N[,N]", help="keep only these steps")
    add("--encoding", help="such as gbk")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    add("--date-format", metavar="FORMAT", help="as for strptime")
    add(
        "--backwards", choices=("drop", "sort", "join"), help="what to do where time runs backwards"
    )


def _add_estimate(commands: Any) -> None:
    parser = commands.add_parser(
        "estimate",
        help="estimate the SOC along one log",
        description="Estimate the state of charge (SOC) along one log.",
    )
    parser.add_argument("log", type=_path)
    parser.add_argument(
        "--ocv", type=_path, required=True, help="the table of open-circuit voltage against SOC"
    )
    parser.add_argument("--capacity-ah", type=float, help="needed unless the table states it")
    parser.add_argument(
        "--soc0", type=float, required=True, help="your guess of the first SOC, from 0 to 1"
    )
    parser.add_argument(
        "--soc0-std", type=float, metavar="STD", help="how well you know that, such as 0.005"
    )
    parser.add_argument(
        "--capacity-std",
        type=float,
        metavar="STD",
        help="how well you know the capacity, as a share of it; socbank then estimates it",
    )
    parser.add_argument(
        "--smooth",
        action="store_true",
        default=None,
        help="socbank uses the whole log for every sample, which is not causal",
    )
    parser.add_argument(
        "--estimator",
        help="socbank (the default), coulomb, or a Kalman filter: ekf (extended), "
        "ukf (unscented), bias_ekf (ekf with a curve offset) or ammkf (adaptive multi-model); "
        "or FILE.CLASS for your own",
    )
    parser.add_argument(
        "--preset",
        choices=("textbook", "cautious", "paper"),
        help="the Kalman filters' settings (textbook, whose other name is paper)",
    )
    parser.add_argument(
        "--settings", type=_path, metavar="FILE", help="a file from `socsweep tune`"
    )
    parser.add_argument(
        "--set", type=_pair, action="append", metavar="NAME=VALUE", help="one setting; repeatable"
    )
    parser.add_argument(
        "--details", action="store_true", help="also write the estimator's inner variables"
    )
    parser.add_argument(
        "--plot", type=_path, metavar="FILE", help="a .png, .pdf or .svg to draw the track in"
    )
    _add_output(parser, "a .csv or .nc file")
    _add_read_options(parser)


def _add_fit(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="fit a cell to logs, for sweeps and `simulate`",
        description="Fit a cell to a curve and some logs: drives, pulse tests or field logs.",
    )
    add = parser.add_argument
    add("logs", type=_path, nargs="*", metavar="LOG")
    add("--ocv", type=_path, help="the table of open-circuit voltage against SOC")
    add("--capacity-ah", type=float, help="needed unless the table states it")
    add(
        "--soc0",
        type=float,
        action="append",
        help="the first SOC of logs with no reference; once, or once for each log. "
        "Without it, their SOC is estimated",
    )
    add(
        "--temperatures-c",
        type=float,
        nargs="+",
        metavar="T",
        help="for each log, in place of the logged ones; with --physics, those to test at",
    )
    add(
        "--physics",
        metavar="SET",
        help="in place of logs: a BPX file or a PyBaMM parameter set, which PyBaMM then tests",
    )
    add("--plot", type=_path, metavar="FILE", help="a .png, .pdf or .svg to draw the fit in")
    add("--curve-out", type=_path, metavar="FILE", help="a .csv file for the corrected curve")
    _add_output(parser, "the cell, as a .json file", required=True)
    _add_read_options(parser)


def _add_simulate(commands: Any) -> None:
    parser = commands.add_parser(
        "simulate",
        help="write the log of a simulated cell",
        description="Write the log of a simulated cell, as a tester would: with charge positive.",
    )
    add = parser.add_argument
    add("--cell", default="lfp", help="lfp (the default), a123_18650, thevenin, or a file from fit")
    add(
        "--load",
        default="dst",
        help="dst (the default), urban, highway, discharge, charge, solar, slow_test, "
        "or a log whose current to take",
    )
    add("--model", choices=("full", "thevenin"), default="full", help="as data.model (full)")
    add("--temperature-c", type=float, help="25, or a fitted cell's own nearest that")
    add("--age", type=float, default=0.0, help="from 0 (new) to 1 (the end of life)")
    add("--capacity-ah", type=float, help="when new; by default the cell's own")
    add(
        "--voltage-noise-mv",
        type=float,
        default=0.0,
        help="the standard deviation of white noise (0)",
    )
    add("--seed", type=int, default=0, help="of that noise (0)")
    _add_output(parser, "the log, as a .csv file", required=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="socsweep",
        description="Sweep state-of-charge (SOC) estimators for lithium iron phosphate cells.",
    )
    parser.add_argument("--version", action="version", version=f"socsweep {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _HYDRA_COMMANDS.items():
        commands.add_parser(name, help=summary)
    merge = commands.add_parser("merge", help="join the shards of a sweep")
    merge.add_argument("shards", type=_path, nargs="+")
    _add_output(merge, "the result file", required=True)
    report = commands.add_parser("report", help="write a web page about a result or a multirun")
    report.add_argument("file", type=_path, metavar="FILE_OR_FOLDER")
    report.add_argument(
        "--limit",
        type=float,
        default=0.05,
        help="the error, as a fraction, that counts as too large (0.05)",
    )
    report.add_argument(
        "--quantile",
        type=float,
        help="judge the runs by this quantile, such as 0.95, not their mean",
    )
    report.add_argument(
        "--metric",
        choices=("rmse", "settled_max_error"),
        default="rmse",
        help="a run's error: its root mean square (rmse), or the largest after the settling time",
    )
    _add_output(report, "the page; by default the result's name with .html")
    _add_estimate(commands)
    _add_fit(commands)
    _add_simulate(commands)
    ocv = commands.add_parser(
        "ocv", help="make a table of open-circuit voltage (OCV) from slow tests"
    )
    ocv.add_argument("tests", type=_path, nargs="+")
    ocv.add_argument(
        "--temperatures-c",
        type=float,
        nargs="+",
        metavar="T",
        help="one for each test, for curves at several temperatures; by default as they are logged",
    )
    _add_output(ocv, "the table, as a .csv file", required=True)
    _add_read_options(ocv)
    inspect = commands.add_parser(
        "inspect", help="show what is understood of a log, curve, cell or result"
    )
    inspect.add_argument("file", type=_path)
    _add_read_options(inspect)
    return parser


def _dispatch(words: list[str]) -> None:
    if words and words[0] in _HYDRA_COMMANDS:
        import_module("socsweep.cli.hydra_app").launch(words[0], words[1:])
    else:
        args = _parser().parse_args(words)
        import_module(f"socsweep.cli.commands.{args.command}").main(args)


def main() -> None:
    command = "".join(sys.argv[1:2])
    show_warnings_plainly(command)
    gc.set_threshold(50_000)  # compiling makes many objects
    atexit.register(gc.freeze)  # the last search for garbage would take a second
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as cleanly as on Ctrl-C
    try:
        _dispatch(sys.argv[1:])
        sys.stdout.flush()
    except SocsweepError as error:
        sys.exit(f"error: {spelt_out(error, command)}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit("error: the pipe was closed before all was printed. Finished work is saved.")
    except (OSError, MemoryError) as error:
        sys.exit(f"error: {str(error) or 'out of memory'}")
