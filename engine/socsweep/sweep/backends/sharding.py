"""Split a sweep into shards of about equal cost."""

import heapq

from socsweep.store.layout import Chunk, Layout
from socsweep.sweep.plan import Plan


def chunks_of_shard(plan: Plan, layout: Layout) -> list[Chunk]:
    """Deal the chunks out, the costliest first, each to the shard with the least so far."""
    shard, chunks = plan.config.shard, list(layout.chunks())
    if shard.count == 1:
        return chunks
    costs = [
        c.runs * round(plan.work_per_run(plan.config.estimators[c.estimator], c.box))
        for c in chunks
    ]
    loads, mine = [(0, index) for index in range(shard.count)], []
    for chunk in sorted(chunks, key=lambda chunk: -costs[chunk.number]):
        load, index = heapq.heappop(loads)
        heapq.heappush(loads, (load + costs[chunk.number], index))
        if index == shard.index:
            mine.append(chunk)
    return sorted(mine, key=lambda chunk: chunk.number)
