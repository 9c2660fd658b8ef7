"""The paper's algorithms in plain NumPy, with matrices, for even one-second steps and 1 Ah."""

from collections import defaultdict

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

from support import NODES, VOLTS


def ocv(soc):
    return np.interp(soc, NODES, VOLTS)


def ocv_slope(soc):
    return (np.diff(VOLTS) / np.diff(NODES))[min(int(soc * 100), 99)]


class Arls:
    """Algorithm 1, as printed."""

    def __init__(self, settings):
        self.settings = settings
        self.r0, self.rp, self.tau = (settings[name] for name in ("r0_ohm", "rp_ohm", "tau_s"))
        decay = np.exp(-1 / self.tau)
        self.theta = np.array([decay, -self.r0, decay * self.r0 - (1 - decay) * self.rp])
        self.P = settings["arls_p0"] * np.eye(3)

    def update(self, voltage, current, soc, earlier_soc):
        """`voltage` and `current` hold the last three samples."""
        dv, di = np.diff(voltage), np.diff(current)
        self.regress(np.array([dv[0], di[1], di[0]]), dv[1], soc, earlier_soc)

    def regress(self, A, y, soc, earlier_soc, most_decay=1):
        lam = 1 - self.settings["forgetting_gain"] * abs(soc - 0.5) * soc / max(earlier_soc, 0.01)
        lam = 1 if np.trace(self.P) > 3 * self.settings["arls_p0"] else max(lam, 0.9)
        K = self.P @ A / (lam + A @ self.P @ A)
        self.P = (np.eye(3) - np.outer(K, A)) @ self.P / lam
        self.theta = self.theta + K * (y - A @ self.theta)
        t1, t2, t3 = self.theta
        if 0 < t1 < most_decay and t2 < 0 and (t1 * t2 + t3) / (t1 - 1) > 0:
            self.r0, self.rp, self.tau = -t2, (t1 * t2 + t3) / (t1 - 1), -1 / np.log(t1)

    def model(self, log, k, soc, earlier_soc):
        """Return F, G u, Q and y - D u of eq. 8 at sample k."""
        voltage, current = log
        dt = min(k, 1)
        decay = np.exp(-dt / self.tau)
        drive = np.array([-dt / 3600, self.rp * (1 - decay)]) * current[k - 1]
        if k >= 2:
            self.update(voltage[k - 2 : k + 1], current[k - 2 : k + 1], soc, earlier_soc)
        Q = dt * np.diag([self.settings["q_soc"], self.settings["q_up"]])
        return np.diag([1, decay]), drive, Q, voltage[k] + self.r0 * current[k]


def _without_transient(rows, pole):
    """Return the recursive residuals of each column, regressed on the poles' impulse response."""
    response = lfilter([1], np.poly([pole, pole]), np.eye(len(rows))[0])
    energy, residuals = np.cumsum(response**2), rows.copy()
    residuals[0] = 0
    for k in np.flatnonzero(response > 1e-6)[1:]:
        fitted = response[k] * response[:k] @ rows[:k] / energy[k - 1]
        residuals[k] = (rows[k] - fitted) * np.sqrt(energy[k - 1] / energy[k])
    return residuals


def filtered_arls(log, socs, settings):
    """Return R0, Rp and τ from the third sample on. `socs` has soc0, and then each estimate."""
    pole, arls = settings["arls_filter_s"] / (settings["arls_filter_s"] + 1), Arls(settings)
    current, slopes = log.current_a.values, np.array([ocv_slope(soc) for soc in socs[:-2]])
    changes = (
        np.diff(log.voltage_v) + np.minimum(slopes, 0.3) * current[:-1] / 3600,
        np.diff(current),
    )
    dv, di = np.pad(lfilter([1], np.poly([pole, pole]), changes), [(0, 0), (1, 0)])
    rows = _without_transient(np.column_stack([dv[:-1], di[1:], di[:-1], dv[1:]]), pole)
    mean, peak, circuits = 0, 0, []
    for k in range(1, len(rows)):
        residual = rows[k, 3] - rows[k, :3] @ arls.theta
        mean += (1 - pole) * (residual - mean)
        peak = max(pole * peak, mean**2)
        variance = (1 + (slopes[k] / 0.1) ** 2) * min(1 + peak / 1.5e-4**2, 60)
        row = rows[k] / np.sqrt(variance)
        arls.regress(row[:3], row[3], socs[k + 1], socs[k], most_decay=1 - 1 / 600)
        circuits.append((arls.r0, arls.rp, arls.tau))
    return np.transpose(circuits)


def kalman_step(x, P, model, curve, slope, r):
    F, drive, Q, y = model
    x, P = F @ x + drive, F @ P @ F.T + Q
    H = np.array([slope(x[0]), -1])
    innovation, S = y - (curve(x[0]) - x[1]), H @ P @ H + r
    K = P @ H / S
    return x + K * innovation, (np.eye(2) - np.outer(K, H)) @ P, innovation, S


def start(settings, soc0):
    return np.array([soc0, 0]), np.diag([settings["p0_soc"], settings["p0_up"]]), Arls(settings)


def ekf(log, soc0, settings):
    (x, P, arls), earlier, rows = start(settings, soc0), soc0, []
    columns = log.voltage_v.values, log.current_a.values
    for k in range(log.sizes["time"]):
        model, earlier = arls.model(columns, k, x[0], earlier), x[0]
        x, P, _, _ = kalman_step(x, P, model, ocv, ocv_slope, settings["r"])
        rows.append((x[0], arls.r0, arls.rp, arls.tau / arls.rp))
    return dict(zip(("soc", "r0_ohm", "rp_ohm", "cp_f"), np.transpose(rows), strict=True))


def _run_filter(x, P, models, curve, slope, r):
    rows = []
    for model in models:
        x, P, innovation, S = kalman_step(x, P, model, curve, slope, r)
        rows.append((x[0], innovation, S))
    soc, innovation, S = np.transpose(rows)
    return {"x": x, "P": P, "soc": soc, "innovation": innovation, "S": S, "ocv": curve(soc)}


def _slopes(soc, side, settings):
    base = max((ocv(soc + 0.01) - ocv(soc - 0.01)) / 0.02, settings["min_slope_v"])
    first, last = (-1, 1) if side == 0 else (0, side)
    return base * settings["slope_spread"] ** np.linspace(first, last, settings["filter_count"])


def _side(winner, ccm, charging, settings):
    by_rule = {"ccm": np.sign(ccm), "mean": -np.sign(winner["innovation"].mean()), "both": 0}
    if np.mean(winner["innovation"] ** 2) < settings["acm_gate"] * winner["S"].mean():
        return 0
    return by_rule[settings["sign_rule"]] * (-1 if charging else 1)


def ammkf(log, soc0, settings):
    """Keeps every filter's track, and updates the probabilities by eq. 22 as printed."""
    x, P, arls = start(settings, soc0)
    L = settings["interval_length"]
    n = settings["filter_count"]
    columns, out = (log.voltage_v.values, log.current_a.values), defaultdict(list)
    warm, side, anchor, previous = True, 0, None, np.zeros(L)
    for number, first in enumerate(range(0, log.sizes["time"], L)):
        models, soc, earlier = [], x[0], x[0]
        for k in range(first, min(first + L, log.sizes["time"])):
            models.append(arls.model(columns, k, soc, earlier))
            earlier, soc = soc, soc + models[-1][1][0]
        charging, probability = soc > x[0], np.full((len(models), n), np.nan)
        if warm:
            winner = _run_filter(x, P, models, ocv, ocv_slope, settings["r"])
            causal = winner["soc"]
        else:
            lines = [np.poly1d([h, anchor - h * x[0]]) for h in _slopes(x[0], side, settings)]
            bank = [_run_filter(x, P, models, line, line.deriv(), settings["r"]) for line in lines]
            p = np.full(n, 1 / n)
            for i in range(len(models)):
                p = p * [norm.pdf(f["innovation"][i], scale=np.sqrt(f["S"][i])) for f in bank]
                probability[i] = p = p / p.sum()
            winner = bank[p.argmax()]
            causal = [bank[j]["soc"][i] for i, j in enumerate(probability.argmax(axis=1))]
        x, P, anchor, innovation = winner["x"], winner["P"], winner["ocv"][-1], winner["innovation"]
        ccm = np.mean(previous[: len(models)] * innovation)
        settled = abs(innovation.mean() - previous.mean()) <= settings["converged_v"]
        long_enough = number + 1 >= settings["warmup_intervals"] and k >= settings["warmup_s"]
        warm = warm and not (long_enough and settled)
        side, previous = _side(winner, ccm, charging, settings), innovation
        out["soc"].extend(causal if settings["causal"] else winner["soc"])
        out["corrected_ocv_v"].extend(winner["ocv"])
        out["filter_probability"].extend(probability)
        out["ccm_v2"].extend([ccm] * len(models))
        out["acm_v2"].extend([np.mean(innovation**2)] * len(models))
    return out
