"""One window of socbank in plain NumPy, with whole matrices, as docs/socbank.md states it.

It holds for a discharge at 25 °C with two branches, after the first minutes, and one sample a
second. `c` has the settings and the fitted constants, and a state is a tracker's, by its keys.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import norm

SOC, DRIFT, GAIN, STRETCH, OFFSET, ERROR, TRANSIENT, RELAXATION, SIZE, PLACE = range(10)
R0, R1, R2, SLOW, RISE, LAG = range(10, 16)


class Hypothesis(NamedTuple):
    weight: float
    x: np.ndarray
    P: np.ndarray


def hypotheses(state):
    count, order, _ = state["scratch.bank.x.lanes"].shape
    upper = np.zeros((count, order, order))
    upper[:, *np.triu_indices(order)] = state["scratch.bank.p.lanes"][..., 0]
    covariances = upper + np.triu(upper, 1).transpose(0, 2, 1)
    weights = np.exp(state["scratch.slots.evidence"][:, 0])
    return list(map(Hypothesis, weights, state["scratch.bank.x.lanes"][..., 0], covariances))


def decay(ratio):
    return 1 / (1 + ratio + ratio**2 / 2)


def window_of(before, after, c_rate, voltage):
    """Return the window's means. The load's slow effects are taken from the state after it."""
    rates = np.append(before["state.flow.rate"], c_rate)
    between = (rates[1:] + rates[:-1]) / 2
    counted = -np.cumsum(between) / 3600
    window = {"seconds": len(c_rate), "change": counted[-1], "counted": counted.mean()}
    for name, tau_s in (("fast", 8), ("main", 60)):
        currents = [before[f"state.flow.{name}"]]
        for rate in between:
            currents.append(rate + (currents[-1] - rate) * decay(1 / tau_s))
        window[name] = np.mean(currents[1:])
    past = {key.split(".")[-1]: float(after[key]) for key in after if key.startswith("state.past")}
    crossed = [abs(after[key] - before[key]) for key in after if key.startswith("state.past.from")]
    mean_load = -past["net"] * 3600 / (past["elapsed_s"] + 30)
    return past | window | {
        "rate": c_rate.mean(),
        "rate_squared": np.mean(c_rate**2),
        "voltage": voltage.mean(),
        "missed": np.sum(np.diff(rates) ** 2) / 3600**2 / 12,
        "crossed": max(crossed),
        "slow": past["slow"] + past["forgotten"] * mean_load,
        "resistance": np.clip(before["state.learnt.resistance"], 0.02, 3),
        "scale": float(before["state.learnt.scale"]),
        "resolution": after["scratch.signs.resolution_v"].item(),
        "nis": float(before["state.learnt.surprise"]),
    }  # fmt: skip


def _predicted(x, P, w, c):
    moved, hours, F, q = abs(w["change"]), w["seconds"] / 3600, np.eye(len(x)), np.zeros(len(x))
    F[SOC, [DRIFT, GAIN]] = hours, w["change"]
    F[ERROR, ERROR], F[TRANSIENT, TRANSIENT] = decay(moved / 0.2), decay(w["seconds"] / 60)
    q[SOC], q[DRIFT] = c.soc_walk**2 * moved + w["missed"], 5e-5**2 * hours
    local = c.curve_error_v**2 + (c.rounding_error * w["resolution"]) ** 2
    q[ERROR] = local * (1 - F[ERROR, ERROR] ** 2) + 3e-4**2 * hours
    walks = [0.1 * x[R0], c.rc_walk * x[R1], c.rc_walk * x[R2], c.rise_walk]
    q[[R0, R1, R2, RISE]] = np.square(walks) * moved
    unit, days = np.eye(len(x)), min(moved, hours / 12)
    lithium = c.lithium_walk * (unit[GAIN] - unit[STRETCH])
    graphite = c.graphite_walk * unit[STRETCH]
    ageing = days * (np.outer(lithium, lithium) + np.outer(graphite, graphite))
    return F @ x + w["change"] * unit[SOC], F @ P @ F.T + np.diag(q) + ageing


def _on_given_curve(surface, stretch):
    """Return where the given curve is read, and the derivatives by the SOC and the stretch."""
    by_stretch = max(surface, 0) * np.clip((0.97 - surface) / 0.07, 0, 1)
    if surface + stretch * by_stretch > max(surface, 0.9):
        return max(surface, 0.9), 1, 0
    growth = 1 if surface <= 0.9 else -0.9 / 0.07 if surface < 0.97 else 0
    return surface + stretch * by_stretch, 1 + stretch * growth, by_stretch


def _measured(x, P, w, c, middle, half_gap):
    """Return the expected voltage, H, the noise that the curve adds to P, R, and if it relaxed."""
    soc, saturated = (
        x[SOC] + w["counted"] - w["change"],
        w["slow"] / (c.saturation_rate + abs(w["slow"])),
    )
    lag = c.lag_soc * saturated * np.clip(min(soc / 0.1, (1 - soc) / 0.2), 0, 1)
    surface = soc - lag * (1 + (believed := np.clip(x[LAG], -1, 1.5)))
    given, *derivatives = _on_given_curve(surface, np.clip(x[STRETCH], -0.4, 0.5))
    both = np.ix_([SOC, STRETCH], [SOC, STRETCH])
    reach = np.sqrt(2 * (derivatives @ P[both] @ derivatives) + 0.003**2)
    below, at, above = middle(given - reach), middle(given), middle(given + reach)
    slope, by_stretch = np.multiply(derivatives, (above - below) / (2 * reach))
    bend = (above + below - 2 * at) / 4
    gap = half_gap(np.clip(given, 0, 1))
    plateau = min(gap, 0.025)
    hysteresis = c.least_hysteresis_v + c.gap_share * plateau + 0.9 * (gap - plateau)
    side = 2 * w["from_discharge"] - 1  # the log starts with a discharge
    side, unknown = side * (1.3 - 0.3 * side**2), w["from_charge"] - w["from_discharge"]
    drive = (w["main"] + w["slow"]) / 2
    rise = c.rise_to_empty / (np.clip(soc, 0, 1) + c.rise_reach) ** 2
    H, q = np.zeros((2, len(x)))
    H[[OFFSET, ERROR, TRANSIENT]] = 1
    H[RELAXATION] = (1 + (w["elapsed_s"] - w["seconds"] / 2) / 60) ** -1.5
    H[RELAXATION] += c.relaxation_stays * unknown
    H[[SIZE, PLACE]] = side * plateau, 2 * unknown * hysteresis
    H[R0:LAG] = -w["rate"], -w["fast"], -w["main"], -w["resistance"] * saturated, -drive * rise
    expected = at + bend + side * hysteresis + H @ x - slope * lag * (x[LAG] - believed)
    H[SOC], H[STRETCH], H[LAG] = slope, by_stretch, -slope * lag
    loose = w["scale"] * (w["resistance"] + 0.3 * rise) ** 2
    knee = max(at - middle(0.95), middle(0.05) - at, 0)
    q[ERROR] = (c.step_error * slope) ** 2 * abs(w["change"])
    q[ERROR] += (c.crossing_error * plateau) ** 2 * w["crossed"]
    q[TRANSIENT] = loose * c.polarisation_error**2 * (w["main"] ** 2 + w["slow"] ** 2)
    q[TRANSIENT] = (q[TRANSIENT] + (0.2 * knee) ** 2) * (1 - decay(w["seconds"] / 60) ** 2)
    r = c.noise_std_v**2 + loose * c.load_noise**2 * w["rate_squared"]
    r = r * (0.25 + 22.5 / w["seconds"]) + 0.2 * bend**2 + (0.001 * slope) ** 2
    r += (c.rounding_error * w["resolution"]) ** 2
    height = max(at + bend - middle(0.95) + side * 0.9 * (gap - plateau), 0)
    light = 0.5 * np.sqrt(w["squared_s"] / w["elapsed_s"]) + 0.001
    at_rest = np.clip(1 - max(w["rate"] / -0.01, w["rate"] / 0.05, abs(w["rate"]) / light), 0, 1)
    relaxed = np.clip(expected - w["voltage"], 0, height * at_rest)
    H[[SOC, STRETCH]] *= relaxed == 0
    return expected - relaxed, H, np.diag(q), r, relaxed > 0


def updated(bank, w, c, middle, half_gap):
    moved, half = abs(w["change"]), 5e-4 * w["seconds"] / 30
    tempering = c.tempering_scale * (moved + 0.05 * half) / (moved + half)
    tempering *= np.sqrt((w["highest"] - w["lowest"] + 0.05) / (w["moved"] + 0.05))
    tempering /= 1 + c.misfit_discount * w["scale"]
    tempering *= w["elapsed_s"] / (w["elapsed_s"] + c.settling_s)
    share = c.log_variance_share * min(w["nis"] / (0.3 * c.usual_nis), 1)
    after, likelihoods, all_nis = [], [], []
    for weight, x, P in bank:
        x, P = _predicted(x, P, w, c)
        expected, H, Q, r, has_relaxed = _measured(x, P, w, c, middle, half_gap)
        P, innovation = P + Q, w["voltage"] - expected
        S = H @ P @ H + r
        K = P @ H / max(S, (S + innovation**2) / 2)
        x, P = x + K * innovation, P - np.outer(K, H @ P)
        all_nis.append(max(innovation**2 / S, w["nis"] * has_relaxed))
        likelihoods.append(S ** (-share / 2) / (1 + all_nis[-1]))
        beyond = np.abs([x[SOC] - 0.5, x[OFFSET], x[PLACE]]) - [0.51, 0.08, 3]
        penalty = np.sum((np.maximum(beyond, 0) / [0.02, 0.1, 3]) ** 2)
        after.append(Hypothesis(weight * np.exp(-penalty), x, P))
    mean_nis = np.average(np.minimum(all_nis, 100), weights=[one.weight for one in bank])
    tempering /= 1 + c.outlier_discount * mean_nis
    weights = [one.weight for one in after] * np.power(likelihoods, tempering)
    weights = np.maximum(weights / weights.max(), np.exp(-60))
    return [one._replace(weight=weight) for one, weight in zip(after, weights, strict=True)]


def merged(parts):
    """Return the one Gaussian that has a mixture's weight, mean and covariance."""
    weights, means, covariances = map(np.array, zip(*parts, strict=True))
    apart = means - (mean := np.average(means, 0, weights))
    spread = covariances + apart[:, :, None] * apart[:, None]
    return Hypothesis(weights.sum(), mean, np.average(spread, 0, weights))


def _under_either_prior(hypothesis, state, narrow, wide, wide_odds):
    weight, x, P = hypothesis
    r = 1 / (1 / narrow - 1 / wide)  # a measurement of zero with this variance narrows the prior
    S = P[state, state] + r
    K = P[state] / S
    ratio = norm.pdf(x[state], scale=np.sqrt(S)) / norm.pdf(0, scale=np.sqrt(wide + r))
    good = Hypothesis(weight * ratio, x - K * x[state], P - S * np.outer(K, K))
    return merged([good, Hypothesis(wide_odds * weight, x, P)])


def combined(bank, c, resolution):
    """Each hypothesis counts under the wide priors on the gain and the offset, and the narrow."""
    gain, offset = c.current_gain_std**2, c.offset_std_v**2 + (c.rounding_error * resolution) ** 2
    parts = []
    for one in bank:
        one = _under_either_prior(one, GAIN, gain, gain + c.worn_gain_std**2, c.worn_odds)
        weight, x, P = _under_either_prior(one, OFFSET, offset, 0.04**2, 0.3)
        parts.append(Hypothesis(weight, np.append(np.clip(x[SOC], 0, 1), x[1:]), P))
    return merged(parts)


def mixed(bank, origin, c):
    """Split each hypothesis in three along the SOC, and merge the parts that share a slot."""
    count, length = len(bank), 1.12
    spacing, slots = length / count, [[] for _ in bank]
    middles = (origin + spacing * np.arange(count) + 0.06) % length - 0.06
    along_soc, usual, far = np.eye(len(bank[0].x))[SOC], (0.4 * spacing) ** 2, 2 * spacing
    for index, (weight, x, P) in enumerate(bank):
        away = (x[SOC] - middles[index] + length / 2) % length - length / 2
        weight = weight if np.isclose(away, x[SOC] - middles[index]) else np.exp(-60)
        x, shares, step = x + (away - x[SOC]) * along_soc, {0: c.jump_chance}, 0 * x
        if abs(away) > 0.65 * spacing:
            shares[int(np.sign(away))] = 1
        else:
            share = np.clip((P[SOC, SOC] - usual) / (2 * spacing**2), 0, 0.3)
            shares = {way: (share if way else 1 - 2 * share) + c.jump_chance for way in (-1, 0, 1)}
            step = np.append(spacing, P[SOC, 1:] * spacing / max(P[SOC, SOC], usual))
            P = P - 2 * share * np.outer(step, step)
        for way, share in shares.items():
            part = Hypothesis(weight * share, x + way * (step - spacing * along_soc), P)
            slots[(index + way) % count].append(part)
    return [
        one._replace(x=np.append(middle + np.clip(one.x[SOC], -far, far), one.x[1:]))
        for one, middle in zip(map(merged, slots), middles, strict=True)
    ]
