"""A fleet's summary: a row for each log."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.files import as_csv_text
from socsweep.fleet.job import Outcome, Row

_TEXTS = ("weak_cells", "smoothed", "first_date", "last_date", "trace", "error", "warnings")
_MOST_WARNINGS = 20


def with_remarks(outcome: Outcome) -> Row:
    lines = outcome.warnings[:_MOST_WARNINGS]
    if more := len(outcome.warnings) - len(lines):
        lines.append(f"and {more} earlier warnings")
    return outcome.row | {"error": outcome.error, "warnings": "; ".join(lines)}


def _table(rows: Sequence[Row]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows))
    texts = [name for name in _TEXTS if name in table]
    numbers = [name for name in dict.fromkeys(["soc", "soc_std", *table]) if name not in texts]
    return pd.concat([table.reindex(columns=numbers), table[texts].fillna("")], axis=1)


def as_dataset(labels: Sequence[Any], rows: Sequence[Row]) -> xr.Dataset:
    variables = {
        name: ("log", column.to_numpy(str if name in _TEXTS else None))
        for name, column in _table(rows).items()
    }
    return xr.Dataset(variables, {"log": np.array(labels)})


def write_summary(path: Path, labels: Sequence[str], rows: Sequence[Row]) -> None:
    table = _table(rows)
    table.insert(0, "log", labels)
    for name in {"log", *_TEXTS} & set(table):
        table[name] = table[name].map(as_csv_text)
    table.to_csv(path, index=False)
