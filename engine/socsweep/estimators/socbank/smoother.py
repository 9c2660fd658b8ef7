"""Carry what later voltages told back along the count, by Rauch, Tung and Striebel's recursion.

It runs on the bank's belief in the SOC and the sensor, which is saved after each window. The
count's error is far smaller than that belief's spread, so merging the hypotheses loses little.
"""

from typing import Any, NamedTuple

from socsweep.estimators.socbank import hypothesis
from socsweep.estimators.socbank.hypothesis import COUNTING_STATES, SOC, Gaussians
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, Mask, full, where


class ForwardPass(NamedTuple):
    beliefs: Gaussians  # at each checkpoint
    # Records of the `hypothesis.Transition` that led to each, its first sample, and `is_own`:
    # 0 in a lane that merely shares the block with the runs that it is for
    checkpoints: Any
    counted: Any  # for each sample, the SOC change since its checkpoint
    unexplained: Any  # for each sample, as the forward pass found it
    rooms: Gaussians  # for the smoothed beliefs at two checkpoints, and for a predicted one
    gain: Any  # [2, state, state]: room for I - Q inv(P), and for its product with a covariance


def allocate_forward_pass(buffers: Buffers, samples: int) -> ForwardPass:
    """Most of this is never touched, as a checkpoint stands for many samples."""
    return ForwardPass(
        hypothesis.allocate_gaussians(buffers, samples + 1, COUNTING_STATES),
        buffers.records(samples + 1, hypothesis.Transition._fields, ["sample"], ["is_own"]),
        buffers.lanes(samples),
        buffers.lanes(samples),
        hypothesis.allocate_gaussians(buffers, 3, COUNTING_STATES),
        buffers.lanes(2, COUNTING_STATES, COUNTING_STATES),
    )


@inlined
def save_checkpoint(
    forward: ForwardPass,
    index: int,
    belief: Gaussians,
    transition: hypothesis.Transition,
    sample: int,
    chosen: Mask,
) -> None:
    x, p, at = forward.beliefs.x[index], forward.beliefs.p[index], forward.checkpoints[index]
    hypothesis.copy(x, p, belief.x[0], belief.p[0], COUNTING_STATES, True)
    at.soc_change, at.hours, at.soc_variance, at.drift_variance, at.gain_variance = transition
    at.sample, at.is_own = sample, full(at.is_own, where(chosen, 1, 0))


@inlined
def _cofactor(p: Any, row: int, column: int) -> Lanes:
    a, b, c, d = (row + 1) % 3, (row + 2) % 3, (column + 1) % 3, (column + 2) % 3
    return p[a, c] * p[b, d] - p[a, d] * p[b, c]


@inlined
def _fill_gain(gain: Any, p: Any, q: tuple[Lanes, ...]) -> None:
    """Work out I - Q inv(P): the share of a later correction that held before the noise Q."""
    determinant = full(q[SOC], 0)
    for column in range(COUNTING_STATES):
        determinant += p[SOC, column] * _cofactor(p, SOC, column)
    # P is at least Q, which bounds what rounding can do.
    least = max(
        q[SOC] * _cofactor(p, SOC, SOC),
        q[hypothesis.DRIFT] * _cofactor(p, hypothesis.DRIFT, hypothesis.DRIFT),
    )
    per_determinant = 1 / max(max(determinant, least), 1e-36)
    for row in range(COUNTING_STATES):
        for column in range(COUNTING_STATES):
            one = 1.0 if row == column else 0.0
            gain[row, column] = one - q[row] * per_determinant * _cofactor(p, row, column)


@inlined
def step_back(forward: ForwardPass, index: int, is_last: bool) -> None:
    """Smooth the belief at a checkpoint into room `index % 2`. The other room has the next's."""
    rooms = forward.rooms
    x, p, ahead_x, ahead_p = rooms.x[index % 2], rooms.p[index % 2], rooms.x[2], rooms.p[2]
    hypothesis.copy(x, p, forward.beliefs.x[index], forward.beliefs.p[index], COUNTING_STATES, True)
    if is_last:
        return
    later_x, later_p = rooms.x[1 - index % 2], rooms.p[1 - index % 2]
    checkpoint = forward.checkpoints[index + 1]
    gain, product = forward.gain[0], forward.gain[1]
    transition = hypothesis.Transition(
        checkpoint.soc_change,
        checkpoint.hours,
        checkpoint.soc_variance,
        checkpoint.drift_variance,
        checkpoint.gain_variance,
    )
    q = (transition.soc_variance, transition.drift_variance, transition.gain_variance)
    hypothesis.copy(ahead_x, ahead_p, x, p, COUNTING_STATES, True)
    hypothesis.advance(ahead_x, ahead_p, COUNTING_STATES, transition)
    _fill_gain(gain, ahead_p, q)
    for row in range(COUNTING_STATES):
        x[row] = ahead_x[row]
        for column in range(COUNTING_STATES):
            x[row] += gain[row, column] * (later_x[column] - ahead_x[column])
            product[row, column] = full(transition.hours, 0)
            for inner in range(COUNTING_STATES):
                product[row, column] += gain[row, inner] * later_p[inner, column]
    for row in range(COUNTING_STATES):
        for column in range(row, COUNTING_STATES):
            p[row, column] = gain[row, column] * q[column]
            for inner in range(COUNTING_STATES):
                p[row, column] += product[row, inner] * gain[column, inner]
    hypothesis.count_on(x, p, COUNTING_STATES, -transition.soc_change, -transition.hours)
    hypothesis.copy(x, p, later_x, later_p, COUNTING_STATES, checkpoint.is_own == 0)
