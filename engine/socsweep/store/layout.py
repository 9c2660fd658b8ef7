"""How a result is cut into chunks. Each is a box of runs of one estimator on one scenario."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from typing import NamedTuple


class Chunk(NamedTuple):
    number: int
    estimator: int
    box: tuple[slice, ...]  # over the dimensions after `estimator`; an ignored one has slice(0, 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.box)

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
    """

    dims: list[str]
    sizes: list[int]
    shapes: list[list[int]]
    chunk_shapes: list[list[int]]
    columns: int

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
            scenarios, *middle, replicates = self.sides(estimator)
            for scenario, replicate, *sides in product(scenarios, replicates, *middle):
                yield Chunk(number, estimator, (scenario, *sides, replicate))
                number += 1

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        return cls(**json.loads(text))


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
