"""One self-contained HTML page about a result, or about the variants of a multirun."""

import base64
import io
import json
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from socsweep.analysis.findings import caveats, failures
from socsweep.analysis.labels import listed, settled_name
from socsweep.analysis.report import provenance
from socsweep.analysis.report.answers import answers
from socsweep.analysis.report.layout import Picture, Table, points
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.sections import ranking
from socsweep.analysis.selection import independent_runs, is_noisy, smoothing
from socsweep.errors import SocsweepError
from socsweep.store.jobs.gather import Variant
from socsweep.store.metrics import DIVERGED, OK
from socsweep.sweep.plan import computed_runs

_MOST_VARIANTS = 6  # that get more than a row of the table


def _png_base64(picture: Picture) -> str:
    figure, png = Figure(figsize=(5.6, 3.6), layout="constrained"), io.BytesIO()
    picture.draw(ax=figure.subplots())
    figure.savefig(png, format="png", dpi=150)
    return base64.b64encode(png.getvalue()).decode()


def _scores(result: xr.Dataset) -> xr.Dataset:
    """Leave out the trajectories, and the replicates that are only copies."""
    result = result.drop_dims("step", errors="ignore")
    result = result.assign_coords(result.coords.to_dataset().compute().coords)
    return result if is_noisy(result) else result.isel(replicate=[0])


def _metric_name(jobs: Sequence[xr.Dataset], metric: str) -> str:
    if metric == "rmse":
        return "RMSE"
    for job in jobs:
        if metric not in job:
            raise SocsweepError(f"this result is too old to have {metric}. Run the sweep again.")
        if (job[metric].isnull() & (job.status == OK)).any():
            raise SocsweepError(
                f"some runs end before settling_time_s, so they have no {metric}. Run the sweep "
                "again with a shorter one."
            )
    names = {settled_name(job) for job in jobs}
    return names.pop() if len(names) == 1 else "largest error after settling"


def _part(variant: Variant, need: Requirement) -> dict[str, Any]:
    result, first = variant.result, variant.jobs[0]
    extrapolated = json.loads(first.attrs.get("extrapolated", "[]"))
    return {
        "name": variant.name,
        "set_up": provenance.set_up(result),
        "alerts": [*failures(result), *caveats(result, need.limit), *extrapolated],
        **answers(variant, need)._asdict(),
        **provenance.record(variant),
    }


def _comparison(variants: Sequence[Variant], need: Requirement) -> dict[str, Any]:
    """Return the table of a multirun's variants, and the best entry in it."""
    each = [ranking.overall(independent_runs(variant.result), need) for variant in variants]
    scores = xr.concat([means.reset_coords(drop=True) for means in each], "variant", join="outer")
    rows = [
        [
            ", ".join(filter(None, [variant.name, smoothing(variant.result)])),
            *map(need.entry, row),
            "yes" if (variant.result.status == DIVERGED).any() else "no",
        ]
        for variant, row in zip(variants, scores.values, strict=True)
    ]
    row, column = np.unravel_index(scores.fillna(np.inf).values.argmin(), scores.shape)
    verdict = (
        f"The lowest {need} is {points(scores.values[row, column])} points, of "
        f"{scores.estimator.values[column]} with {rows[row][0]}."
    )
    table = Table([need.title, *scores.estimator.values, "Failed runs"], rows)
    return {"table": table, "verdict": verdict * bool(scores.notnull().any())}


def report_html(
    subject: xr.Dataset | Sequence[Variant],
    title: str,
    limit: float,
    quantile: float | None = None,
    metric: str = "rmse",
) -> str:
    """Return the page. `limit` is on the mean of `metric` or on its `quantile`, as a fraction."""
    given = [Variant("", subject, [subject])] if isinstance(subject, xr.Dataset) else subject
    variants = [
        Variant(name, _scores(whole), [*map(_scores, its_jobs)]) for name, whole, its_jobs in given
    ]
    jobs = [job for variant in variants for job in variant.jobs]
    need = Requirement(limit, quantile, metric, _metric_name(jobs, metric))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["png_base64"] = _png_base64
    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(
        title=title,
        source=listed(dict.fromkeys(job.attrs["source"] for job in jobs)),
        runs=sum(map(computed_runs, jobs)),
        jobs=len(jobs),
        glossary=provenance.glossary(dict.fromkeys(n for j in jobs for n in j.estimator.values)),
        comparison=_comparison(variants, need) if len(variants) > 1 else None,
        parts=[_part(variant, need) for variant in variants[:_MOST_VARIANTS]],
    )
