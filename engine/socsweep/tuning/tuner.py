"""Search an estimator's settings with CMA-ES, and score them on logs left out of the search."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from socsweep import processes
from socsweep.errors import SocsweepError, warn
from socsweep.runs.batch import Batch
from socsweep.runs.settings import checked_settings
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import Config, checked_config
from socsweep.sweep.plan import Plan, make_plan
from socsweep.tuning.search import POPULATION, generations
from socsweep.tuning.space import Space

_FIRST_STEP = {"middle": 0.25, "current": 0.05}  # as a share of each range
_FAILED_RMSE = 1.0


@dataclass(frozen=True)
class Tuned:
    """The best settings found, and mean RMSEs as fractions.

    Attributes:
        before: With the settings that the config had.
        after: With `settings`, on the logs that they were found on.
        left_out: Of each log, with settings from a search without it. NaN if there was none.
        left_out_by_suite: That score for each suite.
    """

    estimator: str
    settings: dict[str, Any]
    before: float
    after: float
    left_out: float
    left_out_by_suite: list[float]


class _Case(NamedTuple):
    suite: int
    batch: Batch  # every run of one scenario
    weight: float


def tuning_plan(config: Config) -> Plan:
    """Plan a suite without the axes and factors of settings, which would hide the search's."""
    schemas = (config.definition(name).settings for name in config.estimators)
    settings = {field.name for schema in schemas for field in dataclasses.fields(schema)}
    grid = {name: values for name, values in config.grid.items() if name not in settings}
    factors = {name: one for name, one in config.design.factors.items() if name not in settings}
    design = replace(config.design, factors=factors)
    return make_plan(replace(config, grid=grid, design=design, trajectory_stride=0))


def _cases(estimator: str, plans: Sequence[Plan]) -> list[_Case]:
    tuning = plans[0].config.tune
    candidates = tuning.budget * (tuning.folds + 1)
    cases = []
    for suite, plan in enumerate(plans):
        shape = plan.layout().shapes[plan.config.estimators.index(estimator)]
        _, *others = (slice(0, size) for size in shape)
        for index in range(len(plan.scenarios)):
            batch = plan.batch(estimator, (slice(index, index + 1), *others))
            # A candidate's runs share blocks, so they leave no more lanes spare than one run does.
            batch = plan.with_width(estimator, batch, repeats=candidates / len(batch.replicates))
            cases.append(_Case(suite, batch, plan.config.tune.weight / len(plan.scenarios)))
    return cases


def mean_rmse(batch: Batch, columns: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """Score `count` candidates on a batch. `columns` has each of their settings as an array."""
    runs = len(batch.replicates)
    values = {
        name: np.tile(value, count) if isinstance(value, np.ndarray) else value
        for name, value in batch.values.items()
    }
    values |= {name: np.repeat(column, runs) for name, column in columns.items()}
    seeds = None if batch.seeds is None else np.tile(batch.seeds, (count, 1))
    repeated = replace(batch, values=values, replicates=np.tile(batch.replicates, count))
    rmse = replace(repeated, seeds=seeds).run().metrics[:, 0]
    return np.asarray(np.nan_to_num(rmse, nan=_FAILED_RMSE).reshape(count, runs).mean(axis=1))


def _weighted(cases: Sequence[_Case], scores: Any) -> Any:
    return np.average(scores, axis=0, weights=[case.weight for case in cases])


@dataclass(frozen=True)
class _Search:
    space: Space
    config: Config
    pool: Executor
    advance: Callable[[float], object]

    def scores(self, cases: Sequence[_Case], candidates: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """Return mean RMSEs [case, candidate]."""
        columns = self.space.columns(candidates)
        return np.array(
            list(self.pool.map(lambda case: mean_rmse(case.batch, columns, len(candidates)), cases))
        )

    def best(self, cases: Sequence[_Case]) -> dict[str, Any]:
        space, tuning = self.space, self.config.tune
        from_current = tuning.start == "current"
        start = space.current_point() if from_current else np.full(len(space.factors), 0.5)
        best = space.current if from_current else space.settings(start)
        least = _weighted(cases, self.scores(cases, [best]))[0]

        def score(points: np.ndarray) -> np.ndarray:
            return _weighted(cases, self.scores(cases, [space.settings(p) for p in points]))

        rounds = tuning.budget // POPULATION if space.factors else 0
        search = generations(score, start, _FIRST_STEP[tuning.start], self.config.seed)
        for points, scores in islice(search, rounds):
            if scores.min() < least:
                best, least = space.settings(points[scores.argmin()]), scores.min()
            self.advance(1 / rounds)
        return best

    def left_out(self, cases: Sequence[_Case], folds: Sequence[Sequence[str]]) -> np.ndarray:
        scores = np.full(len(cases), np.nan)
        for names in folds:
            held = np.array([case.batch.scenario.name in names for case in cases])
            settings = self.best([case for case, out in zip(cases, held, strict=True) if not out])
            scores[held] = self.scores(
                [case for case, out in zip(cases, held, strict=True) if out], [settings]
            )[:, 0]
        return scores


def tune_plans(
    estimator: str, plans: Sequence[Plan], advance: Callable[[float], object] = lambda _share: None
) -> Tuned:
    """Tune on one plan for each suite. `advance` gets each further share of the work."""
    config, cases = plans[0].config, _cases(estimator, plans)
    space = Space(estimator, config)
    names = list(dict.fromkeys(case.batch.scenario.name for case in cases))
    count = min(config.tune.folds, len(names))
    folds = [names[first::count] for first in range(count)] if count > 1 else []
    if config.tune.folds and not folds:
        warn("a left-out score needs at least two logs and two folds")
    with processes.threads(config.backend.worker_count) as pool:
        search = _Search(space, config, pool, lambda share: advance(share / (len(folds) + 1)))
        best, left_out = search.best(cases), search.left_out(cases, folds)
        before, after = _weighted(cases, search.scores(cases, [space.current, best]))
    suites = np.array([case.suite for case in cases])
    return Tuned(
        estimator,
        checked_settings(space.definition, best, space.key),
        float(before),
        float(after),
        float(_weighted(cases, left_out)),
        [float(left_out[suites == suite].mean()) for suite in range(len(plans))],
    )


def tune(estimator: str | type, *suites: Mapping[str, Any]) -> Tuned:
    """Find the settings with the least mean RMSE.

    Args:
        estimator: Its name, a second name that has a `base` in the first suite, or your own class.
        *suites: One or more dicts of `run_sweep`'s keyword arguments, say one for each cell.
            Each counts by its `tune.weight`. The first gives the other `tune` keys, and the
            settings that are not searched.
    """
    if not suites:
        raise SocsweepError(
            "tune needs at least one suite, such as {'data': {'path': ..., 'ocv': ...}}."
        )
    trees = [compose([], {"experiment": "protocol", **suite}) for suite in suites]
    first = checked_config(trees[0] | {"estimators": [estimator], "rivals": []})
    (label,) = first.estimators
    definitions, shared = {label: first.definition(label)}, {"settings": first.settings}
    configs = [first, *(checked_config(tree | shared, definitions) for tree in trees[1:])]
    return tune_plans(label, [tuning_plan(config) for config in configs])
