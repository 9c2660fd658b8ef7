"""Carry what later voltages told back along the count, by Rauch, Tung and Striebel's recursion.

It runs on the bank's belief in the SOC and the sensor, of which each window leaves a mark. The
count is far more rigid than that belief is narrow, so summing the hypotheses up loses little.
"""

from typing import Any, NamedTuple

from socsweep.estimators.socbank.hypothesis import (
    COUNTING_STATES,
    DRIFT,
    SOC,
    Gaussians,
    Motion,
    advance,
    allocate_gaussians,
    copy,
    count_on,
    covariance,
)
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full


class Trail(NamedTuple):
    beliefs: Gaussians  # at each mark
    marks: Any  # records of the `Motion` that led to each, and of its first sample
    counted: Any  # for each sample, the SOC change since its mark
    predicted: Gaussians  # room for one
    kept: Any  # [2, state, state]: room for I - Q inv(P), and for its product with a covariance


def allocate_trail(buffers: Buffers, samples: int) -> Trail:
    """Most of this is never touched, as a mark stands for many samples."""
    return Trail(
        allocate_gaussians(buffers, samples + 1, COUNTING_STATES),
        buffers.records(samples + 1, Motion._fields, ["sample"]),
        buffers.lanes(samples),
        allocate_gaussians(buffers, 1, COUNTING_STATES),
        buffers.lanes(2, COUNTING_STATES, COUNTING_STATES),
    )


@inlined
def leave_mark(trail: Trail, index: int, belief: Gaussians, motion: Motion, sample: int) -> None:
    copy(trail.beliefs.x[index], trail.beliefs.p[index], belief.x[0], belief.p[0], COUNTING_STATES)
    mark = trail.marks[index]
    mark.soc_change, mark.hours, mark.soc_variance, mark.drift_variance = motion
    mark.sample = sample


@inlined
def _cofactor(p: Any, row: int, column: int) -> Lanes:
    a, b, c, d = (row + 1) % 3, (row + 2) % 3, (column + 1) % 3, (column + 2) % 3
    return covariance(p, a, c) * covariance(p, b, d) - covariance(p, a, d) * covariance(p, b, c)


@inlined
def _fill_kept(kept: Any, p: Any, q: tuple[Lanes, ...]) -> None:
    """Work out I - Q inv(P): the share of a later correction that held before the noise Q."""
    determinant = full(q[SOC], 0)
    for column in range(COUNTING_STATES):
        determinant += p[SOC, column] * _cofactor(p, SOC, column)
    # P is at least Q, which bounds what rounding can do.
    least = max(q[SOC] * _cofactor(p, SOC, SOC), q[DRIFT] * _cofactor(p, DRIFT, DRIFT))
    per_determinant = 1 / max(max(determinant, least), 1e-36)
    for row in range(COUNTING_STATES):
        for column in range(COUNTING_STATES):
            one = 1.0 if row == column else 0.0
            kept[row, column] = one - q[row] * per_determinant * _cofactor(p, row, column)


@inlined
def step_back(trail: Trail, index: int) -> None:
    """Smooth the belief at a mark, given the smoothed one at the next."""
    x, p, mark = trail.beliefs.x[index], trail.beliefs.p[index], trail.marks[index + 1]
    later_x, later_p = trail.beliefs.x[index + 1], trail.beliefs.p[index + 1]
    ahead_x, ahead_p = trail.predicted.x[0], trail.predicted.p[0]
    kept, product = trail.kept[0], trail.kept[1]
    motion = Motion(mark.soc_change, mark.hours, mark.soc_variance, mark.drift_variance)
    q = (motion.soc_variance, motion.drift_variance, full(motion.hours, 0))
    copy(ahead_x, ahead_p, x, p, COUNTING_STATES)
    advance(ahead_x, ahead_p, COUNTING_STATES, motion)
    _fill_kept(kept, ahead_p, q)
    for row in range(COUNTING_STATES):
        x[row] = ahead_x[row]
        for column in range(COUNTING_STATES):
            x[row] += kept[row, column] * (later_x[column] - ahead_x[column])
            product[row, column] = q[2]
            for inner in range(COUNTING_STATES):
                product[row, column] += kept[row, inner] * covariance(later_p, inner, column)
    for row in range(COUNTING_STATES):
        for column in range(row, COUNTING_STATES):
            p[row, column] = kept[row, column] * q[column]
            for inner in range(COUNTING_STATES):
                p[row, column] += product[row, inner] * kept[column, inner]
    count_on(x, p, COUNTING_STATES, -motion.soc_change, -motion.hours)
