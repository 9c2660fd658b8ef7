"""`socsweep report`."""

import argparse
from pathlib import Path
from typing import Any

import xarray as xr

from socsweep.analysis.report import FORMATS, as_html, sign_off, sweep_report
from socsweep.analysis.report.layout import Report
from socsweep.cli.terminal import check_outputs
from socsweep.errors import SocsweepError
from socsweep.files import replacing
from socsweep.store.identity import is_verification
from socsweep.store.jobs.gather import gather_variants
from socsweep.store.jobs.multirun import RECORD
from socsweep.store.results import open_results

_PAGES = (".html", ".htm")
_LIMIT = 0.05


def _report(args: argparse.Namespace, subject: Any, title: str, output: Path) -> Report:
    if isinstance(subject, xr.Dataset) and is_verification(subject.attrs):
        if (args.limit, args.quantile, args.metric) != (None, None, None):
            raise SocsweepError(
                "a verification has its own requirement, so it takes no --limit, --quantile or "
                "--metric. For another requirement, run `socsweep verify` again."
            )
        return sign_off(subject, title, args.file.name)
    need = args.limit or _LIMIT, args.quantile, args.metric or "rmse"
    return sweep_report(subject, title, *need, with_tracks=output.suffix.lower() in _PAGES)


def main(args: argparse.Namespace) -> None:
    if args.limit is not None and not 0 < args.limit < 1:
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
    check_outputs([(output, (*_PAGES, *FORMATS))], inputs, overwrite=args.overwrite)
    report = _report(args, subject, title, output)
    text = FORMATS.get(output.suffix.lower(), as_html)(report)
    with replacing(output) as temporary:
        temporary.write_text(text, encoding="utf-8")
    for sentence in report.verdict:
        print(sentence)
    print(f"Report: {output}")
