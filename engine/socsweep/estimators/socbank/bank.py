"""A bank of hypotheses over the SOC, which needs no settings for the cell.

On a plateau the voltage's level says little, and the curve's steps say a lot. So the
bank spreads EKFs over the whole SOC range, once for each model in models.py, and
weighs them by how well they go on predicting the voltage. One more starts at `soc0`
with the exact model. The estimate is their weighted mean, advanced by counting charge.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from annotated_types import Ge, Le

from socsweep.estimators.curve import SEGMENTS
from socsweep.estimators.given import LOST_VARIANCE, Cell, Reading, note
from socsweep.estimators.socbank.hypothesis import (
    R1,
    R2,
    SOC,
    Hypotheses,
    allocate_hypotheses,
    rest,
)
from socsweep.estimators.socbank.models import (
    EXACT,
    MODELS,
    begin_hypothesis,
    expect,
    step_hypothesis,
    tabulate_branches,
)
from socsweep.estimators.socbank.window import (
    Flow,
    Past,
    Sums,
    Window,
    add,
    close,
    decay,
    follow,
    no_past,
    no_sums,
    rested,
)
from socsweep.estimators.spec import Estimator, Fraction, NonNegative, Positive
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, exp, log, square
from socsweep.lanes.vector import Lanes, full

_SPREAD = 0.63  # a hypothesis's first standard deviation, over the distance between two
_TRUSTED_STD = 0.005  # that of the one at soc0
_FAR_PRIOR = 0.002  # keeps hypotheses far from soc0 able to win
_LOWEST_EVIDENCE = -40.0  # and this, those that have lost for a long time
_WINDOW_GROWTH = 12  # at first a window is this fraction of the time so far
_FIRST_RESISTANCE, _LEAST_RESISTANCE = 0.02, 0.005  # volts per C
_SCALE_MEMORY = 200  # windows
_MOST_SURPRISE = 5


@dataclass(frozen=True)
class SocbankSettings:
    """conf/settings/socbank.yaml explains each."""

    hypotheses: Annotated[int, Ge(2), Le(200)]
    window_s: Annotated[int, Ge(1), Le(3600)]
    start_reach: Positive
    start_weight: NonNegative
    exact_weight: NonNegative
    current_offset_std: NonNegative
    soc_walk: NonNegative
    smoothing: Positive
    hysteresis_span: Positive
    hysteresis_error: NonNegative
    branch_inset: Fraction
    offset_std_v: NonNegative
    error_std_v: NonNegative
    error_span: Positive
    load_error: NonNegative
    noise_std_v: Positive
    warm_lift_v: float
    cold_sag_v: float
    cold_sag_resistance: Positive
    tilt_v: float
    tau_fast_s: Positive
    tau_main_s: Positive
    tau_slow_s: Positive
    fast_share: NonNegative
    slow_share: NonNegative
    past_load: NonNegative
    surface_lag: NonNegative
    r0_std: NonNegative
    r1_std: NonNegative
    r2_mean: NonNegative
    r2_std: NonNegative
    transient_std_v: NonNegative
    resistance_walk: NonNegative
    rise: NonNegative
    rise_span: Positive
    cold_rise: NonNegative
    cold_rise_resistance: Positive
    mild_polarisation: Positive
    mild_noise: Positive
    exact_polarisation: Positive
    exact_noise: Positive
    exact_offset: Positive
    exact_doubt: Positive
    temper: Positive
    temper_span: Positive
    resting_weight: Fraction
    early_temper: Positive
    early_s: Positive
    variance_penalty: NonNegative
    least_scale: Positive


class Scratch(NamedTuple):
    tables: Any
    volts: Any
    bank: Hypotheses
    weights: Any  # a record for each hypothesis: prior, evidence (a logarithm) and surprise


class Learnt(NamedTuple):
    """What the bank has learnt of the cell as a whole."""

    resistance: Lanes
    scale: Lanes  # of the squared innovations, over their predicted variance
    windows: Lanes  # that the scale rests on


class Gathered(NamedTuple):
    """The window that is still open."""

    sums: Sums
    counted: Lanes  # the SOC change within it
    voltages: int
    seconds: float


class Bank(NamedTuple):
    """The state, but for the hypotheses and their weights."""

    soc: Lanes  # at the end of the last window
    variance: Lanes
    flow: Flow
    past: Past
    learnt: Learnt
    gathered: Gathered
    elapsed_s: float  # until the end of the last window


@inlined
def _begin(settings: Any, cell: Cell, soc0: Lanes, trust: float) -> Bank:
    """Lay the hypotheses out. The prior is flat within `start_reach` of soc0.

    `trust` in soc0 is 1, or else 0 for a prior that is flat everywhere.
    """
    count, work = settings.hypotheses, cell.scratch
    total = zero = full(soc0, 0)
    for index in range(MODELS * count):
        model, soc = index // count, zero + (index % count + 0.5) / count
        begin_hypothesis(cell, work.bank, index, settings, model, soc, _SPREAD / count)
        distance = square(square(square((soc - soc0) / settings.start_reach)))
        prior = _FAR_PRIOR + 1 / square(1 + distance * trust)
        if model == EXACT:
            prior *= settings.exact_weight
            total += prior
        work.weights[index].prior, work.weights[index].evidence = prior, zero
    last = MODELS * count
    begin_hypothesis(cell, work.bank, last, settings, EXACT, soc0, _TRUSTED_STD)
    work.weights[last].prior = total * settings.start_weight * trust
    work.weights[last].evidence = zero
    variance = square(settings.start_reach) / 3 if trust else zero + LOST_VARIANCE
    learnt = Learnt(zero + _FIRST_RESISTANCE, zero + 1, zero)
    return Bank(
        soc0, variance, Flow(zero, zero, zero), no_past(zero), learnt, _empty_window(zero), 0.0
    )


@inlined
def _window_weight(settings: Any, window: Window) -> Lanes:
    """Say how much news a window holds. Errors persist until charge moves, so little at rest."""
    moved, span = abs(window.soc_change), settings.temper_span
    resting = settings.resting_weight * min(window.seconds / settings.window_s, 1.0)
    early = 1 + (settings.early_temper - 1) * decay(window.elapsed_s / settings.early_s)
    return early * (moved + resting * span) / (moved + span)


@inlined
def _weigh(settings: Any, cell: Cell, window: Window, learnt: Learnt, news: Lanes) -> None:
    """Step every hypothesis, and add a tempered Cauchy log-likelihood to its evidence."""
    count, work, best = settings.hypotheses, cell.scratch, full(news, -1e30)
    temper, per_scale = settings.temper * news, 1 / learnt.scale
    for model in range(MODELS):
        expected = expect(cell, settings, model, window, learnt.resistance)
        for index in range(model * count, (model + 1) * count + (model == EXACT)):
            innovation, variance = step_hypothesis(
                work.bank, index, work.tables, settings, window, expected
            )
            weight = work.weights[index]
            weight.surprise = square(innovation) / variance
            misfit = log(1 + weight.surprise * per_scale)
            weight.evidence -= temper * (misfit + 0.5 * settings.variance_penalty * log(variance))
            best = max(best, weight.evidence)
    for index in range(MODELS * count + 1):
        work.weights[index].evidence = max(work.weights[index].evidence - best, _LOWEST_EVIDENCE)


@inlined
def _learn(settings: Any, work: Scratch, learnt: Learnt, news: Lanes) -> Learnt:
    """Average over the inexact models by evidence alone, so that soc0 has no say."""
    total = resistance = surprise = full(news, 0)
    for index in range(EXACT * settings.hypotheses):
        x, share = work.bank.x[index], exp(work.weights[index].evidence)
        total += share
        resistance += share * (x[R1] + x[R2] * (1 + settings.fast_share))
        surprise += share * work.weights[index].surprise
    windows = min(learnt.windows + news, _SCALE_MEMORY)
    change = min(surprise / total, _MOST_SURPRISE * learnt.scale) - learnt.scale
    scale = max(learnt.scale + change * news / (windows + 1), settings.least_scale)
    return Learnt(max(resistance / total, _LEAST_RESISTANCE), scale, windows)


@inlined
def _combine(settings: Any, work: Scratch, near: Lanes) -> tuple[Lanes, Lanes]:
    """Return the mixture's mean and variance. Sums run about `near`, for float32's sake."""
    total = first = second = full(near, 0)
    for index in range(MODELS * settings.hypotheses + 1):
        share = work.weights[index].prior * exp(work.weights[index].evidence)
        away = work.bank.x[index, SOC] - near
        total += share
        first += share * away
        second += share * (square(away) + work.bank.p[index, SOC, SOC])
    return near + first / total, second / total - square(first / total)


@inlined
def _empty_window(zero: Lanes) -> Gathered:
    return Gathered(no_sums(zero), zero, 0, 0.0)


@inlined
def start(settings: Any, cell: Cell, soc0: Lanes) -> Bank:
    tabulate_branches(cell.scratch.tables, cell.scratch.volts, cell, settings)
    return _begin(settings, cell, soc0, 1.0)


@inlined
def _after_gap(settings: Any, cell: Cell, bank: Bank, reading: Reading) -> Bank:
    if reading.is_lost:
        return _begin(settings, cell, clip(bank.soc + bank.gathered.counted, 0, 1), 0.0)
    hypotheses, kept = cell.scratch.bank, decay(reading.rest_s / settings.tau_main_s)
    for index in range(MODELS * settings.hypotheses + 1):
        rest(hypotheses.x[index], hypotheses.p[index], kept, settings.transient_std_v * (1 - kept))
    flow, past = rested(bank.flow, bank.past, settings, reading.rest_s)
    return Bank(bank.soc, bank.variance, flow, past, bank.learnt, bank.gathered, bank.elapsed_s)


@inlined
def _close_window(settings: Any, cell: Cell, bank: Bank) -> Bank:
    sums, counted, count, seconds = bank.gathered
    elapsed_s = bank.elapsed_s + seconds
    window, past = close(sums, count, bank.past, settings, seconds, elapsed_s, counted)
    news = _window_weight(settings, window)
    _weigh(settings, cell, window, bank.learnt, news)
    learnt = _learn(settings, cell.scratch, bank.learnt, news)
    soc, variance = _combine(settings, cell.scratch, bank.soc)
    return Bank(soc, variance, bank.flow, past, learnt, _empty_window(full(soc, 0)), elapsed_s)


@inlined
def step(settings: Any, cell: Cell, bank: Bank, reading: Reading) -> tuple[Bank, Lanes, Lanes]:
    if rarely(reading.rest_s > 0):
        bank = _after_gap(settings, cell, bank, reading)
    sums, counted, count, seconds = bank.gathered
    flow, soc_change = follow(bank.flow, reading, settings)
    counted, seconds = counted + soc_change, seconds + reading.step_s
    if reading.has_voltage:
        sums, count = add(sums, flow, reading.voltage_v, counted), count + 1
    gathered = Gathered(sums, counted, count, seconds)
    bank = Bank(bank.soc, bank.variance, flow, bank.past, bank.learnt, gathered, bank.elapsed_s)
    length_s = min(settings.window_s, bank.elapsed_s / _WINDOW_GROWTH)
    if count and seconds >= max(length_s - 0.5, 0.5):
        bank = _close_window(settings, cell, bank)
    note(
        cell.notes, reading.sample, 0, (bank.learnt.resistance / cell.capacity_ah, bank.past.place)
    )
    return bank, clip(bank.soc + bank.gathered.counted, 0, 1), bank.variance


def _scratch(buffers: Buffers, largest: dict[str, int]) -> Scratch:
    count = MODELS * largest["hypotheses"] + 1
    return Scratch(
        buffers.pairs(2 * SEGMENTS).reshape(2, SEGMENTS, buffers.width, 2),
        buffers.lanes(SEGMENTS + 1),
        allocate_hypotheses(buffers, count),
        buffers.records(count, ("prior", "evidence", "surprise")),
    )


ESTIMATOR = Estimator(
    start,
    step,
    SocbankSettings,
    lambda settings: 0.5 + 8 * settings["hypotheses"] / settings["window_s"],
    "socbank",
    _scratch,
    channels=("rp_ohm", "branch_place"),
)
