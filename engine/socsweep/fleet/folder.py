"""A fleet's folder: a trace for each log, summary.csv, and a record of what made each trace."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.files import as_csv_text, file_digest, replacing
from socsweep.fleet.job import Job, Row
from socsweep.store.identity import sha256

SUMMARY = "summary.csv"

_RECORDS = ".socsweep"


def trace_names(labels: Sequence[str]) -> list[str]:
    """Name each trace after its log. Logs that share a name get a hash of their label too."""
    stems = [re.sub(r'[<>:"\\|?*\0-\x1f]', "_", Path(label).stem)[:100] for label in labels]
    counts = Counter(stem.lower() for stem in [*stems, Path(SUMMARY).stem, ""])
    return [
        stem + f"_{sha256([label])[:8]}" * (counts[stem.lower()] > 1) + ".csv"
        for stem, label in zip(stems, labels, strict=True)
    ]


class Folder:
    """`recipe` stands for all that the logs share, and is None if that cannot be known."""

    def __init__(self, path: Path, recipe: str | None) -> None:
        self.path, self._recipe = path, recipe

    def _record_of(self, file: Path) -> dict[str, Any]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.path / _RECORDS / f"{file.name}.json").read_text("utf-8")))
        return {}

    def _note(self, file: Path, **record: Any) -> None:
        with replacing(self.path / _RECORDS / f"{file.name}.json") as temporary:
            temporary.write_text(json.dumps(record), "utf-8")

    def check(self, files: Sequence[Path], inputs: Sequence[Any], *, overwrite: bool) -> None:
        """Refuse to replace an input at all, or unasked a file that is not ours as we left it."""
        read = {Path(one).expanduser().resolve() for one in inputs if isinstance(one, str | Path)}
        for file in (*files, self.path / SUMMARY):
            if file.resolve() in read:
                raise SocsweepError(f"{file} is an input of this command. Choose another folder.")
            if file.exists() and not overwrite:
                record = self._record_of(file)
                if not record or record.get("digest") not in (None, file_digest(file)):
                    raise SocsweepError(
                        f"{file} exists, and is not as `estimate` left it. Choose another folder, "
                        "or allow `overwrite`."
                    )

    def key(self, job: Job) -> str | None:
        """Return a hash of all that decides a job's trace, if that can be known."""
        content = file_digest(job.source)
        return self._recipe and content and sha256([self._recipe, content, *job[1:3]])

    def done(self, file: Path, key: str | None) -> Row | None:
        """Return the row of a trace that is whole and current."""
        record = self._record_of(file)
        is_current = key and record.get("key") == key and record.get("digest") == file_digest(file)
        return record.get("row") if is_current else None

    def begin(self, file: Path) -> None:
        """Remove an outdated trace, and claim its name in case the work is cut short."""
        self._note(file, digest=None)
        file.unlink(missing_ok=True)

    def finish(self, file: Path, key: str | None, row: Row) -> None:
        self._note(file, key=None if row["error"] else key, digest=file_digest(file), row=row)

    def summarise(self, summary: xr.Dataset) -> None:
        table = summary.to_dataframe().reset_index()
        for name in table:
            if not pd.api.types.is_numeric_dtype(table[name]):
                table[name] = table[name].map(as_csv_text, na_action="ignore")
        self._note(self.path / SUMMARY, digest=None)
        with replacing(self.path / SUMMARY) as temporary:
            table.to_csv(temporary, index=False, errors="backslashreplace")
        self._note(self.path / SUMMARY, digest=file_digest(self.path / SUMMARY))
