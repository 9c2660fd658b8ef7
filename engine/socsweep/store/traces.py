"""Write one run's trace."""

from pathlib import Path

import pandas as pd
import xarray as xr

from socsweep.files import replacing
from socsweep.store import netcdf


def _flat(trace: xr.Dataset) -> pd.DataFrame:
    """A variable on filters or cells gets a column for each."""
    columns, each = {"time_s": trace.time.values}, dict[str, object]()
    for name, values in trace.data_vars.items():
        if values.ndim == 1:
            columns[str(name)] = values.values
        else:
            labels = trace[values.dims[1]].values
            each |= {f"{name}_{one}": values.values[:, at] for at, one in enumerate(labels)}
    return pd.DataFrame(columns | each | ({"is_causal": 0} if "smoothed" in trace.attrs else {}))


def write_trace(trace: xr.Dataset, path: Path) -> None:
    with replacing(path) as temporary:
        if path.suffix.lower() == ".nc":
            netcdf.save(trace, temporary)
        else:
            _flat(trace).to_csv(temporary, index=False)
