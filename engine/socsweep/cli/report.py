"""`socsweep report`."""

import argparse

from socsweep.analysis.report import report_html
from socsweep.cli.terminal import check_output
from socsweep.errors import SocsweepError
from socsweep.files import replacing
from socsweep.sweep.results import open_results


def main(args: argparse.Namespace) -> None:
    if not 0 < args.limit < 1:
        raise SocsweepError(
            f"--limit is a fraction, such as 0.05 for 5 points, not {args.limit:g}."
        )
    result = open_results(args.file)
    output = args.out or args.file.with_suffix(".html")
    check_output(output, [args.file], overwrite=args.overwrite)
    page = report_html(result, args.file.stem, args.limit)
    with replacing(output) as temporary:
        temporary.write_text(page, encoding="utf-8")
    print(f"Report: {output}")
