"""One self-contained HTML page about a result, or about the variants of a multirun."""

import base64
import io
import json
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
import yaml
from matplotlib.figure import Figure

from socsweep.analysis import sections
from socsweep.analysis.findings import alerts, findings, indices_of, ranked, score_table
from socsweep.analysis.labels import label, shown
from socsweep.analysis.population import cell_or_sensors
from socsweep.analysis.scope import NEGLIGIBLE, counted, listed, random_unit, scope
from socsweep.analysis.scorecard import left_out_cases, scorecard
from socsweep.analysis.selection import is_noisy, recorded_config, shown_name, smoothing
from socsweep.analysis.statistics import exceedance, summarise
from socsweep.store.gather import Variant
from socsweep.sweep.plan import computed_runs
from socsweep.sweep.replay import recorded_cells

_MOST_VARIANTS = 6  # that get more than a row of the table
_ESTIMATORS = {
    "coulomb": "counts charge",
    "ekf": "is an extended Kalman filter",
    "ukf": "is an unscented Kalman filter",
    "bias_ekf": "is an extended Kalman filter that also estimates the curve's offset",
    "ammkf": "is the adaptive multi-model Kalman filter, in which n filters compete over "
    "intervals of L samples",
    "socbank": "is a bank of hypotheses over the SOC",
}
_CELLS = {
    "lfp": "The cell is lithium iron phosphate (LFP), with hysteresis and two time constants. The "
    "Kalman filters' model has no hysteresis and one time constant, which is an error of its own.",
    "thevenin": "The cell is the Kalman filters' own model.",
}


def _png_base64(picture: sections.Picture) -> str:
    figure, png = Figure(figsize=(5.6, 3.8), layout="constrained"), io.BytesIO()
    picture.draw(ax=figure.subplots())
    figure.savefig(png, format="png", dpi=150)
    return base64.b64encode(png.getvalue()).decode()


def _number(value: float, digits: int = 2) -> str:
    return "–" if np.isnan(value) else f"{100 * max(value, 0):.{digits}f}"


def _with_interval(row: xr.Dataset, name: str, digits: int, unit: str | None) -> str:
    value, low, high = (
        _number(float(row[name + suffix]), digits) for suffix in ("", "_low", "_high")
    )
    return f"{value} ({low} to {high})" if unit and low != "–" else value


def _rows(result: xr.Dataset, table: pd.DataFrame, limit: float) -> list[list[str]]:
    unit = random_unit(result)
    summary, over = summarise(result, across=unit), exceedance(result, limit, across=unit)
    return [
        [
            shown_name(result, name),
            _with_interval(summary.sel(estimator=name), "mean", 2, unit),
            *(_number(value) for value in summary.value.sel(estimator=name).values),
            _number(table["worst RMSE"][name] / 100),
            _with_interval(over.sel(estimator=name), "chance", 1, unit),
            f"{100 * table.failed[name] * len(table) / result.rmse.size:.3g}",
        ]
        for name in [*ranked(table), *table.index[table["mean RMSE"].isna()]]
    ]


def _about_intervals(result: xr.Dataset) -> str:
    unit = random_unit(result)
    if unit is None:
        return "With under three scenarios there are no intervals: other loads may differ widely."
    beyond = "another cell" if unit == "scenario" else "other loads, or another cell"
    return (
        f"Brackets hold 95 % confidence intervals, which take the {counted(result, unit)} for a "
        f"random draw. They say nothing of {beyond}."
    )


def _about_the_cell(result: xr.Dataset, data: dict[str, Any]) -> list[str]:
    name, is_thevenin = data.get("cell", "lfp"), data.get("model") == "thevenin"
    varied = {
        *result.coords,
        *(key for key, value in recorded_config(result)["conditions"].items() if value is not None),
    }
    if name in _CELLS:
        sentences, given = [_CELLS["thevenin" if is_thevenin else name]], "of a new cell at 25 °C"
    else:
        notes = cell.notes if (cell := recorded_cells(result).get(name)) else []
        model = ", reduced to the Kalman filters' own model" if is_thevenin else ""
        sentences = [f"The cell is {Path(name).name}, which was fitted to logs{model}.", *notes]
        given = "that the fit was given"
    if "cell_temperature_c" in varied or "cell_age" in varied:
        runs = "Its temperature or age is set for each run"
    elif data["temperatures_c"] != [25] or any(data["ages"]) or name not in _CELLS:
        degrees = listed(f"{value:g}" for value in data["temperatures_c"])
        runs = f"It runs at {degrees} °C{', aged' if any(data['ages']) else ''}"
    else:
        return sentences
    error = f"{runs}, but estimators get the curve {given}. Any shift comes on top of that error."
    return sentences if data["right_curve"] else [*sentences, error]


def _setting(result: xr.Dataset) -> list[str]:
    """Say what the estimators were up against before any disturbance, and how they were set."""
    config = recorded_config(result)
    data, settings = config["data"], config["settings"]
    sentences = ["Any error of the given curve is in every run, before any shift."]
    if data["kind"] == "simulated":
        sentences = _about_the_cell(result, data)
    if {"ekf", "ukf", "bias_ekf", "ammkf"} & set(settings):
        preset = config.get("preset", "cautious")
        sentences.append(f"The Kalman filters' settings start from the preset “{preset}”.")
    if "ammkf" in settings and not settings["ammkf"]["causal"]:
        sentences.append("ammkf reports each interval's winner, which looks up to L samples ahead.")
    return sentences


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


def _card(result: xr.Dataset) -> dict[str, Any]:
    card, left_out = scorecard(result), left_out_cases(result)
    rows = [
        (
            case,
            [
                (
                    "failed" if np.isnan(value) else f"{value:.1f}",
                    value - row.min() < 100 * NEGLIGIBLE,
                )
                for value in row
            ],
        )
        for case, row in card.iterrows()
    ]
    logs = result.isel(scenario=result.case.values == result.case.values[0])
    note = scope(logs, [], hold=()).note
    if left_out:
        note += f" These cases need a simulated cell, and were left out: {listed(left_out)}."
    return {"columns": [shown_name(result, name) for name in card], "rows": rows, "note": note}


def _analysis(variant: Variant, table: pd.DataFrame, limit: float) -> dict[str, Any]:
    result, names = variant.result, ranked(table)
    indices, answers, rest = indices_of(result), [], []
    if names:
        answers = [*sections.questions(result, limit), *sections.rivalry(result)]
        if verdict := cell_or_sensors(result, indices):
            answers = [verdict, *(answer for answer in answers if answer.sentences)]
        rest = [
            sections.overview(result, variant.jobs, names),
            sections.each_estimator(result, names, indices),
        ]
    return {
        "answers": answers,
        "findings": findings(result, table, indices),
        "rows": _rows(result, table, limit),
        "intervals": _about_intervals(result),
        "rest": [section for section in rest if section.pictures],
    }


def _part(variant: Variant, table: pd.DataFrame, limit: float) -> dict[str, Any]:
    result, first = variant.result, variant.jobs[0]
    return {
        "name": variant.name,
        "setting": _setting(result),
        "alerts": [*json.loads(first.attrs.get("extrapolated", "[]")), *alerts(result, table)],
        **(
            {"card": _card(result)} if "case" in result.coords else _analysis(variant, table, limit)
        ),
        "dimensions": _dimensions(result),
        "versions": json.loads(first.attrs["package_versions"]),
        "notes": json.loads(first.attrs.get("notes", "{}")),
        "hashes": json.loads(first.attrs["input_hashes"]),
        "jobs": [" ".join(json.loads(job.attrs["overrides"])) for job in variant.jobs],
        "config": yaml.safe_dump(recorded_config(first), sort_keys=False, allow_unicode=True),
    }


def _scores(result: xr.Dataset) -> xr.Dataset:
    """Leave out the trajectories, and the replicates that are only copies."""
    result = result.drop_dims("step", errors="ignore")
    return result if is_noisy(result) else result.isel(replicate=[0])


def report_html(subject: xr.Dataset | Sequence[Variant], title: str, limit: float) -> str:
    """Return the page. `limit` is the RMSE, as a fraction, that counts as too large."""
    given = [Variant("", subject, [subject])] if isinstance(subject, xr.Dataset) else subject
    variants = [Variant(name, _scores(whole), [*map(_scores, own)]) for name, whole, own in given]
    jobs = [job for variant in variants for job in variant.jobs]
    tables = [score_table(variant.result) for variant in variants]
    means = pd.DataFrame([table["mean RMSE"] for table in tables])
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["png_base64"] = _png_base64
    source = (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(
        title=title,
        source=listed(dict.fromkeys(job.attrs["source"] for job in jobs)),
        runs=sum(map(computed_runs, jobs)),
        jobs=len(jobs),
        limit=100 * limit,
        estimators={name: _ESTIMATORS.get(name, "is a user's class") for name in means.columns},
        variants=[
            [
                ", ".join(filter(None, [variant.name, smoothing(variant.result)])),
                *(_number(mean / 100) for mean in row),
                "yes" if table.failed.any() else "no",
            ]
            for variant, table, row in zip(variants, tables, means.values, strict=True)
        ],
        parts=[
            _part(*pair, limit) for pair in zip(variants[:_MOST_VARIANTS], tables, strict=False)
        ],
    )
