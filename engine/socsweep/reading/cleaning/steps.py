"""From a table's cells to a sound log. Each step says what it did in one `Record`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning import channels, glitches
from socsweep.reading.cleaning.quantities import in_steps, note_unread, quantities_in
from socsweep.reading.cleaning.record import Record, named_rows
from socsweep.reading.cleaning.response import response_of
from socsweep.reading.cleaning.samples import Samples
from socsweep.reading.cleaning.sign import AS_ASKED, positive_direction, signed_by_direction
from socsweep.reading.formats.clocks import Dating, zone_named
from socsweep.reading.formats.columns import CELL
from socsweep.reading.formats.table import Table
from socsweep.reading.options import ReadOptions
from socsweep.reading.timing.elapsed import elapsed
from socsweep.reading.timing.origin import Origin, origin_of
from socsweep.reading.timing.timeline import check_daylight_saving, in_order

_MILLIVOLTS = (1000, 5000)  # where a cell's voltage lies if it is in millivolts
_MILLIAMPS = (100, 1000)  # beside a voltage in mV, such a current is doubtful, or unlikely
_LEAST_VOLTS = 0.02
_SAME_POLL = 0.1  # readings this share of a sensor's step apart belong together


def _in_time(samples: Samples, options: ReadOptions, record: Record, *, is_local: bool) -> Samples:
    if is_local:
        check_daylight_saving(samples, options.backwards, record)
    return in_order(samples, options.backwards, record)


def _with_number(samples: Samples, role: str) -> Samples:
    is_missing = np.isnan(samples[role])
    return samples.take(~is_missing) if is_missing.any() else samples


def _dating(options: ReadOptions) -> Dating:
    return Dating(options.date_format, zone_named(options.timezone))


def side_by_side(table: Table, options: ReadOptions) -> Table:
    """Give a table with one reading a row one row for each poll, in which every reading holds."""
    time_s = elapsed(table, _dating(options), Record())[0].seconds
    order = np.argsort(time_s, kind="stable")[: np.count_nonzero(~np.isnan(time_s))]
    cells, time_s = table.cells.iloc[order], time_s[order]
    own_steps_s = pd.Series(time_s).groupby(cells["sensor"].to_numpy()).diff()
    reach_s = _SAME_POLL * own_steps_s[own_steps_s > 0].quantile(0.1)
    poll = np.cumsum(~(np.diff(time_s, prepend=-np.inf) <= reach_s))
    if pd.Series(poll * (cells["sensor"].max() + 1) + cells["sensor"]).duplicated().mean() > 0.05:
        poll = np.arange(len(poll))  # the sensors are read evenly in turn
    polls = cells.drop(columns="sensor").groupby(poll).first().ffill()
    polls.index = cells.index[np.flatnonzero(np.diff(poll, prepend=-1))]
    known = polls.filter(regex=f"^({CELL}|current)").notna().sum(axis=1).to_numpy()
    first = np.argmax(known >= known[min(4 * polls.shape[1], len(known) - 1)])
    return replace(table, cells=polls.iloc[first:])


class Timed(NamedTuple):
    samples: Samples
    role: str  # of the time's column
    origin: Origin | None


def order_by_time(table: Table, options: ReadOptions, record: Record) -> Timed:
    """Return a sample for each time that has a current."""
    times, time_role = elapsed(table, _dating(options), record)
    origin = origin_of(table, times, time_role, _dating(options))
    position = np.arange(len(times.seconds))
    is_of_day = times.kind == "duration" and table.columns[time_role].rank >= 2
    time_s, is_local = times.seconds, times.kind == "local" or is_of_day
    if options.steps is not None:
        chosen = in_steps(table, options.steps)
        table, time_s, position = table.keeping(chosen), time_s[chosen], position[chosen]
    note_unread(table, time_role, time_s, record)
    if (untimed := np.isnan(time_s)).any():
        table, time_s, position = table.keeping(~untimed), time_s[~untimed], position[~untimed]
    samples = Samples(table.cells.index.to_numpy(), time_s, quantities_in(table, record))
    are_apart = channels.are_apart(samples)
    for role, values in samples.values.items():
        note_unread(table, role, values, record, are_apart=are_apart)
    if not are_apart:
        if {"step", "step_time"} & set(table.cells):  # to look those up, where they matter
            samples = samples.having(position=position)
        samples = _with_number(samples, "current")
        return Timed(_in_time(samples, options, record, is_local=is_local), time_role, origin)
    each = {role: _with_number(samples, role) for role in samples.values}
    ordered = {
        role: _in_time(one, options, record if role == "current" else Record(), is_local=is_local)
        for role, one in each.items()
        if len(one.rows)
    }
    return Timed(channels.joined(ordered, record), time_role, origin)


def _in_volts(samples: Samples, table: Table, record: Record) -> Samples:
    column, level = table.columns["voltage"], glitches.sound_level(samples["voltage"])
    if column.scale < 1 and 0 < level < _LEAST_VOLTS:
        raise SocsweepError(
            f"{column.label!r} comes to {level:.3g} V, so its points or commas may mark thousands. "
            "Set the option `decimal`, or else the option `units`."
        )
    if column.unit or not level > _MILLIVOLTS[0]:
        return samples
    if level >= _MILLIVOLTS[1] or not table.columns["current"].unit:
        raise SocsweepError(
            f"{column.label!r} has no unit, and at about {level:.0f} it cannot be in V. If it is "
            "in mV, the current may be in mA. Set the option `units` for both."
        )
    record.warn(f"{column.label!r} has no unit; read it as mV")
    return samples.having(voltage=samples["voltage"] / 1000)


def _doubt_amperes(samples: Samples, table: Table, record: Record) -> None:
    voltage, current = table.columns["voltage"], table.columns["current"]
    if voltage.scale < 1 and not current.unit:
        largest = np.nanmax(np.abs(samples["current"]))
        found = f"{current.label!r} has no unit and reaches {largest:g}, so it may be in mA"
        if largest >= _MILLIAMPS[1]:
            raise SocsweepError(f"{found}. Set the option `units`.")
        if largest >= _MILLIAMPS[0]:
            record.warn(f"{found}; read it as A. The option `units` overrides this")


def _unwrapped(samples: Samples, table: Table, record: Record) -> Samples:
    current = samples["current"]
    span, is_clear = glitches.wrap_around(current, samples["voltage"])
    found = f"{table.columns['current'].label!r} has values just under {span:g}"
    if span and is_clear:
        record.warn(f"{found}, which are impossible but as unsigned numbers; read them as negative")
        return samples.having(
            current=np.where(current > span / 2, current - span, current).round(9)
        )
    if span:
        record.warn(f"{found}. If they are impossible, they may be negative ones, logged unsigned")
    return samples


def _voided(
    samples: Samples, role: str, places: np.ndarray, table: Table, record: Record
) -> Samples:
    if not len(places):
        return samples
    values = samples[role].copy()
    seen = ", ".join(f"{value:g}" for value in np.unique(values[places])[:4])
    remedy = "dropped" if role == "current" else "taken as missing"
    record.warn(
        f"{len(places)} impossible values of {table.columns[role].label!r} ({seen}) are {remedy}: "
        f"{named_rows(samples.rows[places])}"
    )
    values[places] = np.nan
    return samples.having(**{role: values})


def drop_impossible(samples: Samples, table: Table, record: Record) -> Samples:
    """Settle the units that the file leaves open, and take out what no cell can give."""
    samples = _unwrapped(_in_volts(samples, table, record), table, record)
    void = glitches.impossible_voltages(samples["voltage"], samples["current"])
    samples = _voided(samples, "voltage", void, table, record)
    void = glitches.impossible_currents(samples["current"], samples["voltage"])
    samples = _voided(samples, "current", void, table, record)
    _doubt_amperes(samples, table, record)
    if "temperature" in samples.values:
        void = glitches.impossible_temperatures(samples["temperature"])
        samples = _voided(samples, "temperature", void, table, record)
    if "soc_ref" in samples.values:
        if not table.columns["soc_ref"].unit and glitches.looks_like_percent(samples["soc_ref"]):
            samples = samples.having(soc_ref=samples["soc_ref"] / 100)
            record.tell(f"{table.columns['soc_ref'].label!r} has no unit; read it as percent")
        void = glitches.impossible_socs(samples["soc_ref"])
        samples = _voided(samples, "soc_ref", void, table, record)
    return samples


def _aligned(samples: Samples, lag: int) -> Samples:
    moved, overlap = {}, max(len(samples.rows) - abs(lag), 0)
    for role in {"voltage", "place"} & set(samples.values):
        moved[role] = np.full(len(samples.rows), np.nan)
        moved[role][max(-lag, 0) :][:overlap] = samples[role][max(lag, 0) :][:overlap]
    return samples.having(**moved)


def _signed_and_aligned(
    samples: Samples, table: Table, options: ReadOptions, record: Record
) -> tuple[Samples, str]:
    directed = None if options.sign or table.is_signed else signed_by_direction(samples, table)
    samples = samples if directed is None else samples.having(current=directed)
    if not samples["current"].any() and not options.sign:
        return samples, "the current is zero throughout"
    verdict, lag = response_of(samples.time_s, samples["current"], samples["voltage"])
    if lag and options.lag is None:
        samples = _aligned(samples, lag)
        record.warn(
            f"the voltage {'lags' if lag > 0 else 'leads'} the current by {abs(lag)} "
            f"sample{'s' * (abs(lag) > 1)}; moved it into step. The option `lag` overrides this"
        )
    if table.is_signed:
        return samples, "each direction has a column of its own"
    if directed is not None:
        return samples, f"from the column {table.columns['direction'].label!r}"
    positive, why = (
        (options.sign, AS_ASKED)
        if options.sign
        else positive_direction(samples, verdict, table, record)
    )
    if positive == "charge":
        samples = samples.having(current=0.0 - samples["current"])
    return samples, f"{positive} is positive, {why}"


def align_voltage(
    samples: Samples, table: Table, options: ReadOptions, record: Record
) -> tuple[Samples, str]:
    """Make discharge positive, and put each voltage beside its current. Say whence the sign is."""
    if options.lag:
        samples = _aligned(samples, options.lag)
        record.tell(f"moved the voltage {options.lag} samples earlier, as asked")
    is_void = np.isnan(samples["current"])  # such a row holds its place until the lag is mended
    if is_void.any():
        samples = samples.having(current=pd.Series(samples["current"]).ffill().bfill().to_numpy())
    samples, sign = _signed_and_aligned(samples, table, options, record)
    return samples.take(~is_void) if is_void.any() else samples, sign
