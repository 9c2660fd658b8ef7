"""`socsweep estimate`."""

import argparse
from pathlib import Path
from typing import Any

import xarray as xr
from omegaconf import OmegaConf

from socsweep.cli.terminal import PICTURES, check_outputs, read_options
from socsweep.errors import SocsweepError, naming, warn
from socsweep.estimators.registry import NAMES
from socsweep.files import replacing
from socsweep.reading.logs import read_log
from socsweep.runs.settings import definition_of
from socsweep.runs.single import estimate
from socsweep.store import netcdf
from socsweep.store.metrics import OK
from socsweep.sweep.config.compose import hydra_errors, plain_tree
from socsweep.sweep.config.yaml_limits import check_yaml

_OWN_ARGUMENTS = ("log", "ocv", "capacity_ah", "soc0", "estimator", "details", "preset")
_FLAGS = ("estimator", "preset", "soc0_std", "capacity_std", "smooth")


def _built_in(name: str, path: Path) -> str:
    """A settings file alone never makes code run."""
    if name not in NAMES:
        raise SocsweepError(f"{path} is for {name}. Name that class with --estimator FILE.{name}.")
    return name


def _tuned(path: Path, estimator: str | None) -> dict[str, Any]:
    with naming(str(path)), hydra_errors():
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        check_yaml(text)
        tree = plain_tree(OmegaConf.create(text))  # type: ignore[arg-type]
    settings = tree.get("settings") if isinstance(tree, dict) else None
    if not isinstance(settings, dict) or not all(
        isinstance(values, dict) for values in settings.values()
    ):
        raise SocsweepError(
            f"{path} has no `settings` by estimator, as `socsweep tune` writes them."
        )
    only = next(iter(settings)) if len(settings) == 1 else None
    name = estimator.rpartition(".")[2] if estimator else only
    if name not in settings:
        raise SocsweepError(
            f"{path} has settings for {', '.join(settings)}. Choose one with --estimator."
        )
    return {**settings[name], "estimator": estimator or _built_in(str(name), path)}


def _choices(args: argparse.Namespace) -> dict[str, Any]:
    """Return the estimator and its settings, as arguments of `estimate`."""
    chosen = _tuned(args.settings, args.estimator) if args.settings else {}
    if "arls_p0" in chosen and "arls_filter_s" not in chosen and not args.preset:
        warn(
            f"{args.settings} has no arls_filter_s, so the preset `textbook` fills that in. If "
            "`tune` wrote the file, add --preset cautious for the numbers that it was tuned for"
        )
    for name, value in args.set or ():
        if name in _OWN_ARGUMENTS:
            raise SocsweepError(
                f"--set is for an estimator's settings, and {name} has a flag of its own."
            )
        chosen[name] = None if value == "null" else value
    flags = {name: getattr(args, name) for name in _FLAGS}
    return chosen | {name: value for name, value in flags.items() if value is not None}


def _write(trace: xr.Dataset, path: Path) -> None:
    with replacing(path) as temporary:
        if path.suffix.lower() == ".nc":
            netcdf.save(trace, temporary)
            return
        columns = {
            f"{name}_{number}": trace[name].sel(filter=number, drop=True)
            for name in trace.data_vars
            if "filter" in trace[name].dims
            for number in trace["filter"].values
        }
        if "smoothed" in trace.attrs:
            columns["is_causal"] = xr.zeros_like(trace.soc, int)
        flat = trace.drop_dims("filter", errors="ignore").assign(columns)
        flat.rename(time="time_s").to_dataframe().to_csv(temporary)


def _plot(trace: xr.Dataset, path: Path) -> None:
    from matplotlib.figure import Figure

    from socsweep.analysis.plots import tracks

    figure = Figure(figsize=(7, 4), layout="constrained")
    tracks(trace, ax=figure.subplots())
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)


def _print_summary(trace: xr.Dataset) -> None:
    last, scores = trace.isel(time=-1), trace.attrs
    smoothed = f" ({scores['smoothed']})" if "smoothed" in scores else ""
    print(f"{scores['estimator']}{smoothed} on {trace.sizes['time']:,} samples")
    band = f" ± {200 * float(last.soc_std):.1f} (two standard deviations)"
    print(f"Final SOC: {100 * float(last.soc):.1f} %{band if last.soc_std.notnull() else ''}")
    if "soh" in trace:
        soh, given_ah = float(last.soh), scores["capacity_ah"]
        print(
            f"Capacity: {soh * given_ah:.4g} Ah, or {100 * soh:.1f} % ± "
            f"{200 * float(last.soh_std):.1f} of the given {given_ah:.4g} Ah"
        )
    if "rmse" in scores:
        rmse, largest, final = (100 * scores[name] for name in ("rmse", "max_error", "final_error"))
        print(
            f"Error against the reference, in points: RMSE {rmse:.2f}, largest {largest:.2f}, "
            f"final {final:+.2f}"
        )


def main(args: argparse.Namespace) -> None:
    choices = _choices(args)
    code = getattr(definition_of(choices.get("estimator", "socbank"), "estimator"), "files", ())
    inputs = [args.log, args.ocv, *filter(None, [args.settings]), *code]
    outputs = [(args.out, (".csv", ".nc")), (args.plot, PICTURES)]
    check_outputs(outputs, inputs, overwrite=args.overwrite)
    log = read_log(args.log, **read_options(args))
    trace = estimate(
        log, args.ocv, capacity_ah=args.capacity_ah, soc0=args.soc0, details=args.details, **choices
    )
    if trace.attrs["status"] != OK:
        raise SocsweepError("the estimator diverged, so nothing was written.")
    _print_summary(trace)
    for path, write in ((args.out, _write), (args.plot, _plot)):
        if path is not None:
            write(trace, path)
            print(f"Wrote {path}")
