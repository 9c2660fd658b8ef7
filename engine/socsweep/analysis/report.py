"""One self-contained HTML page about a result."""

import base64
import io
import json
from collections.abc import Callable, Iterator
from functools import partial
from importlib import resources
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
import yaml
from matplotlib.figure import Figure

from socsweep.analysis import plots
from socsweep.analysis.findings import (
    describe_run,
    findings,
    indices_of,
    ranked,
    score_table,
    varied_axes,
)
from socsweep.analysis.labels import label, shown
from socsweep.analysis.selection import recorded_config, worst_run
from socsweep.analysis.statistics import exceedance, summarise
from socsweep.errors import SocsweepError, warn
from socsweep.sweep.single import replay


class Picture(NamedTuple):
    caption: str
    png_base64: str


def _picture(caption: str, draw: Callable[..., object]) -> Picture:
    figure, png = Figure(figsize=(5.6, 3.8), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(png, format="png", dpi=150)
    return Picture(caption, base64.b64encode(png.getvalue()).decode())


def _overview(result: xr.Dataset) -> Iterator[Picture]:
    yield _picture("The RMSE of every run.", partial(plots.distributions, result))
    if result.sizes["scenario"] > 1:
        yield _picture("By scenario.", partial(plots.error_map, result, "estimator", "scenario"))
    config, axes = recorded_config(result), varied_axes(result)
    mapped = ["interval_length", "filter_count"]
    if not (set(mapped) <= set(axes) and "ammkf" in result.estimator):
        mapped = []
    for axis in [*(name for name in config["grid"] if name in axes), *config["design"]["factors"]]:
        if axis not in mapped:
            yield _picture(
                f"{label(axis).name}, with the mean over all else.",
                partial(plots.error_curves, result, axis),
            )
    if mapped:
        yield _picture("ammkf: L against n.", partial(plots.interval_map, result))


def _by_estimator(
    result: xr.Dataset, names: list[str], indices: xr.Dataset | None
) -> Iterator[Picture]:
    axes = [axis for axis in varied_axes(result) if axis not in ("scenario", "sample", "replicate")]
    axes = [axis for axis in axes if axis not in ("interval_length", "filter_count")][-2:]
    for name in names:
        own = result.sel(estimator=name)
        if len(axes) == 2:
            yield _picture(f"{name}: error map.", partial(plots.error_map, own, *reversed(axes)))
        if indices is not None and indices.total.sel(estimator=name).notnull().all():
            yield _picture(
                f"{name}: Sobol indices.",
                partial(plots.sensitivity_bars, indices.sel(estimator=name)),
            )


def _worst_track(result: xr.Dataset, name: str) -> Iterator[Picture]:
    run = worst_run(result.sel(estimator=name))
    try:
        trace = replay(run)
    except SocsweepError as error:
        warn(f"the report has no track, as the worst run cannot be replayed: {error}")
        return
    yield _picture(
        f"The worst run of {name}, replayed. {describe_run(run)}.", partial(plots.tracks, trace)
    )


def _number(value: float, digits: int = 2) -> str:
    return "–" if np.isnan(value) else f"{100 * value:.{digits}f}"


def _with_interval(row: xr.Dataset, name: str, digits: int) -> str:
    value, low, high = (
        _number(float(row[name + suffix]), digits) for suffix in ("", "_low", "_high")
    )
    return value if low == "–" else f"{value} ({low} to {high})"


def _rows(result: xr.Dataset, table: pd.DataFrame, limit: float) -> tuple[list[list[str]], str]:
    summary, over = summarise(result), exceedance(result, limit)
    rows = []
    for name in [*ranked(table), *table.index[table["mean RMSE"].isna()]]:
        own = summary.sel(estimator=name)
        quantiles = [_number(value) for value in own.value.values]
        chance = _with_interval(over.sel(estimator=name), "chance", 1)
        worst = _number(table["worst RMSE"][name] / 100)
        rows.append(
            [
                name,
                _with_interval(own, "mean", 2),
                *quantiles,
                worst,
                chance,
                f"{table.failed[name]:,}",
            ]
        )
    return rows, summary.attrs["across"]


def _dimensions(result: xr.Dataset) -> dict[str, str]:
    described = {}
    for dim in map(str, result.rmse.dims):
        values = [shown(dim, value) for value in result[dim].values[:1000].tolist()]
        listed = ", ".join(values[:20]) + (
            f", … ({result.sizes[dim]:,} in all)" if len(values) > 20 else ""
        )
        described[str(label(dim))] = (
            f"{result.sizes[dim]:,}" if dim in ("sample", "replicate") else listed
        )
    return described


def report_html(result: xr.Dataset, title: str, limit: float) -> str:
    """Return the page. `limit` is the RMSE, as a fraction, that counts as too large."""
    result = result.drop_dims("step", errors="ignore")
    table, indices = score_table(result), indices_of(result)
    names = ranked(table)
    rows, across = _rows(result, table, limit)
    source = (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(source)
        .render(
            title=title,
            source=result.attrs["source"],
            runs=result.rmse.size,
            findings=findings(result, table, indices, limit),
            rows=rows,
            across=across,
            limit=100 * limit,
            overview=[*_overview(result), *_worst_track(result, names[0])] if names else [],
            by_estimator=list(_by_estimator(result, names, indices)),
            dimensions=_dimensions(result),
            versions=json.loads(result.attrs["package_versions"]),
            hashes=json.loads(result.attrs["input_hashes"]),
            config=yaml.safe_dump(recorded_config(result), sort_keys=False, allow_unicode=True),
        )
    )
