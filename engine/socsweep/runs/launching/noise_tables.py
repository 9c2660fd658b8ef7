"""Draw a few blocks' noise and warps at a time, so that they are still in the cache when read."""

from collections.abc import Iterator

import numpy as np

from socsweep.estimators.curve import SEGMENTS
from socsweep.runs.launching.packing import Packed
from socsweep.runs.launching.runs import Runs

NOISE_PAIRS = 1 << 18  # that are drawn at a time


class NoiseTables:
    """`noise` and `warps` are as `Sensors` and `Curve` take them."""

    def __init__(self, runs: Runs, packed: Packed) -> None:
        self._streams, self._records = runs.streams, packed.records
        self._stream_numbers = runs.noise_streams[packed.members]
        streams, width, samples = runs.streams, packed.buffers.width, len(runs.scenario.time_s)
        room = min(max(NOISE_PAIRS // max(samples, SEGMENTS), width), streams.size)
        self.noise = np.empty((room, samples if streams.has_noise else 0, 2), runs.real)
        self.warps = np.zeros((room, SEGMENTS + 1 if streams.has_warps else 0, 2), runs.real)
        self._is_random = streams.has_noise or streams.has_warps
        all_fit = room == streams.size or not self._is_random
        self._blocks_at_once = len(packed.members) if all_fit else room // width

    def _draw(self, blocks: slice) -> None:
        """Fill the tables with the streams of these blocks, and tell each run its place there."""
        numbers = self._stream_numbers[blocks]
        used, places = np.unique(numbers, return_inverse=True)
        self._records["noise_stream"][blocks] = places.reshape(numbers.shape)
        self._records["shares_noise"][blocks] = np.ptp(numbers, axis=1) == 0
        streams = self._streams.some(used)
        if streams.has_noise:
            streams.draw_noise(self.noise[: len(used)])
        if streams.has_warps:
            self.warps[: len(used), :, 0] = streams.warps()

    def parts(self) -> Iterator[range]:
        """Yield a few blocks at a time, each while the tables hold what they need."""
        count = len(self._records)
        for first in range(0, count, self._blocks_at_once):
            stop = min(first + self._blocks_at_once, count)
            if self._is_random:
                self._draw(slice(first, stop))
            yield range(first, stop)
