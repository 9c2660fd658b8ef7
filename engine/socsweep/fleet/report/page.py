"""A fleet's findings as one self-contained HTML page."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from socsweep.analysis.labels import listed
from socsweep.analysis.report.page import png_base64, rendered
from socsweep.fleet.report.findings import (
    FALL,
    KINDS,
    LOW_CAPACITY,
    STALE,
    WIDE_STD,
    Battery,
    Fleet,
)
from socsweep.fleet.report.plot import battery_figure, sparkline

_MOST_PLOTS = 60  # the others have a small line in their row
_SMALL_FLEET = 12  # in which every battery has a plot
_RULES = (
    "A weak cell lacks over 7 % of the others' capacity. Capacity is fading if it is under "
    f"{100 * LOW_CAPACITY:.0f} % of the given one, or has fallen by {100 * FALL:.0f} points. Each "
    "of these must hold by two standard deviations. A log is stale if it ends over "
    f"{STALE.days} days before the fleet's newest ones. It is doubtful if its last week has a "
    f"warning that most others lack, or its SOC is not known to ± {200 * WIDE_STD:.0f} points. "
    "All figures are estimates, and ± is two standard deviations."
)


def verdict_of(fleet: Fleet) -> str:
    flagged, count = [one for one in fleet.batteries if one.findings], len(fleet.batteries)
    kinds = Counter(one.findings[0].kind for one in flagged)
    if count == 1:
        why = listed(dict.fromkeys(one.kind.lower() for one in fleet.batteries[0].findings))
        return f"The battery needs a look: {why}." if why else "The battery needs no look."
    if not flagged:
        return f"None of the {count:,} batteries needs a look."
    why = listed(f"{kind.lower()} ({kinds[kind]})" for kind in KINDS if kinds[kind])
    verb = "needs" if len(flagged) == 1 else "need"
    return f"{len(flagged)} of {count:,} batteries {verb} a look: {why}."


def alerts_of(fleet: Fleet) -> Iterator[str]:
    """Say what the page cannot tell, and what holds for the whole fleet."""
    traced = [one for one in fleet.batteries if one.trace.size]
    if fleet.newest and (age := pd.Timestamp.now() - fleet.newest) > STALE:
        yield f"The logs end on {fleet.newest:%Y-%m-%d}, {age.days:,} days before this page."
    lacking = {
        "have no dates, so none of them can be called stale": lambda one: not one.last_date,
        "have no estimate of their capacity; `--capacity-std 0.1` adds it": (
            lambda one: not one.capacity
        ),
        "were not read cell by cell, so a weak cell would not show; see `--cells`": (
            lambda one: "weak_cells" not in one.record.row
        ),
    }
    for what, lacks in lacking.items():
        if count := sum(map(lacks, traced)):
            yield f"{'The' if count == len(traced) else f'{count} of the'} logs {what}."
    yield from fleet.common


def _with_band(value: float | None, std: float | None, scale: float, digits: int) -> str:
    if value is None or pd.isna(value):
        return "–"
    band = "" if std is None or pd.isna(std) else f" ± {2 * scale * std:,.{digits}f}"
    return f"{scale * value:,.{digits}f}{band}"


def _entry(battery: Battery, fleet: Fleet, *, has_plot: bool) -> dict[str, Any]:
    row, last, is_traced = battery.record.row, battery.last_date, bool(battery.trace.size)
    soh, soh_std = (one.iloc[-1] for one in battery.capacity) if battery.capacity else (None, None)
    energy_wh = row.get("energy_wh")
    plot = png_base64(battery_figure(battery, fleet.newest), 110) if has_plot and is_traced else ""
    return {
        "name": battery.name,
        "findings": battery.findings,
        "figures": [
            _with_band(row.get("soc"), row.get("soc_std"), 100, 0),
            _with_band(energy_wh, row.get("energy_wh_std"), 1, 0 if (energy_wh or 0) > 50 else 2),
            _with_band(soh, soh_std, 100, 0),
            f"{last:%Y-%m-%d %H:%M}" if last else "–",
        ],
        "trace": row.get("trace", ""),
        "plot": plot,
        "line": sparkline(battery.trace) if is_traced else "",
    }


def fleet_html(fleet: Fleet, title: str) -> str:
    is_small = len(fleet.batteries) <= _SMALL_FLEET
    entries = [
        _entry(one, fleet, has_plot=is_small or bool(one.findings and at < _MOST_PLOTS))
        | {"number": at}
        for at, one in enumerate(fleet.batteries)
    ]
    return rendered(
        __package__,
        title=title,
        verdict=verdict_of(fleet),
        alerts=list(alerts_of(fleet)),
        rules=_RULES,
        flagged=[entry for entry in entries if entry["findings"]],
        others=[entry for entry in entries if not entry["findings"]],
    )
