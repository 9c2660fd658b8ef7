"""An import that xarray makes at start-up, and that a command or a worker can do without."""

import sys


def spare_dask_import() -> None:
    """At its first variable, xarray imports dask.array only to print or unmask such arrays.

    That is a fifth of a short command's time. If xarray changes, it merely takes that time again.
    """
    import xarray as xr

    if "dask.array" not in sys.modules:
        sys.modules["dask.array"] = None  # type: ignore[assignment]
        try:
            xr.Variable("any", [0])
        finally:
            del sys.modules["dask.array"]
