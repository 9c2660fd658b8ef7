"""One hypothesis of `socbank`: an EKF for the SOC and for all that it can be confused with.

    V = OCV(SOC) + offset + error - R0 I - R1 I1 - R2 I2 + transient

I1 and I2 are the current through RC pairs. `offset` is a constant error of the curve,
`error` one that comes and goes as charge moves, and `transient` the polarisation that
the cell had at the start. `drift` is the current sensor's offset, as SOC per hour.
"""

from typing import Any, NamedTuple

from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, square
from socsweep.lanes.vector import Lanes, full

STATES = 8
SOC, DRIFT, OFFSET, ERROR, R0, R1, R2, TRANSIENT = range(STATES)

_R0_WALK = 0.05  # its relative change over a full discharge


class Hypotheses(NamedTuple):
    x: Any  # [hypothesis, state]
    p: Any  # [hypothesis, state, state], of which the upper triangle is kept
    ph: Any  # [state]: room for P H'


class Motion(NamedTuple):
    """What happens to the state over one window."""

    soc_change: Lanes
    hours: float
    soc_variance: Lanes
    error_decay: Lanes
    transient_decay: Lanes
    resistance_variance: Lanes  # relative, of R1 and R2


def allocate_hypotheses(buffers: Buffers, count: int) -> Hypotheses:
    return Hypotheses(
        buffers.lanes(count, STATES), buffers.lanes(count, STATES, STATES), buffers.lanes(STATES)
    )


@inlined
def begin(x: Any, p: Any, means: tuple[Lanes, ...], deviations: tuple[Lanes, ...]) -> None:
    for row in range(STATES):
        x[row] = means[row]
        for column in range(STATES):
            p[row, column] = full(means[row], 0)
        p[row, row] = square(deviations[row])


@inlined
def _decay(x: Any, p: Any, state: int, factor: Lanes) -> None:
    x[state] *= factor
    for other in range(STATES):
        p[min(other, state), max(other, state)] *= factor
    p[state, state] *= factor


@inlined
def advance(x: Any, p: Any, motion: Motion) -> None:
    """Predict. The caller adds the noise of `error`, which depends on the curve."""
    hours = motion.hours
    x[SOC] = clip(x[SOC] + motion.soc_change + hours * x[DRIFT], 0, 1)
    p[SOC, SOC] += hours * (2 * p[SOC, DRIFT] + hours * p[DRIFT, DRIFT]) + motion.soc_variance
    for state in range(DRIFT, STATES):
        p[SOC, state] += hours * p[DRIFT, state]
    _decay(x, p, ERROR, motion.error_decay)
    _decay(x, p, TRANSIENT, motion.transient_decay)
    p[R0, R0] += abs(motion.soc_change) * square(_R0_WALK * x[R0])
    p[R1, R1] += motion.resistance_variance * square(x[R1])
    p[R2, R2] += motion.resistance_variance * square(x[R2])


@inlined
def rest(x: Any, p: Any, kept: Lanes, transient_std: Lanes) -> None:
    """Pass a gap in the log, after which the polarisation is in doubt again."""
    _decay(x, p, TRANSIENT, kept)
    p[TRANSIENT, TRANSIENT] += square(transient_std)


@inlined
def observe(
    x: Any, p: Any, ph: Any, h: tuple[Lanes, ...], excess_v: Lanes, noise: Lanes
) -> tuple[Lanes, Lanes]:
    """Correct from the voltage less OCV(SOC). Return the innovation and its variance.

    A surprising voltage is given a wider variance, as Cauchy noise would have it.
    """
    innovation, variance = excess_v, noise
    for state in range(OFFSET, STATES):
        innovation -= h[state] * x[state]
    for row in range(STATES):
        total = p[SOC, row] * h[SOC]
        for column in range(OFFSET, STATES):  # h[DRIFT] is zero
            total += p[min(row, column), max(row, column)] * h[column]
        ph[row] = total
        variance += total * h[row]
    per_variance = 1 / max(variance, 0.5 * (variance + square(innovation)))
    for row in range(STATES):
        gain = ph[row] * per_variance
        x[row] += gain * innovation
        for column in range(row, STATES):
            p[row, column] -= gain * ph[column]
    return innovation, variance
