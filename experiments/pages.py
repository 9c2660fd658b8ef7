"""Write measured tables into the docs, between `<!-- NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, tables: dict[str, str], *, write: bool) -> None:
    """Print the tables and, if asked, put them in docs/`page`."""
    for name, table in tables.items():
        print(f"\n{name}\n{table}")
        if write:
            path = DOCS / page
            pattern = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
            text, count = re.subn(
                pattern, lambda _, table=table: f"\n{table}\n\n", path.read_text("utf-8"), count=1
            )
            if not count:
                raise SystemExit(f"{path} has no place for the table {name}")
            path.write_text(text, "utf-8")
