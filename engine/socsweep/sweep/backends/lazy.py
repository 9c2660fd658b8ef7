"""A sweep as a Dask-backed Dataset, whose chunks are computed only when they are needed."""

import uuid
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import delayed

from socsweep.store.layout import Chunk, Layout
from socsweep.store.metrics import split_columns
from socsweep.store.results import labelled, variables_of
from socsweep.sweep.plan import Plan
from socsweep.sweep.provenance import skeleton


def _block(plan: Plan, estimator: int, block_info: Any) -> np.ndarray:
    box = tuple(slice(*bounds) for bounds in block_info[None]["array-location"][:-1])
    return plan.compute(Chunk(0, estimator, box)).block


def _estimator_array(plan: Any, layout: Layout, estimator: int) -> Any:
    chunks = [tuple(side.stop - side.start for side in sides) for sides in layout.sides(estimator)]
    meta = np.empty((0,) * (len(chunks) + 1))
    computed = dask.array.map_blocks(
        _block, plan, estimator, chunks=(*chunks, (layout.columns,)), meta=meta
    )
    return dask.array.broadcast_to(computed, (*layout.sizes, layout.columns))


def lazy_result(plan: Plan) -> xr.Dataset:
    layout = plan.layout()
    shared = delayed(plan, name=f"plan-{uuid.uuid4().hex}", traverse=False)  # one copy in the graph
    arrays = [
        _estimator_array(shared, layout, estimator) for estimator in range(len(layout.shapes))
    ]
    frame = skeleton(plan)
    return labelled(frame, layout, split_columns(dask.array.stack(arrays), variables_of(frame)))
