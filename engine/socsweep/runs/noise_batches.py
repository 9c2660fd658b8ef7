"""Make a few blocks' noise and logs at a time, so that they are still in the cache when read."""

from collections.abc import Iterable, Iterator

import numpy as np

from socsweep.cell.population import Tester
from socsweep.estimators.curve import SEGMENTS
from socsweep.lanes.buffers import floats
from socsweep.runs.kernel.loop import Arguments
from socsweep.runs.noise import AnyStreams

NOISE_PAIRS = 1 << 18  # that are drawn at a time


def _renumber_streams(runs: np.ndarray) -> np.ndarray:
    """Number the streams that these blocks use from zero, and return their old numbers."""
    used, places = np.unique(runs["noise_stream"], return_inverse=True)
    runs["noise_stream"] = places = places.reshape(len(runs), -1)
    runs["shared_stream"] = np.where(np.ptp(places, axis=1), -1, places[:, 0])
    return used


def noise_batches_of(arguments: Arguments, streams: AnyStreams) -> Iterator[Arguments]:
    """Yield a few blocks at a time, with the noise and the warps that they need."""
    inputs, (count, width) = arguments.inputs, arguments.runs["noise_stream"].shape
    if not (streams.has_noise or streams.has_warps):
        yield arguments
        return
    samples, real = len(inputs.time_s), inputs.noise.dtype
    room = min(max(NOISE_PAIRS // max(samples, SEGMENTS), width), streams.size)
    noise = np.empty((room, samples * streams.has_noise, 2), real)
    warps = np.zeros((room, (SEGMENTS + 1) * streams.has_warps, 2), real)
    step = count if room == streams.size else room // width
    for first in range(0, count, step):
        part = arguments.of_blocks(slice(first, first + step))
        used = _renumber_streams(part.runs)
        needed = streams.some(used.astype(int))
        if streams.has_noise:
            needed.draw_noise(noise[: len(used)])
        if streams.has_warps:
            warps[: len(used), :, 0] = needed.warps()
        yield part._replace(inputs=inputs._replace(noise=noise, warps=warps))


def with_cell_logs(parts: Iterable[Arguments], tester: Tester) -> Iterator[Arguments]:
    """Yield a few blocks at a time, with the logs of their runs' own cells."""
    done = 0
    for whole in parts:
        for first in range(0, len(whole.runs), tester.blocks):
            part = whole.of_blocks(slice(first, first + tester.blocks))
            runs, real = part.runs, part.inputs.noise.dtype
            signals, ends = tester.run(slice(done, done := done + len(runs)))
            _, _, samples, width, _ = signals.shape
            runs["end"] = np.maximum(ends, 1) - runs["delay"]
            runs["first_row"] = np.arange(len(runs))[:, None] * samples * width + np.arange(width)
            runs["shared_row"] = np.where(runs["delay"].any(axis=1), -1, runs["first_row"][:, 0])
            if stride := part.inputs.stride:
                lasts = np.arange(0, samples, stride)[:, None] < ends[:, None]
                references = signals[1, : len(runs), ::stride, :, 0]
                floats(part.traces)[:, -1] = np.where(lasts, references, np.nan)
            table = signals.reshape(2, -1, 2).astype(real, copy=False)
            yield part._replace(inputs=part.inputs._replace(signals=table, row_step=width))
