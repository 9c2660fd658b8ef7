"""Which jobs a Hydra multirun set out to run."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import xarray as xr
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

RECORD = "multirun.yaml"  # Hydra's own, in the multirun's folder


def sweep_words(folder: Path) -> list[str]:
    """Return the multirun's overrides, sweeps and all. Only a grid of jobs has any."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError, yaml.YAMLError):
        hydra = yaml.safe_load((folder / RECORD).read_text(encoding="utf-8"))["hydra"]
        if hydra["sweeper"]["_target_"].endswith(".BasicSweeper"):
            listed = [f"{key}={value}" for key, value in (hydra["sweeper"]["params"] or {}).items()]
            return [*listed, *hydra["overrides"]["task"]]
    return []


def override_values(words: Sequence[str]) -> dict[str, Any]:
    """Return each key's value, as a number or as text."""
    values = {}
    for override in OverridesParser.create().parse_overrides(list(words)):
        value = override.value()
        if not isinstance(value, int | float | str):
            value = override.get_value_element_as_str()
        values[override.key_or_group] = value
    return values


def _planned(words: Sequence[str]) -> list[list[str]]:
    """Return, in the order of the jobs' numbers, the overrides that set each apart."""
    swept = {}
    for override in OverridesParser.create().parse_overrides(list(words)):
        key, is_swept = override.get_key_element(), override.is_discrete_sweep()
        swept[key] = (
            [f"{key}={one}" for one in override.sweep_string_iterator()] if is_swept else []
        )
    return [list(job) for job in product(*filter(None, swept.values()))]


def missing_jobs(found: Iterable[tuple[Path, xr.Dataset]]) -> list[str]:
    """Name the jobs that have no result among these, by the record of each result's multirun."""
    records: dict[str, None] = {}
    beside: dict[Path, str] = {}
    results = []
    for path, result in found:
        if "multirun" not in result.attrs and path.parent not in beside:
            beside[path.parent] = json.dumps(sweep_words(path.parent))
        records[result.attrs.get("multirun") or beside[path.parent]] = None
        results.append(override_values(json.loads(result.attrs["overrides"])))
    missing = []
    for record in records:
        planned = _planned(json.loads(record))
        keys = list(override_values(planned[0]))
        have = {tuple(done.get(key) for key in keys) for done in results}
        missing += [
            f"job {number} ({' '.join(job)})"
            for number, job in enumerate(planned)
            if tuple(override_values(job).values()) not in have
        ]
    return missing
