"""What the engine needs to know about an estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from annotated_types import Ge, Gt, Le

from socsweep.lanes.buffers import Buffers

Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Fraction = Annotated[float, Ge(0), Le(1)]
Seconds = Annotated[int, Ge(0), Le(10**9)]  # whole, so that the runs of a block share it


@dataclass(frozen=True)
class Estimator:
    """An estimator's kernel, settings and needs.

    Attributes:
        kernel: `kernel(case, settings, workspace)` runs one block and returns its `Score`.
        settings: A frozen dataclass. Float fields may differ between the runs of a
            block. A block shares the others, and a `Literal` arrives as its index.
        workspace: Allocates scratch memory, given the largest value of each shared setting.
        cost: Time per run and sample relative to `ekf`, given the settings. It sizes
            chunks and balances shards.
        channels: Names of the details that the kernel records with `note`.
        filter_channels: Details that follow `channels`, once for each filter.
        uses_voltage: If false, voltage noise and curve errors cannot matter.
        small_state: Its state about fits AVX-512's 32 registers, so a wider block only spills.
    """

    kernel: Any
    settings: type
    workspace: Callable[[Buffers, dict[str, int]], Any]
    cost: Callable[[dict[str, Any]], float]
    channels: tuple[str, ...] = ()
    filter_channels: tuple[str, ...] = ()
    uses_voltage: bool = True
    small_state: bool = False
