"""The task that every peer is set: to map starting estimates to RMSEs, in float64."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmark.peer_maths import FIRST, ONSET, SECOND, STEADY, Sample, Settings

Peer = Callable[[np.ndarray], np.ndarray]


def _onset(pole: float, samples: int) -> np.ndarray:
    """Return each sample's response, gain and shrink. Once it has faded, they change nothing."""
    since = np.arange(samples - 1)
    response = np.append(0, (since + 1) * pole**since)
    response[response <= 1e-6] = 0
    energy = np.cumsum(response**2)
    share = np.append(0, response[1:] / energy[1:])
    return np.array([response, share, np.append(1, np.sqrt(energy[:-1] / energy[1:]))])


class Problem(NamedTuple):
    settings: Settings
    samples: Sample  # of arrays
    phases: np.ndarray
    table: np.ndarray  # [segment, (intercept, slope)]

    @classmethod
    def of(
        cls, voltage: Any, rate: Any, reference: Any, branches: Any, ours: dict[str, Any]
    ) -> "Problem":
        """`ours` are socsweep's settings, for a cell of 1 Ah."""
        decay, pole = np.exp(-1 / ours["tau_s"]), 1 - 1 / (ours["arls_filter_s"] + 1)
        circuit = (ours["r0_ohm"], decay, ours["rp_ohm"] * (1 - decay))
        settings = Settings(*(ours[name] for name in Settings._fields[:-4]), pole, *circuit)
        dv, di = np.diff(voltage, prepend=0), np.diff(rate, prepend=0)
        changes = dv, np.roll(dv, 1), di, np.roll(di, 1)
        onset = _onset(pole, len(rate))
        samples = Sample(voltage, rate, rate - di, *changes, reference, *onset)
        phases = np.append([FIRST, SECOND], np.where(samples.response[2:] > 0, ONSET, STEADY))
        volts = branches @ (1 - ours["charge_weight"], ours["charge_weight"])
        soc = np.linspace(0, 1, len(volts))
        slope = np.diff(volts) / np.diff(soc)
        table = np.column_stack([volts[:-1] - slope * soc[:-1], slope])
        return cls(settings, samples, phases, table)

    @property
    def filtered(self) -> bool:
        return self.settings.pole > 0
