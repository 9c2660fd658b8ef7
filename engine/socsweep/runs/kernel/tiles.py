"""Take an estimator through a tile: a few samples, in a buffer that stays in the cache.

Sensing, stepping and scoring each have a loop of their own, and so all the registers.
"""

from typing import Any, NamedTuple

from numba import float64
from numba import uint64 as unsigned

from socsweep.estimators.gap_kinds import NO_GAP
from socsweep.estimators.inputs import Cell, Reading
from socsweep.estimators.spec import Estimator
from socsweep.lanes.callbacks import call
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import full, lane_of, where
from socsweep.runs.kernel.clocks import Clock, across_gap
from socsweep.runs.kernel.harness import Callbacks


class Block(NamedTuple):
    """One block of runs. It holds nothing of the estimator's."""

    number: int
    run: Any  # its record
    harness: Callbacks
    clock: Clock
    is_held: bool  # whether each current holds until the next sample
    samples: Any  # as the harness has them


class Tile(NamedTuple):
    first: int
    stop: int
    place: int  # of the first in `Block.samples`


@inlined
def sense(block: Block, tile: Tile) -> None:
    call(block.harness.sense, block.number, tile.first, tile.stop, tile.place)


@inlined
def read(block: Block, origin: int, sample: int, record: Any, is_fast: bool) -> Reading:
    """Add the time to what the sensors gave. Time begins at the sample `origin`."""
    tick = block.clock.tick(block.run, origin, sample, record)
    step_s, rest_s, is_lost = across_gap(tick.seconds, where(is_fast, NO_GAP, tick.gap))
    return Reading(
        sample=sample,
        step_s=step_s,
        current_a=record.c_rate * block.run.capacity_ah,
        c_rate=record.c_rate,
        voltage_v=record.voltage_v,
        has_voltage=tick.has_voltage | is_fast,
        temperature_c=float64(lane_of(record.temperature_c, 0)),
        rest_s=rest_s,
        is_lost=is_lost,
        is_held=block.is_held,
        on_fast_path=is_fast,
        lane_temperature_c=record.temperature_c,
        is_new=tick.is_new,
    )


def stepper(estimator: Estimator) -> Any:
    """Return a function that turns a tile's readings into estimates, and returns the new state."""
    step, fast_path, waits = estimator.step, estimator.fast_path, estimator.waits

    @inlined
    def steps(
        is_fast: bool, block: Block, settings: Any, cell: Cell, state: Any, tile: Tile
    ) -> Any:
        run = block.run
        origin, records = run.origin, block.samples[tile.place :]
        for sample in range(tile.first, tile.stop):
            record = records[unsigned(sample - tile.first)]
            reading = read(block, origin, sample, record, is_fast)
            state, soc, variance = step(settings, cell, state, reading)
            record.soc = full(run.soc0, soc)
            record.variance = full(run.soc0, variance)
            if waits is not None:  # noqa: SIM102 (Numba drops this branch only if it stands alone)
                if block.clock.hold_back(run, waits(settings, state), record):
                    after = sample + 1
                    sense(block, Tile(after, tile.stop, tile.place + after - tile.first))
        return state

    @inlined
    def general(
        _build: Any, block: Block, settings: Any, cell: Cell, state: Any, tile: Tile
    ) -> Any:
        return steps(False, block, settings, cell, state, tile)

    @inlined
    def either(build: Any, block: Block, settings: Any, cell: Cell, state: Any, tile: Tile) -> Any:
        if build.has_fast_path():
            records = block.samples[tile.place : tile.place + tile.stop - tile.first]
            shortest_s, longest_s = block.clock.step_range(block.run, tile.first, records)
            if fast_path(settings, state, shortest_s) and fast_path(settings, state, longest_s):
                return steps(True, block, settings, cell, state, tile)
        return steps(False, block, settings, cell, state, tile)

    return either if fast_path else general
