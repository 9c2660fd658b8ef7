"""What every simulated cell does, whatever its model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from socsweep.cell import loads
from socsweep.cell.circuit import FADE_AT_END_OF_LIFE, Circuits
from socsweep.cell.loads import Load
from socsweep.errors import SocsweepError, warn
from socsweep.estimators.curve import SEGMENTS
from socsweep.quantities import Fraction, Loss, Positive, Scale, Temperature
from socsweep.reading.curves.degradation import stretch_of

NODES = np.linspace(0, 1, SEGMENTS + 1)

_LEAST_SHARE = 0.05  # of the charge that a load asks for, or of the capacity


class Cooling(NamedTuple):
    """A cell's thermal resistance to its surroundings, and its thermal time constant."""

    k_per_w: float
    tau_s: float

    def resized(self, factor: float) -> "Cooling":
        """Return that of `factor` such cells in parallel."""
        return Cooling(self.k_per_w / factor, self.tau_s)


# As `fit` finds them for an A123 26650 in a climate chamber. The data is that of lfp.json's credit.
_TYPICAL_COOLING, _TYPICAL_AH = Cooling(k_per_w=4.35, tau_s=1020.0), 2.5


@dataclass(frozen=True)
class Simulator(ABC):
    """A cell of some size, in some state of health, and in some surroundings.

    Attributes:
        temperature_c: The ambient one, at the start.
        age: From 0, when new, to 1. It is lithium loss, with a rise of the resistances.
        heating_scale: On the thermal resistance. None is 1 if that was fitted, and else 0.
        ambient_c: The temperature at each sample of the load, if that changes.
    """

    new_capacity_ah: Positive
    temperature_c: Temperature = 25.0
    age: Fraction = 0.0
    lithium_loss: Loss = 0.0
    graphite_loss: Loss = 0.0
    heating_scale: Scale | None = None
    ambient_c: Any = field(default=None, compare=False)

    @property
    def kind(self) -> Self:
        """This cell when new and at room temperature, which tables are made for."""
        fresh: dict[str, Any] = {"age": 0.0, "lithium_loss": 0.0, "graphite_loss": 0.0}
        return replace(self, temperature_c=25.0, heating_scale=None, ambient_c=None, **fresh)

    @property
    def fade(self) -> float:
        return (1 - FADE_AT_END_OF_LIFE * self.age) * (1 - self.lithium_loss)

    @property
    def stretch(self) -> float:
        return float(stretch_of(self.fade, self.graphite_loss))

    @property
    def fitted_cooling(self) -> Cooling | None:
        return None

    @property
    def cooling(self) -> Cooling:
        return self.fitted_cooling or _TYPICAL_COOLING.resized(self.new_capacity_ah / _TYPICAL_AH)

    @property
    def heating(self) -> float:
        """The factor on the thermal resistance that is in force."""
        if self.heating_scale is None:
            return 1.0 if self.fitted_cooling else 0.0
        return self.heating_scale

    @property
    def ambient_range_c(self) -> tuple[float, float]:
        """The ambient temperatures at which the cell exists."""
        return -45, 85

    @property
    def capacity_share(self) -> float:
        """The true capacity over `new_capacity_ah`."""
        return self.fade

    @property
    def capacity_ah(self) -> float:
        return self.new_capacity_ah * self.capacity_share

    @property
    def cut_off_v(self) -> float:
        return 2.0

    @property
    @abstractmethod
    def known_c(self) -> np.ndarray:
        """The temperatures at which the cell is described, rising."""

    @abstractmethod
    def curve(self) -> xr.Dataset:
        """Return the true curve."""

    @abstractmethod
    def given_curve(self) -> xr.Dataset:
        """Return the curve that a BMS would have for this kind of cell."""

    @abstractmethod
    def run(self, time_s: np.ndarray, current_a: np.ndarray, soc0: float) -> xr.Dataset:
        """Return the log, which ends early if the cell is empty, full or at its cut-off."""

    @abstractmethod
    def circuits(self, temperatures_c: np.ndarray) -> Circuits:
        """Return the circuit that the cell has when new, at each temperature."""

    @abstractmethod
    def branches_v(self, stretch: float) -> np.ndarray:
        """Return the aged curves at `known_c`, as [temperature, (discharge, charge), node]."""

    @abstractmethod
    def curve_places(self, temperatures_c: np.ndarray) -> np.ndarray:
        """Return where each temperature lies among those curves, as a fractional index."""

    def doubts(self, log: xr.Dataset, temperatures_c: np.ndarray) -> list[str]:
        """Say how a log, at these temperatures, goes beyond what is known of the cell."""
        return []

    def logged_load(self, path: str, capacity_ah: float) -> Load:
        return loads.logged_load(path, capacity_ah)

    def load(self, name: str, cycles: int, seed: int, share: float) -> Load:
        """Return a named load, or a log's, for a cell with `share` of the new capacity."""
        new_ah = self.new_capacity_ah
        if name in loads.PROFILES:
            rate, soc0 = loads.load_profile(name, cycles, seed, share)
            return Load(np.arange(len(rate), dtype=float), rate * new_ah, soc0)
        if name == "solar":
            return loads.solar(cycles, seed, new_ah)
        if name == loads.SLOW_TEST:  # a tester turns round at the cut-off
            to_empty = loads.slow_samples(self.capacity_share)
            lasted = self.run(*loads.slow_test(new_ah, to_empty)).sizes["time"]
            return loads.slow_test(new_ah, min(to_empty, max(lasted - 1, 0)))
        return self.logged_load(name, new_ah * share)

    def drive(self, load: str, cycles: int = 1, seed: int = 0) -> xr.Dataset:
        """Return the log under a named load, or under the current of the log file `load`."""
        asked = self.load(load, cycles, seed, self.capacity_share)
        log = self.run(*asked)
        if log.sizes["time"] < 2:
            raise SocsweepError(f"the simulated cell cannot carry {load}. Raise its capacity.")
        moved = np.cumsum(np.abs(asked.current_a[:-1]) * np.diff(asked.time_s))
        if moved[log.sizes["time"] - 2] < _LEAST_SHARE * min(
            moved[-1], 3600 * self.new_capacity_ah
        ):
            warn(
                f"at {self.temperature_c:g} °C, the simulated cell meets its cut-off after only "
                f"{log.time.values[-1] - log.time.values[0]:.0f} s of {load}, at "
                f"{100 * log.soc_ref.values[-1]:.0f} % SOC. Errors over so short a log mean "
                "little. Check its resistances, which are in ohms, and its capacity"
            )
        return log

    def log_of(
        self,
        time_s: np.ndarray,
        current_a: np.ndarray,
        voltage_v: np.ndarray,
        soc_ref: np.ndarray,
        temperature_c: np.ndarray,
    ) -> xr.Dataset:
        return xr.Dataset(
            {
                "current_a": ("time", current_a),
                "voltage_v": ("time", voltage_v),
                "temperature_c": ("time", temperature_c),
                "soc_ref": ("time", soc_ref),
            },
            {"time": time_s},
            {"gaps": "hold"},  # the current flows until the next sample, however late that is
        )
