"""A report as one self-contained HTML page."""

import base64
import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import jinja2
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from socsweep.analysis.report.answers import sweep_report
from socsweep.analysis.report.layout import Picture, Report
from socsweep.store.jobs.gather import Variant


def png_base64(figure: Figure, dpi: int) -> str:
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(png := io.BytesIO())  # savefig would draw it twice
    return base64.b64encode(png.getvalue()).decode()


def _drawn(picture: Picture) -> str:
    figure = Figure(figsize=(5.6, 3.6), layout="constrained")
    picture.draw(ax=figure.subplots())
    return png_base64(figure, 150)


def rendered(package: str, **values: object) -> str:
    """Fill in a package's page.html, which may include our head.html. All text is escaped."""
    loaders = [jinja2.PackageLoader(name, ".") for name in (package, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("page.html").render(values)


def is_our_page(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b": socsweep report</title>" in file.read(4096)
    return False


def as_html(report: Report) -> str:
    return rendered(__package__, drawn=_drawn, **report._asdict())


def report_html(
    subject: xr.Dataset | Sequence[Variant],
    title: str,
    limit: float,
    quantile: float | None = None,
    metric: str = "rmse",
) -> str:
    """Return the page about a sweep. The arguments are those of `sweep_report`."""
    return as_html(sweep_report(subject, title, limit, quantile, metric))
