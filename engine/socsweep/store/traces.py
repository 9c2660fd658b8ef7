"""Write one run's trace."""

from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from socsweep.files import replacing
from socsweep.store import netcdf

_ROWS_AT_ONCE = 10_000


def moments_of(origin: str, time_s: Any) -> np.ndarray:
    """Return each time as a date, to the millisecond. It is in UTC if `origin` has a zone."""
    zero = np.datetime64(datetime.fromisoformat(origin).replace(tzinfo=None), "us")
    micros = np.round(np.asarray(time_s) * 1e6).astype("timedelta64[us]")
    return np.asarray((zero + micros + np.timedelta64(500, "us")).astype("datetime64[ms]"))


def dates_of(origin: str, time_s: Any) -> list[str]:
    """Return each time as ISO 8601 has it. All are spelt alike, so that pandas can read them."""
    zone: Any = "UTC" if datetime.fromisoformat(origin).tzinfo else "naive"
    return list(np.datetime_as_string(moments_of(origin, time_s), timezone=zone).tolist())


def _flat(trace: xr.Dataset) -> dict[str, np.ndarray]:
    """A variable on filters or cells gets a column for each."""
    columns = {"time_s": trace.time.values}
    each: dict[str, np.ndarray] = {}
    for name, values in trace.data_vars.items():
        if values.ndim == 1:
            columns[str(name)] = values.values
        else:
            labels = trace[values.dims[1]].values
            each |= {f"{name}_{one}": values.values[:, at] for at, one in enumerate(labels)}
    if "smoothed" in trace.attrs:
        each["is_causal"] = np.zeros(trace.sizes["time"], int)
    return columns | each


def write_rows(trace: xr.Dataset, file: IO[bytes], *, with_header: bool = True) -> None:
    """Write a trace, or its next stretch, as CSV. NaN is an empty cell."""
    columns, is_dated = _flat(trace), "date" in trace.coords
    if with_header:
        names = list(columns)
        file.write(
            (",".join([names[0], "date", *names[1:]] if is_dated else names) + "\n").encode()
        )
    for first in range(0, trace.sizes["time"], _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        cells: list[Any] = [map(repr, column[rows].tolist()) for column in columns.values()]
        if is_dated:
            cells.insert(1, dates_of(trace.attrs["time_origin"], columns["time_s"][rows]))
        text = "\n".join(map(",".join, zip(*cells, strict=True)))
        file.write(f"{text}\n".replace("nan", "").encode())


def write_trace(trace: xr.Dataset, path: Path) -> None:
    with replacing(path) as temporary:
        if path.suffix.lower() == ".nc":
            netcdf.save(trace, temporary)
        else:
            with temporary.open("wb") as file:
                write_rows(trace, file)
