"""A report's tables as CSV, Markdown or LaTeX. Whatever a user has named stays text."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from socsweep.analysis.report.layout import Entry, Report, Table
from socsweep.analysis.report.levels import COLOURS
from socsweep.analysis.report.requirement import STYLES
from socsweep.files import as_csv_text

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # after a row's end, these would be its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "−": "--",
    "“": "``",
    "”": "''",
    "°": r"\textdegree{}",
    "σ": r"$\sigma$",
}
_VERDICTS = {style: verdict for verdict, style in STYLES.items()}
_KEY = "A bold figure meets the requirement, and one in italics is undecided."


class _Titled(NamedTuple):
    title: str
    table: Table
    note: str  # it names the kind of data


def _tables(report: Report) -> Iterator[_Titled]:
    sections = [("Variants", report.comparison)] if report.comparison else []
    for part in report.parts:
        for section in (part.summary, *part.sections):
            title = section.heading or "Estimators"
            sections.append((f"{part.name}: {title}" if part.name else title, section))
    for title, section in sections:
        if section.table:
            yield _Titled(title, section.table, f"On {report.source} data. {section.note}".strip())


def _entry(cell: str | Entry) -> Entry:
    return cell if isinstance(cell, Entry) else Entry(str(cell))


def as_csv(report: Report) -> str:
    """Return a row for each cell of each table, which any program can pivot."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["table", "row", "column", "value", "low", "high", "verdict", "data"])
    for title, (header, rows, _), _ in _tables(report):
        for name, *cells in rows:
            for column, entry in zip(header[1:], map(_entry, cells), strict=True):
                figures = [entry.text, *(entry.ends or ("", ""))]
                figures = [re.sub(r"^–$|(?<=\d),(?=\d{3}\b)", "", figure) for figure in figures]
                row = title, name, column, *figures, _VERDICTS.get(entry.style, ""), report.source
                writer.writerow(as_csv_text(str(cell)) for cell in row)
    return text.getvalue()


def _lines(table: Table, plain: Callable[[str], str], marks: dict[str, str]) -> list[list[str]]:
    """Return the header and the rows. `marks` has the format of each style."""

    def marked(cell: str | Entry) -> str:
        entry = _entry(cell)
        text = plain(str(entry))
        return marks.get(entry.style, "%s") % text if text else ""

    return [list(map(marked, row)) for row in (table.header, *table.rows)]


def _note(note: str) -> str:
    """Paper has no colours."""
    return note.replace(COLOURS, _KEY)


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|$&~#]|(?<!\w)_|_(?!\w)|__+", _escaped, " ".join(text.split()))


def _escaped(found: re.Match[str]) -> str:
    return "".join(f"\\{mark}" for mark in found[0])


def as_markdown(report: Report) -> str:
    blocks, marks = [], {"within": "**%s**", "strong": "**%s**", "open": "*%s*"}
    for title, table, note in _tables(report):
        header, *rows = _lines(table, _markdown_text, marks)
        rule = ["---", *["---" if table.is_text else "---:"] * (len(header) - 1)]
        lines = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        blocks += [f"## {_markdown_text(title)}", lines, _markdown_text(_note(note))]
    return "\n\n".join(blocks) + "\n"


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in " ".join(text.split()))


def as_latex(report: Report) -> str:
    """Return floats that need no package, for a paper to `\\input`."""
    blocks, marks = [], {"within": r"\textbf{%s}", "strong": r"\textbf{%s}", "open": r"\emph{%s}"}
    for title, table, note in _tables(report):
        header, *rows = (" & ".join(row) + r" \\" for row in _lines(table, _latex_text, marks))
        column = r"p{0.6\linewidth}" if table.is_text else "r"
        caption = title if title.endswith("?") else f"{title}."
        lines = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex_text(f'{caption} {_note(note)}')}}}",
            rf"\begin{{tabular}}{{l{column * (len(table.header) - 1)}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


FORMATS = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex}
