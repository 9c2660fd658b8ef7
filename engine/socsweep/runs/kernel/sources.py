"""Where the samples come from. Every source has the methods of `SharedLog`.

`sample` is the block's count of samples, and `record` is that sample's, of `SAMPLE_FIELDS`.
"""

import math
from typing import Any, NamedTuple, TypeAlias

from numba import uint64 as unsigned  # an unsigned index skips the test for wrap-around

from socsweep.lanes.gather import gather_pair, scatter
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, Mask, any_lane, full, highest, lane_of, where


class Truth(NamedTuple):
    """What an estimate is scored against."""

    soc: Lanes
    since_start: Lanes  # in samples
    is_settled: Mask
    counts: Mask  # false in a run that waits


class Rows(NamedTuple):
    """Where each lane finds the sample `first`. The next samples follow at fixed distances."""

    first: int
    signals: Lanes
    noise: Lanes


class SharedLog(NamedTuple):
    """One log, which all runs of a block read at the same sample."""

    voltage_v: Any  # NaN where missing
    current_a: Any
    temperature_c: Any  # likewise
    soc_ref: Any

    @inlined
    def rows(self, run: Any, _noise: Any, first: int, _stop: int) -> Rows:
        """Work out once what reading the samples from `first` to `stop` needs."""
        return Rows(first, run.first_row, run.noise_stream)

    @inlined
    def logged(self, run: Any, _rows: Rows, sample: int, _record: Any) -> tuple[Lanes, Lanes]:
        """Return the voltage and the current."""
        place = unsigned(sample)
        return full(run.soc0, self.voltage_v[place]), full(run.soc0, self.current_a[place])

    @inlined
    def temperature(self, rows: Rows, sample: int) -> Lanes:
        return full(rows.signals, self.temperature_c[unsigned(sample)])

    @inlined
    def noise(self, noise: Any, run: Any, rows: Rows, sample: int) -> tuple[Lanes, Lanes]:
        """Return the unit normals on the voltage and on the current."""
        if not run.shares_noise:
            return gather_pair(noise[:, unsigned(sample)], rows.noise)
        pair = noise[unsigned(lane_of(rows.noise, 0)), unsigned(sample)]
        return full(rows.noise, pair[0]), full(rows.noise, pair[1])

    @inlined
    def keep_references(self, _rows: Rows, _stop: int, _references: Any) -> None:
        """Write those reference SOCs that `truth` could not look up as quickly."""

    @inlined
    def truth(self, run: Any, sample: int, _record: Any, _reference: Lanes) -> Truth:
        soc = full(run.soc0, self.soc_ref[unsigned(sample)])
        return Truth(soc, sample - run.start, sample >= run.settled, True)

    @inlined
    def next_end(self, _run: Any, _taken: int) -> int:
        """Return the first count of samples above `taken` at which a run of the block ends.

        When all have ended, it is no more than `taken`.
        """
        return len(self.voltage_v)

    @inlined
    def write_trace(self, _run: Any, first: int, records: Any, stride: int, trace: Any) -> None:
        """Copy every n-th estimate into the trace. `records` begin at the sample `first`."""
        stop = first + len(records)
        for place in range((first + stride - 1) // stride, (stop + stride - 1) // stride):
            record = records[place * stride - first]
            trace[0, place] = record.soc
            trace[1, place] = record.variance


class LiveFeed(SharedLog):
    """A log that is still arriving. Its arrays are buffers, which each call finds filled anew.

    Place 0 stands for the last sample of the call before, and the new ones follow. The estimator
    keeps its state between calls, and never looks ahead.
    """

    @inlined
    def next_end(self, run: Any, _taken: int) -> int:
        return run.received


class LaneSignals(NamedTuple):
    """Signals for each lane: another part of one log, or another cell's log.

    Each lane reads the tables from its own `first_row`, up to its own `end`. The runs of a block
    all begin in the same step, and one that starts later reads `delay` samples further on.
    """

    voltage_and_current: Any  # [row, 2]
    soc_and_temperature: Any  # [row, 2]
    row_step: int  # the rows from one of a run's samples to its next

    @inlined
    def rows(self, run: Any, noise: Any, first: int, stop: int) -> Rows:
        """A run that has ended reads its log's first samples, which are sure to exist."""
        own_first = where(run.end >= stop, first + run.delay, 0)
        signals = run.first_row + own_first * self.row_step
        return Rows(first, signals, run.noise_stream * noise.shape[1] + own_first)

    @inlined
    def _pair(self, table: Any, rows: Rows, sample: int) -> tuple[Lanes, Lanes]:
        return gather_pair(table[unsigned(self.row_step * (sample - rows.first)) :], rows.signals)

    @inlined
    def logged(self, run: Any, rows: Rows, sample: int, record: Any) -> tuple[Lanes, Lanes]:
        record.own_sample = min(run.end - 1, sample) + run.delay
        return self._pair(self.voltage_and_current, rows, sample)

    @inlined
    def temperature(self, rows: Rows, sample: int) -> Lanes:
        return self._pair(self.soc_and_temperature, rows, sample)[1]

    @inlined
    def noise(self, noise: Any, _run: Any, rows: Rows, sample: int) -> tuple[Lanes, Lanes]:
        # The streams lie one after another, so the first serves as a table of them all.
        return gather_pair(noise[0, unsigned(sample - rows.first) :], rows.noise)

    @inlined
    def keep_references(self, rows: Rows, stop: int, references: Any) -> None:
        for sample in range(rows.first, stop):
            soc = self._pair(self.soc_and_temperature, rows, sample)[0]
            references[unsigned(sample - rows.first)] = soc

    @inlined
    def truth(self, run: Any, _sample: int, record: Any, reference: Lanes) -> Truth:
        own_sample = record.own_sample
        is_settled = own_sample >= run.own_settled
        return Truth(reference, own_sample - run.own_start, is_settled, own_sample >= 0)

    @inlined
    def next_end(self, run: Any, taken: int) -> int:
        if not any_lane(run.end > taken):
            return taken
        return -int(highest(where(run.end > taken, -run.end, -math.inf)))

    @inlined
    def write_trace(self, run: Any, first: int, records: Any, stride: int, trace: Any) -> None:
        has_lasted = run.end >= first + len(records)
        for record in records:
            places = math.floor(abs(record.own_sample) / stride)
            chosen = (places * stride == record.own_sample) & has_lasted
            if any_lane(chosen):
                scatter(trace[0], places, record.soc, chosen)
                scatter(trace[1], places, record.variance, chosen)


Source: TypeAlias = SharedLog | LiveFeed | LaneSignals
