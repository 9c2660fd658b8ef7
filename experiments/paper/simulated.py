"""`experiment=paper`, and the same settings beyond the case that they were searched on."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

import socsweep
from experiments.pages import markdown
from experiments.paper.search import CASE, FOUND, cold_cells

ERRORS = [-0.2, -0.1, 0.0, 0.1, 0.2]
STARTS = [0.9, 0.85, 0.8, 0.75, 0.7, 0.6, 0.5]
LENGTHS, COUNTS = [2, 5, 20, 50, 100, 300], [1, 2, 3, 7]
COLD = {"temperatures_c": [-10]}
COLUMNS = ["`ammkf`", "With n = 1", "`ukf`", "`ukf`, tuned", "`ammkf`, tuned", "`socbank`"]


def sweep(data: dict[str, Any], grid: dict[str, Any] | None = None, **more: Any) -> xr.Dataset:
    """Run the paper's case, but for what the arguments change."""
    return socsweep.run_sweep(
        **{"experiment": "paper", "data": data, "grid": CASE | (grid or {})} | more
    )


def points(values: xr.DataArray, digits: int = 1) -> str:
    return f"{100 * float(values.mean(skipna=False)):.{digits}f}".replace("-", "−")


def scores(data: dict[str, Any], grid: dict[str, Any] | None = None, **more: Any) -> list[str]:
    """Return the mean RMSE for each of COLUMNS."""
    grid, tuned = grid or {}, json.loads(FOUND.read_text())
    shared = sweep(data, grid | {"filter_count": [7, 1]}, rivals=["socbank"], **more).rmse
    alone = sweep(
        data, grid, settings={name: tuned[name] for name in ("ukf", "ammkf")}, **more
    ).rmse
    each = [
        *shared.sel(estimator="ammkf").transpose("filter_count", ...),
        shared.sel(estimator="ukf"),
        *alone.sel(estimator=["ukf", "ammkf"]),
        shared.sel(estimator="socbank"),
    ]
    return [*map(points, each)]


def _beyond(data: Path) -> Iterator[list[str]]:
    calces = COLD | {"loads": [data / "calce_a123/US06_25C.csv"]}
    yield ["**The paper's case**, on `us06`", *scores(COLD | {"loads": ["us06"]})]
    yield ["On CALCE's own US06 current", *scores(calces)]
    with tempfile.TemporaryDirectory() as folder:
        fresh = cold_cells(data, Path(folder), seed=1)[0]
        found = scores(fresh["data"], conditions=fresh["conditions"])
        yield ["That, on six new circuits and the measured curves", *found]
    no_history = scores(COLD | {"loads": ["us06"]}, {"arls_history_s": [0]})
    yield ["With ARLS from the run's start alone", *no_history]
    every = {"soc_error": ERRORS}
    for load in ("us06", "fuds", "dst"):
        yield [f"All five errors, on `{load}`", *scores(COLD | {"loads": [load]}, every)]
    for model in ("thevenin", "full"):
        for degrees in (-10, 0, 25, 50):
            name = f"All three cycles, `{model}` at {degrees} °C".replace("-", "−")
            yield [name, *scores({"temperatures_c": [degrees], "model": model}, every)]


def tables(data: Path) -> dict[str, str]:
    every = {"soc_error": ERRORS}
    starts = ([f"{one:g}", *scores(COLD, every | {"soc_start": [one]})] for one in STARTS)
    grid = every | {"interval_length": LENGTHS, "filter_count": COUNTS}
    bank = sweep(COLD, grid, estimators=["ammkf"]).rmse.transpose(
        "filter_count", "interval_length", ...
    )
    return {
        "beyond": markdown(["Simulated, from 0.8", *COLUMNS], _beyond(data)),
        "starts": markdown(["Start", *COLUMNS], starts),
        "bank": markdown(
            ["n", *(f"L = {length}" for length in LENGTHS)],
            ([count, *map(points, row)] for count, row in zip(COUNTS, bank, strict=True)),
        ),
    }
