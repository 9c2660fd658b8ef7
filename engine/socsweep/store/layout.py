"""How a result is cut into chunks. Each is a box of runs of one estimator on one scenario."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Box: TypeAlias = tuple[
    Any, ...
]  # a slice for each dimension, or for `sample` an array of positions


def positions(box: Box) -> list[np.ndarray]:
    return [np.arange(side.start, side.stop) if isinstance(side, slice) else side for side in box]


class Chunk(NamedTuple):
    number: int
    estimator: int
    box: Box  # over the dimensions after `estimator`; an ignored one has slice(0, 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, positions(self.box)))

    @property
    def runs(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Layout:
    """The shape of a result and of its chunks.

    Attributes:
        dims: The dimensions after `estimator`: `scenario` first and `replicate` last.
        sizes: The result's size along them.
        shapes: For each estimator, those sizes with 1 where it ignores the dimension.
        chunk_shapes: For each estimator, the shape of a full chunk.
        columns: The numbers that a run yields; see `split_columns`.
        sorted_by: For each estimator, the factors by which its samples are dealt into chunks. Runs
            that can share a block then meet.
        factors: Their values.
    """

    dims: list[str]
    sizes: list[int]
    shapes: list[list[int]]
    chunk_shapes: list[list[int]]
    columns: int
    sorted_by: list[list[str]] = field(default_factory=list)
    factors: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def runs(self) -> int:
        return sum(map(math.prod, self.shapes))

    def sides(self, estimator: int) -> list[list[slice]]:
        """Return how each dimension is cut."""
        pairs = zip(self.shapes[estimator], self.chunk_shapes[estimator], strict=True)
        return [
            [slice(at, min(at + step, size)) for at in range(0, size, step)] for size, step in pairs
        ]

    def chunks(self) -> Iterator[Chunk]:
        """Yield the chunks, with those that share their noise side by side."""
        number = 0
        for estimator in range(len(self.shapes)):
            cuts: list[list[Any]] = self.sides(estimator)
            if self.sorted_by and (names := self.sorted_by[estimator]):
                order = np.lexsort([np.asarray(self.factors[name]) for name in reversed(names)])
                cuts[-2] = [np.sort(order[side]) for side in cuts[-2]]
            scenarios, *middle, replicates = cuts
            for scenario, replicate, *sides in product(scenarios, replicates, *middle):
                yield Chunk(number, estimator, (scenario, *sides, replicate))
                number += 1

    def to_json(self) -> str:
        return json.dumps({key: value for key, value in vars(self).items() if key != "factors"})

    @classmethod
    def from_json(cls, text: str, factors: Any = None) -> "Layout":
        return cls(**json.loads(text), factors=factors or {})


def chunk_shape(
    shape: Sequence[int], order: Sequence[int], runs: int, most_replicates: int
) -> list[int]:
    """Return a box of at most `runs` runs, grown along the dimensions in `order`."""
    box = [1] * len(shape)
    for dim in order:
        room = max(runs // math.prod(box), 1)
        if dim == len(shape) - 1:
            room = min(room, most_replicates)
        box[dim] = math.ceil(shape[dim] / math.ceil(shape[dim] / room))
    return box
