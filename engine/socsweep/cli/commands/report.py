"""`socsweep report`."""

import argparse
from typing import Any

from socsweep.analysis.report import report_html
from socsweep.cli.terminal import check_output
from socsweep.errors import SocsweepError
from socsweep.files import replacing
from socsweep.store.jobs.gather import gather_variants
from socsweep.store.jobs.multirun import RECORD
from socsweep.store.results import open_results


def main(args: argparse.Namespace) -> None:
    if not 0 < args.limit < 1:
        raise SocsweepError(
            f"--limit is a fraction, such as 0.05 for 5 points, not {args.limit:g}."
        )
    if args.quantile is not None and not 0 < args.quantile <= 1:
        raise SocsweepError(f"--quantile is a fraction, such as 0.95, not {args.quantile:g}.")
    source = args.file
    if source.is_dir():
        subject: Any = gather_variants(source)
        source = source.resolve() if source.name in ("", "..") else source
        title, inputs = source.name, [*source.rglob("*.nc"), *source.rglob(RECORD)]
    else:
        subject, title, inputs = open_results(source), source.stem, [source]
    output = args.out or source.parent / f"{title}.html"
    check_output(output, inputs, overwrite=args.overwrite)
    page = report_html(subject, title, args.limit, args.quantile, args.metric)
    with replacing(output) as temporary:
        temporary.write_text(page, encoding="utf-8")
    print(f"Report: {output}")
