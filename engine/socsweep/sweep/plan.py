"""A checked sweep with its data: all that a worker needs to compute any chunk."""

import functools
import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from socsweep.cell.loads import PERIOD_S
from socsweep.conditions import (
    CELL_CONDITIONS,
    CONDITIONS,
    DEFAULT_CONDITIONS,
)
from socsweep.errors import SocsweepError, naming, warn
from socsweep.reading.formats.points import read_points
from socsweep.runs.batch import Batch, Scored
from socsweep.runs.given import needed_cell
from socsweep.runs.launching.blocks import WIDEST_BLOCK, full_width
from socsweep.runs.launching.grouping import shared_settings
from socsweep.runs.noise import sample_seeds
from socsweep.runs.scenario import Scenario
from socsweep.runs.settings import unused_curves
from socsweep.runs.sharing import may_share, run_sharing
from socsweep.store.layout import Box, Chunk, Layout, chunk_shape, positions
from socsweep.store.metrics import METRICS, TRAJECTORIES
from socsweep.store.results import MOST_VALUES_BUFFERED
from socsweep.sweep.cases import case_conditions, case_scenarios
from socsweep.sweep.config.parameters import checked_axes, checked_values, fixed_values
from socsweep.sweep.config.schema import Config
from socsweep.sweep.dependence import Dependence, Draws, Varied, used_dims
from socsweep.sweep.sampling import draw_numbers, sample_count, sample_factors, with_table

# Work is counted in samples of `ekf`, each 4 to 12 ns.
_CHUNK_WORK = (1e7, 1e8)
_CELL_WORK = 1.0  # of simulating a run's own cell
_SMALL_WORK = 3e7  # so little is not worth compiling a kernel for narrow blocks
_CHUNKS_PER_SHARD = 48
_CHUNK_RUNS = (64, 16384)
_CHUNK_VALUES = 1 << 20  # numbers in a chunk's result, and samples of a block's noise
# A chunk grows, up to this work, until each sampled L, say, has runs enough to fill its blocks.
_RUNS_PER_KIND, _MOST_FILLING_WORK = 64, 2e8
_DRIVE_VALUES = 1 << 21  # samples of the drives that a chunk's runs draw for themselves
_IN_AMPERES = tuple(name for name in CONDITIONS if name.endswith("_a"))


class Computed(NamedTuple):
    block: np.ndarray  # [*chunk.shape, column]
    kernel_s: float


Finished: TypeAlias = Generator[tuple[Any, Any], None, None]  # each task, with its result


def _capacity_ah(config: Config, scenarios: list[Scenario]) -> float:
    return config.data.capacity_ah or scenarios[0].capacity_ah


@dataclass(frozen=True)
class Plan:
    config: Config
    scenarios: list[Scenario]
    fixed: dict[str, dict[str, Any]]
    varied: dict[str, Varied]
    sizes: dict[str, int]  # of the dimensions after `estimator`
    # If it extends a result: along every dimension, each label's position there, or -1.
    earlier: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        """The length of a stored trajectory."""
        stride = self.config.trajectory_stride
        return math.ceil(self._longest / stride) if stride else 0

    @property
    def capacity_ah(self) -> float:
        """That by which a factor `per_ah` is multiplied."""
        return _capacity_ah(self.config, self.scenarios)

    @property
    def beyond_given_cell(self) -> list[str]:
        """Where an estimator runs the given cell at temperatures that it was not fitted at."""
        if not any(self.config.definition(name).uses_cell for name in self.fixed):
            return []
        return list(dict.fromkeys(filter(None, map(Scenario.beyond_given_cell, self.scenarios))))

    @property
    def is_population(self) -> bool:
        return any(scenario.population for scenario in self.scenarios)

    @property
    def _drive_samples(self) -> int:
        """The length of the longest drive that a run draws for itself, or 0 if none does."""
        lengths = (
            PERIOD_S if one.population.profile else len(one.population.load.time_s)
            for one in self.scenarios
            if one.population and one.population.own_drive
        )
        return max(lengths, default=0)

    def _dependence(self, estimator: str) -> Dependence:
        return Dependence.of(self.config.definition(estimator))

    def used_dims(self, estimator: str) -> set[str]:
        """Return the dimensions along which an estimator's runs differ."""
        draws = Draws(self.config.design.independent, bool(self._drive_samples))
        return used_dims(self._dependence(estimator), self.fixed[estimator], self.varied, draws)

    @property
    def is_random(self) -> bool:
        """Whether replicates differ."""
        return any("replicate" in self.used_dims(estimator) for estimator in self.fixed)

    @property
    def _tracks(self) -> int:
        return len(TRAJECTORIES) + self.is_population

    @property
    def columns(self) -> int:
        return len(METRICS) + self._tracks * self.steps

    @property
    def result_bytes(self) -> int:
        return len(self.config.estimators) * math.prod(self.sizes.values()) * (8 * self.columns - 7)

    @property
    def input_hashes(self) -> dict[str, str]:
        reads = any(self.config.definition(name).uses_temperature for name in self.fixed)
        return {s.name: s.digest(with_temperature=reads) for s in self.scenarios}

    @property
    def input_files(self) -> set[str | Path]:
        code = (file for plugin in self.config.own.values() for file in plugin.files)
        data = (file for scenario in self.scenarios for file in scenario.files)
        return {*code, *data, *filter(None, [self.config.design.table])}

    @property
    def unseen(self) -> dict[str, str]:
        """For each user's estimator whose fingerprint may miss something, what that is."""
        return {label: one.unseen for label, one in self.config.own.items() if one.unseen}

    def trusting(self) -> "Plan":
        """Return the plan in which no estimator counts as `unseen`."""
        own = {label: replace(one, unseen="") for label, one in self.config.own.items()}
        return replace(self, config=replace(self.config, own=own))

    @property
    def _longest(self) -> int:
        return max(len(scenario.time_s) for scenario in self.scenarios)

    def matters(self, estimator: str, name: str) -> bool:
        return name in self.fixed[estimator] and name not in self._dependence(estimator).unread

    def _shape(self, estimator: str) -> list[int]:
        """Return the sizes, with 1 along each dimension that this estimator ignores."""
        used = self.used_dims(estimator)
        return [size if dim in used else 1 for dim, size in self.sizes.items()]

    def work_per_run(self, estimator: str, box: Box | None = None) -> float:
        """Return the mean work of a run, in a chunk's box or in the whole sweep."""
        sides = dict(zip(self.sizes, box or [slice(None)] * len(self.sizes), strict=True))
        means = {
            name: varied.values[sides[varied.dim]].mean() for name, varied in self.varied.items()
        }
        values = {**self.fixed[estimator], **means}
        lengths = [
            len(scenario.time_s) - scenario.start_sample(values["soc_start"])
            for scenario in self.scenarios[sides["scenario"]]
        ]
        cost = self.config.definition(estimator).cost(values) + _CELL_WORK * self.is_population
        return float(np.mean(lengths) * cost)

    @functools.cached_property
    def _works(self) -> dict[str, float]:
        return {name: math.prod(self._shape(name)) * self.work_per_run(name) for name in self.fixed}

    @property
    def work(self) -> float:
        return sum(self._works.values())

    def _sampled_shared(self, estimator: str) -> list[str]:
        """Name the factors that the runs of a block must agree in, the start last."""
        kernel = self.config.definition(estimator).kernel
        masked = kernel.masked if kernel else ()
        shared = [*shared_settings(self.config.definition(estimator).settings), "soc_start"]
        return [
            name for name in shared if name in self.config.design.factors and name not in masked
        ]

    def _sorted_by(self, estimator: str) -> list[str]:
        """Sorted chunks are scattered over the result, which is quick only in memory."""
        runs = len(self.config.estimators) * math.prod(self.sizes.values())
        return self._sampled_shared(estimator) if runs <= MOST_VALUES_BUFFERED else []

    def _kinds_of_block(self, estimator: str) -> int:
        """Count the sampled combinations of those settings that a chunk is to hold."""
        names = set(self._sampled_shared(estimator)) - {"soc_start", *self._sorted_by(estimator)}
        sampled = [self.varied[name].values[: _CHUNK_RUNS[1]].tolist() for name in names]
        return len(set(zip(*sampled, strict=True)))

    def _chunk_runs(self, estimator: str, chunk_work: float) -> int:
        work = self.work_per_run(estimator)
        to_fill = min(_RUNS_PER_KIND * self._kinds_of_block(estimator), _MOST_FILLING_WORK / work)
        return self.config.chunk_runs or int(np.clip(max(chunk_work / work, to_fill), *_CHUNK_RUNS))

    def _cut_like(self, estimator: str) -> str:
        """Estimators that can share a population are all cut as the costliest of them is."""

        def kind(name: str) -> object:
            shares = self.is_population and may_share(self.config.definition(name))
            return (self._shape(name), self._sorted_by(name)) if shares else name

        alike = (name for name in self.fixed if kind(name) == kind(estimator))
        return max(alike, key=self._works.__getitem__)

    def _chunk_shape(self, estimator: str, chunk_work: float) -> list[int]:
        # Runs share a block only if these agree, so a chunk spans them last.
        shared = {"soc_start", *shared_settings(self.config.definition(estimator).settings)}
        shared |= {"sample"} if self._sampled_shared(estimator) else set()
        dims = list(self.sizes)
        order = sorted(
            range(1, len(dims)), key=lambda d: (dims[d] in shared, dims[d] == "replicate", -d)
        )
        runs = min(self._chunk_runs(estimator, chunk_work), _CHUNK_VALUES // self.columns)
        if self.config.design.independent:
            runs = min(runs, self.most_streams)
        return chunk_shape(self._shape(estimator), order, runs, self.most_streams)

    @property
    def most_streams(self) -> int:
        """How many streams of random numbers a batch may have.

        A block's noise is in memory at once, and so are all the drives of a batch.
        """
        streams = _CHUNK_VALUES // self._longest
        most = max(streams, 8) if streams < WIDEST_BLOCK else _CHUNK_VALUES
        if self._drive_samples:
            return min(most, max(_DRIVE_VALUES // self._drive_samples, 8))
        return most

    def layout(self) -> Layout:
        names = self.config.estimators
        chunk_work = float(
            np.clip(self.work / _CHUNKS_PER_SHARD / self.config.shard.count, *_CHUNK_WORK)
        )
        return Layout(
            list(self.sizes),
            list(self.sizes.values()),
            [self._shape(name) for name in names],
            [self._chunk_shape(self._cut_like(name), chunk_work) for name in names],
            self.columns,
            [self._sorted_by(name) for name in names],
            {name: self.varied[name].values for name in self.config.design.factors},
        )

    def earlier_box(self, chunk: Chunk) -> list[np.ndarray]:
        """Return where a chunk lies in the result that is extended, with its estimator first."""
        label = self.config.estimators[chunk.estimator]
        used = self.used_dims(label)
        sides = zip(self.sizes, positions(chunk.box), strict=True)
        inner = (
            self.earlier[dim][side] if dim in used else np.zeros(1, int) for dim, side in sides
        )
        return [self.earlier["estimator"][[chunk.estimator]], *inner]

    def new_runs(self, chunk: Chunk) -> np.ndarray:
        """Tell which runs of a chunk, in C order, no earlier result has."""
        if not self.earlier:
            return np.ones(chunk.runs, bool)
        return np.asarray(functools.reduce(np.minimum.outer, self.earlier_box(chunk)).ravel() < 0)

    def batch_with(
        self,
        estimator: str,
        scenario: int,
        values: Mapping[str, np.ndarray],
        replicates: np.ndarray,
        seeds: np.ndarray | None,
        waves: np.ndarray | None = None,
    ) -> Batch:
        """Return runs that have these `values` of what varies. The rest are as `Batch` has them."""
        config = self.config
        per_run = {name: array for name, array in values.items() if self.matters(estimator, name)}
        unread = {name: DEFAULT_CONDITIONS[name] for name in self._dependence(estimator).unread}
        return Batch(
            config.definition(estimator),
            self.scenarios[scenario],
            {**self.fixed[estimator], **unread, **per_run},
            replicates,
            config.seed,
            config.convergence_tolerance,
            config.settling_time_s,
            config.precision,
            config.trajectory_stride,
            noise_generator=config.noise_generator,
            seeds=seeds,
            waves=waves,
        )

    def batch(self, estimator: str, box: Box, chosen: Any = slice(None)) -> Batch:
        """Return the runs in a box of one scenario, in C order, or those `chosen` of them."""
        design, grid = self.config.design, np.meshgrid(*positions(box), indexing="ij")
        indices = {dim: one.ravel()[chosen] for dim, one in zip(self.sizes, grid, strict=True)}
        values = {name: varied.values[indices[varied.dim]] for name, varied in self.varied.items()}
        seeds = None
        if design.independent:
            seeds = sample_seeds(draw_numbers(design, indices["sample"]), indices["replicate"])
        return self.batch_with(estimator, box[0].start, values, indices["replicate"], seeds)

    def batch_of(self, chunk: Chunk) -> Batch:
        label = self.config.estimators[chunk.estimator]
        return self.with_width(label, self.batch(label, chunk.box, self.new_runs(chunk)))

    def with_width(self, label: str, batch: Batch, repeats: float = 1) -> Batch:
        """Little work always takes wide blocks, as it is not worth a kernel for narrow ones."""
        if repeats * self._works[label] > _SMALL_WORK:
            return batch
        return replace(batch, width=full_width(batch.estimator.kernel, batch.precision))

    def compute(self, chunk: Chunk) -> Computed:
        return self.compute_together([chunk])[0]

    def compute_together(self, chunks: Sequence[Chunk]) -> list[Computed]:
        """Chunks that have the same cells simulate them once."""
        batches = list(map(self.batch_of, chunks))
        return list(map(self._computed, chunks, batches, run_sharing(batches)))

    def _computed(self, chunk: Chunk, batch: Batch, scored: Scored) -> Computed:
        """Runs that an earlier result has are left NaN."""
        block, count = np.full((chunk.runs, self.columns), np.nan), len(batch.replicates)
        tracks = np.full((count, self._tracks, self.steps), np.nan)
        channels, steps = scored.trace.shape[1:]
        tracks[:, :channels, :steps] = scored.trace
        if steps and channels < self._tracks:  # other cases have cells of their own
            tracks[:, -1, :steps] = batch.scenario.soc_ref[:: batch.stride]
        block[self.new_runs(chunk)] = np.hstack([scored.metrics, tracks.reshape(count, -1)])
        return Computed(block.reshape(*chunk.shape, -1), scored.kernel_s)


def _refuse_many_runs(config: Config, sizes: Mapping[str, int]) -> None:
    runs = len(config.estimators) * math.prod(sizes.values())
    if runs > config.limits.runs:
        factors = ", ".join(f"{size} {dim}" for dim, size in sizes.items() if size > 1)
        raise SocsweepError(
            f"the sweep has at least {runs:.3g} runs ({factors}), over the limit of "
            f"{config.limits.runs:.3g}. "
            "Shrink the grid or replicates, or raise limits.runs."
        )


def read_design_table(config: Config) -> tuple[Config, dict[str, np.ndarray]]:
    """Return the config with the factors that `design.table` adds, and their values."""
    if config.design.table is None:
        return config, {}
    with naming(f"design.table={config.design.table}"):
        columns = read_points(config.design.table)
    return config.with_design(with_table(config.design, columns)), columns


def make_plan(config: Config, given: Mapping[str, np.ndarray] | None = None) -> Plan:
    """Check all that can be checked before any work, and load the data.

    `given` are the values of factors that are neither to be drawn nor read from the table.
    """
    if given is None:
        config, given = read_design_table(config)
    sizes = {name: len(values) for name, values in config.grid.items()}
    if config.design.has_samples:
        sizes["sample"] = sample_count(config.design)
    sizes["replicate"] = config.replicates
    _refuse_many_runs(config, sizes)
    fixed = fixed_values(config)
    varied = {name: Varied(name, values) for name, values in checked_axes(config).items()}
    factors = config.design.factors
    for name, values in sample_factors(config.design, config.seed, given).items():
        is_read = factors[name].distribution == "table"
        key = f"{config.design.table}: {name}" if is_read else f"design.factors.{name}"
        if factors[name].per_ah and name not in _IN_AMPERES:
            raise SocsweepError(f"{key}: only a condition in amperes can be per_ah.")
        varied[name] = Varied("sample", checked_values(name, values, key, config))
    levels = vars(config.conditions) | {name: axis.values for name, axis in varied.items()}
    scenarios = case_scenarios(
        config,
        {name: levels[name] for name in CELL_CONDITIONS},
        lambda count: _refuse_many_runs(config, {"scenario": count, **sizes}),
    )
    for name in (name for name, factor in factors.items() if factor.per_ah):
        varied[name] = Varied("sample", varied[name].values * _capacity_ah(config, scenarios))
    varied |= {
        name: Varied("scenario", values)
        for name, values in case_conditions(config, scenarios).items()
    }
    sizes = {"scenario": len(scenarios), **sizes}
    _refuse_many_runs(config, sizes)
    starts = varied["soc_start"].values if "soc_start" in varied else config.conditions.soc_start
    if starts is not None:
        for scenario in scenarios:
            scenario.start_samples(np.array([np.min(starts), np.max(starts)]))
    for name in (name for name in fixed if config.definition(name).uses_cell):
        for scenario in scenarios:
            needed_cell(scenario.given_cell, name, "give it as data.given_cell")
    for scenario in scenarios:
        if doubt := unused_curves(scenario, [config.definition(name) for name in fixed]):
            warn(doubt)
            break
    plan = Plan(config, scenarios, fixed, varied, sizes)
    for doubt in plan.beyond_given_cell[:1]:
        warn(doubt)
    if plan.result_bytes > config.limits.file_gb * 1e9:
        raise SocsweepError(
            f"the result would take {plan.result_bytes / 1e9:,.0f} GB, over the limit of "
            f"{config.limits.file_gb:g}. "
            "Shrink the grid, raise trajectory_stride, or raise limits.file_gb."
        )
    return plan
