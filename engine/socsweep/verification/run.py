"""Run a verification: in memory, or into a file with nothing lost on the way."""

import itertools
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.files import replacing
from socsweep.store import netcdf
from socsweep.store.lock import sole_writer
from socsweep.store.parts import Parts
from socsweep.store.results import open_results
from socsweep.sweep.backends.compute import workers_of
from socsweep.sweep.config.compose import compose, flattened
from socsweep.sweep.config.schema import Config, checked_config
from socsweep.sweep.plan import Finished
from socsweep.sweep.run import Progress, check_output_of, is_finished
from socsweep.verification import attempts, result
from socsweep.verification.chains import Draws
from socsweep.verification.result import TYPICAL_RUNS, WORST_RUNS, Outcome
from socsweep.verification.space import Space
from socsweep.verification.tasks import Task, Work, sizes_in

_BUDGET, _PLAIN_CLASS_BUDGET = 100_000, 20_000


class _Request(NamedTuple):
    draws: Draws
    is_traced: bool = False


def space_of(config: Config) -> Space:
    if config.shard.count > 1 or config.extend or config.until.half_width:
        raise SocsweepError(
            "verify takes no shards, extend or until. Use backend=dask, and verify.budget."
        )
    return Space.of(config)


def budgets_of(config: Config) -> dict[str, int]:
    """Return the most runs of each estimator. A plain class is about a hundred times as slow."""
    plain = [label for label, one in config.own.items() if not (one.kernel or one.library)]
    return {
        label: config.verify.budget or (_PLAIN_CLASS_BUDGET if label in plain else _BUDGET)
        for label in config.estimators
    }


def _requests(space: Space, label: str) -> Generator[_Request, np.ndarray, Outcome]:
    """Yield the runs that one estimator needs next. Their rows of metrics are sent back."""
    config = space.plan.config
    need, budget = config.requirement, budgets_of(config)[label] - WORST_RUNS - TYPICAL_RUNS
    if every_run := space.every_run(label, budget):
        search = attempts.exactly(every_run, need)
    else:
        shape = len(space.variables(label)), space.seed_parts(label)
        search = attempts.by_subsets(shape, need, budget, config.seed)
    draws, runs = next(search), 0
    try:
        while True:
            block = yield _Request(draws)
            runs += len(block)
            draws = search.send(sizes_in(block, need.metric))
    except StopIteration as stop:
        finding = stop.value
    examples = result.examples_of(finding, need.limit, np.random.default_rng(config.seed))
    traced = yield _Request(examples.draws, is_traced=True)
    return Outcome(finding, examples, traced, runs + len(traced))


@dataclass
class _Rounds:
    """Computes the next runs of all the estimators together, so that the workers stay busy.

    A search is decided by its seed and by its runs' metrics. So to resume it, it is made again
    with the saved metrics.
    """

    space: Space
    finish: Callable[[Sequence[Task]], Finished]
    parts: Parts | None
    progress: Progress
    _task_numbers: Any = field(default_factory=itertools.count)

    def _computed(self, requests: Mapping[int, _Request]) -> dict[int, np.ndarray]:
        work, tasks, places = Work(self.space.plan), [], {}
        for estimator, (draws, is_traced) in requests.items():
            label = work.plan.config.estimators[estimator]
            runs = self.space.runs(label, draws)
            for some in work.places_of_tasks(label, runs, is_traced):
                tasks.append(Task(next(self._task_numbers), estimator, runs.at(some), is_traced))
                places[tasks[-1].number] = some
        blocks: dict[int, np.ndarray] = {}
        with closing(self.finish(tasks)) as finished:
            for task, (block, kernel_s) in finished:
                if task.estimator not in blocks:
                    count = len(requests[task.estimator].draws.points)
                    blocks[task.estimator] = np.empty((count, block.shape[1]))
                blocks[task.estimator][places[task.number]] = block
                self.progress.computed += len(block)
                self.progress.kernel_s += kernel_s
                self.progress.listener(self.progress)
        return blocks

    def blocks(self, round_number: int, requests: Mapping[int, _Request]) -> dict[int, np.ndarray]:
        if not self.parts:
            return self._computed(requests)
        labels, saved = self.space.plan.config.estimators, {}
        for estimator in requests:
            number = round_number * len(labels) + estimator
            if labels[estimator] not in self.space.plan.unseen and self.parts.has(number):
                saved[estimator] = self.parts.load(number)
                self.progress.resumed += len(saved[estimator])
        new = self._computed({key: one for key, one in requests.items() if key not in saved})
        for estimator, block in new.items():
            self.parts.save(round_number * len(labels) + estimator, block)
        return saved | new


def _verified(
    space: Space, frame: xr.Dataset, parts: Parts | None, progress: Progress
) -> xr.Dataset:
    config = space.plan.config
    budgets = list(budgets_of(config).values())
    searches = [_requests(space, label) for label in config.estimators]
    requests, outcomes = dict(enumerate(map(next, searches))), {}
    progress.total = sum(budgets)
    progress.listener(progress)
    with workers_of(config.backend, Work(space.plan).compute) as finish:
        rounds, numbers = _Rounds(space, finish, parts, progress), itertools.count()
        while requests:
            for estimator, block in rounds.blocks(next(numbers), requests).items():
                try:
                    requests[estimator] = searches[estimator].send(block)
                except StopIteration as stop:
                    outcomes[estimator] = stop.value
                    progress.total -= budgets[estimator] - stop.value.runs
                    del requests[estimator]
    return result.labelled(space, frame, [outcomes[key] for key in sorted(outcomes)])


def verify_to_file(space: Space, frame: xr.Dataset, output: Path, progress: Progress) -> None:
    """Go on from what is saved, then write `output` whole. `frame` is what `frame_of` returns."""
    plan, parts = space.plan, Parts.of(output)
    check_output_of(plan, output)
    with sole_writer(output):
        if not plan.config.overwrite and is_finished(output, frame) and not plan.unseen:
            return
        parts.claim(frame.attrs["identity"], overwrite=plan.config.overwrite)
        verified = _verified(space, frame, parts, progress)
        with replacing(output, scratch=parts.folder) as temporary:
            netcdf.save(verified, temporary)
        parts.discard()
        progress.wrote = True


def verify(
    *overrides: str | Sequence[str],
    config_dir: str | PathLike[str] | None = None,
    **values: Any,
) -> xr.Dataset:
    """Do what `socsweep verify` does: find the chance that each estimator fails a requirement.

    Args:
        *overrides, config_dir, **values: As for `run_sweep`. The requirement is a key, as in
            `requirement={"limit": 0.05, "chance": 1e-5}`.

    Returns:
        On `estimator`: `chance`, with `chance_low` and `chance_high`; the `verdict`, which is
        `met`, `not met` or `undecided`; and a `statement` on how the search ended. `chance` is NaN
        below a hundredth of the requirement's. On `sample` are the worst runs, which `worst_run`
        and `replay` take. The attribute `runs` counts all runs. After a dry run there is only that
        attribute, with the most that there would be.
    """
    space = space_of(checked_config(compose(flattened(overrides), values, config_dir, "verify")))
    config = space.plan.config
    if config.dry_run:
        return xr.Dataset(attrs={"runs": sum(budgets_of(config).values())})
    frame = result.frame_of(space, budgets_of(config), ())
    if config.output is None:
        return _verified(space, frame, None, Progress())
    output = Path(config.output).expanduser()
    verify_to_file(space, frame, output, Progress())
    return open_results(output)
