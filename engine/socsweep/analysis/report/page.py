"""A report as one self-contained HTML page."""

import base64
import io
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from socsweep.analysis.report.answers import sweep_report
from socsweep.analysis.report.layout import Picture, Report
from socsweep.store.jobs.gather import Variant


def _png_base64(picture: Picture) -> str:
    figure, png = Figure(figsize=(5.6, 3.6), layout="constrained"), io.BytesIO()
    picture.draw(ax=figure.subplots())
    figure.savefig(png, format="png", dpi=150)
    return base64.b64encode(png.getvalue()).decode()


def is_our_page(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b": socsweep report</title>" in file.read(4096)
    return False


def as_html(report: Report) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["png_base64"] = _png_base64
    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(report._asdict())


def report_html(
    subject: xr.Dataset | Sequence[Variant],
    title: str,
    limit: float,
    quantile: float | None = None,
    metric: str = "rmse",
) -> str:
    """Return the page about a sweep. The arguments are those of `sweep_report`."""
    return as_html(sweep_report(subject, title, limit, quantile, metric))
