"""A tracker's last samples, by which it judges a gap."""

import math
from collections import deque

import numpy as np

from socsweep.reading.timing.gap_classifier import HISTORY, examine
from socsweep.reading.timing.gaps import GAP_S, GAP_STEPS


class Recent:
    """Time, current and voltage since the last gap.

    No later step is known, so a gap is a step that is far longer than the one before it.

    Attributes:
        longest_s: The longest next step that is no gap.
    """

    def __init__(self, *, finds_gaps: bool) -> None:
        self.samples: deque[tuple[float, float, float]] = deque(maxlen=HISTORY)
        self.longest_s, self._finds_gaps = math.inf, finds_gaps

    def add(self, sample: tuple[float, float, float], step_s: float) -> int:
        """Take a sample, and return the kind of gap before it, or zero."""
        kind = 0
        if step_s > self.longest_s:
            time_s, current_a, voltage_v = np.array([*self.samples, sample]).T
            kind, _ = examine(time_s, current_a, voltage_v, len(self.samples))
            self.samples.clear()
        if self._finds_gaps and step_s:
            self.longest_s = GAP_STEPS * step_s if GAP_STEPS * step_s > GAP_S else GAP_S
        self.samples.append(sample)
        return kind
