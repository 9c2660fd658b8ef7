"""What a verification returns and stores."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.intervals import UNDECIDED, verdict_of
from socsweep.store.conventions import with_conventions
from socsweep.store.identity import VERIFICATION, sha256
from socsweep.store.metrics import METRICS, OWN_REFERENCE, TRAJECTORIES, variable_dtype
from socsweep.sweep.config.schema import Requirement
from socsweep.sweep.provenance import skeleton
from socsweep.verification.attempts import Finding
from socsweep.verification.chains import Draws
from socsweep.verification.space import Space
from socsweep.verification.tasks import COLUMNS, TRACK_STEPS, TRACKS

WORST_RUNS, TYPICAL_RUNS = 12, 200

_PERCENTILES = (np.arange(200) + 0.5) / 2
_LONG_NAMES = {
    "chance": "chance that a run is over the limit",
    "chance_low": "lower end of its confidence interval",
    "chance_high": "upper end of its confidence interval",
    "verdict": "met, not met or undecided",
    "runs_needed": "runs that it would take to decide, if the chance stays as it is",
    "statement": "how the search ended",
    "run_count": "runs that were made",
    "too_short": "share of runs that end before they have the metric",
    "signed_error": "SOC error that sets the metric, with its sign",
    "threshold": "size that the worst tenth of a level is over",
    "threshold_chance": "chance of an error over the threshold",
    "threshold_chance_low": "lower end of its confidence interval",
    "threshold_chance_high": "upper end of its confidence interval",
    "typical_fail": "whether the typical runs are failures, or only the worst that were found",
    "typical_worth": "independent runs that the typical ones are worth",
    "typical_scenario": "scenario of a typical run",
    "typical_error": "SOC error that sets a typical run's metric, with its sign",
    "typical_value": "value of a factor in a typical run",
    "population_value": "value of a factor at a percentile of the population",
}
_DIMS = ("level", "typical", "factor", "percentile", "seed_part", "wave")


class Examples(NamedTuple):
    """The worst runs, and then typical ones of those that fail or, if none does, come nearest."""

    draws: Draws
    do_fail: bool
    worth: float  # in independent runs


class Outcome(NamedTuple):
    finding: Finding
    examples: Examples
    traced: np.ndarray  # [example, column], as a traced task returns it
    runs: int


def examples_of(finding: Finding, limit: float, rng: np.random.Generator) -> Examples:
    draws = Draws.joined([level.draws for level in finding.levels])
    sizes = np.nan_to_num(np.concatenate([level.sizes for level in finding.levels]), nan=-1)
    # A chain repeats a run for as long as its moves are refused.
    _, distinct = np.unique(np.hstack([draws.points, draws.seeds]), axis=0, return_index=True)
    worst = distinct[np.argsort(-sizes[distinct], kind="stable")[:WORST_RUNS]]
    failing = [level for level in finding.levels if np.any(level.sizes > limit)]
    level = (failing or finding.levels)[-1]
    known = np.nan_to_num(level.sizes, nan=-1)
    is_typical = known > limit if failing else known >= np.quantile(known, 0.9, method="higher")
    typical = np.resize(rng.permutation(np.flatnonzero(is_typical)), TYPICAL_RUNS)
    both = Draws.joined([draws.at(np.resize(worst, WORST_RUNS)), level.draws.at(typical)])
    return Examples(both, bool(failing), min(level.ancestors_of(is_typical), TYPICAL_RUNS))


def _statement(finding: Finding, need: Requirement) -> str:
    plain = finding.plain.sizes[~np.isnan(finding.plain.sizes)]
    if finding.ending == "too short":
        return f"Every run ends before it has a {need.metric}, so there is nothing to judge."
    largest = max(np.nanmax(level.sizes, initial=0) for level in finding.levels)
    worst = f"{100 * largest:.3g} points"
    none_failed = f"No run failed: the worst that was found has {worst}."
    found = none_failed if largest <= need.limit else "Some runs failed."
    if np.all(plain > need.limit):
        return "Every run fails that was drawn from the whole population."
    is_flat = np.ptp(plain) == 0
    if finding.ending == "flat" and is_flat:
        return (
            f"The error is flat: it is {worst} in each of {len(plain):,} runs. Nothing leads "
            "towards a failure, so the bound is that of those plain runs."
        )
    if finding.ending == "exact" and is_flat:
        return f"The error is flat: it is {worst} in every run there is. So no run can fail."
    if finding.ending == "exact":
        none_can = f" No run can fail: the worst has {worst}." if largest <= need.limit else ""
        return f"The population has {len(plain):,} distinct runs, and each was made.{none_can}"
    return {
        "reached": "The search reached the limit.",
        "unmixed": "The failures descend from only a few runs, as happens where the error jumps. "
        "So the upper bound is a cautious one.",
        "rare": f"{found} The search ended below a hundredth of the allowed chance, so it gives "
        "only a bound.",
        "flat": f"The error is flat among the worst runs: none went past {worst}. The search can "
        "go no further, so it gives only a bound.",
        "stalled": f"{found} The chains stopped mixing before they reached the limit, so the "
        "interval is wide. A larger verify.budget takes them further.",
        "spent": f"{found} The runs were spent before the search reached the limit. Raise "
        "verify.budget.",
        "disputed": "Some failures turned up far sooner than the rest of the search can explain, "
        "so it may have missed their kind. The upper bound is the one that they give.",
    }[finding.ending]


def _runs_needed(finding: Finding, need: Requirement, runs: int) -> float:
    """More runs narrow an interval's logarithm by their square root, and lower a plain bound."""
    chance, low, high = finding.chance
    if verdict_of(finding.chance, need.chance) != UNDECIDED:
        return runs
    if finding.ending == "too short" or chance == need.chance:
        return math.inf
    if math.isnan(chance) or not low:
        return math.ceil(runs * high / need.chance)
    end = high if chance < need.chance else low
    return math.ceil(runs * (math.log(end / chance) / math.log(need.chance / chance)) ** 2)


def frame_of(space: Space, budgets: Mapping[str, int], overrides: tuple[str, ...]) -> xr.Dataset:
    """Return the attributes that are known before any run."""
    plan, need = space.plan, space.plan.config.requirement
    if taken := set(plan.varied) & {*_LONG_NAMES, *_DIMS, "seeds", "waves"}:
        raise SocsweepError(f"a verification has a {min(taken)} of its own. Rename the setting.")
    attrs = skeleton(plan, overrides).attrs
    table = {name: column.tolist() for name, column in space.table.items()}
    identity = json.loads(attrs["identity"]) | {"requirement": sha256([vars(need), budgets])}
    identity["config"] = sha256([VERIFICATION, identity["config"], table])
    own: dict[str, Any] = {
        "kind": VERIFICATION,
        "metric": need.metric,
        "identity": json.dumps(identity),
    }
    own |= {"limit": need.limit, "allowed_chance": need.chance, "confidence": need.confidence}
    if table:
        own["table_rows"] = len(next(iter(table.values())))
    return xr.Dataset(attrs=attrs | own)


def _of_estimator(space: Space, label: str, outcome: Outcome, levels: int) -> dict[str, Any]:
    """Return each variable's dimensions after `estimator`, and its values."""
    plan, need = space.plan, space.plan.config.requirement
    finding, examples, traced, run_count = outcome
    runs, names = space.runs(label, examples.draws), np.array(list(plan.input_hashes), object)
    worst, typical = slice(WORST_RUNS), slice(WORST_RUNS, None)
    steps = np.full((4, levels), np.nan)
    for place, (threshold, beyond) in enumerate(finding.steps):
        steps[:, place] = threshold, *beyond
    values = np.full((TYPICAL_RUNS, len(plan.varied)), np.nan)
    for place, (name, column) in enumerate(runs.values.items()):
        if plan.matters(label, name):
            values[:, place] = column[typical]
    tracks = traced[worst, len(COLUMNS) :].reshape(WORST_RUNS, len(TRACKS), TRACK_STEPS)
    of_steps = ("threshold", "threshold_chance", "threshold_chance_low", "threshold_chance_high")
    return {
        "chance": ((), finding.chance.value),
        "chance_low": ((), finding.chance.low),
        "chance_high": ((), finding.chance.high),
        "verdict": ((), verdict_of(finding.chance, need.chance)),
        "runs_needed": ((), float(_runs_needed(finding, need, run_count))),
        "statement": ((), _statement(finding, need)),
        "run_count": ((), run_count),
        "too_short": ((), np.isnan(finding.plain.sizes).mean()),
        **{
            name: (("sample",), traced[worst, place].astype(variable_dtype(name)))
            for place, name in enumerate(COLUMNS)
        },
        **{name: (("sample", "step"), tracks[:, place]) for place, name in enumerate(TRACKS)},
        **{name: (("level",), row) for name, row in zip(of_steps, steps, strict=True)},
        "typical_fail": ((), examples.do_fail),
        "typical_worth": ((), float(examples.worth)),
        "typical_scenario": (("typical",), names[runs.scenarios[typical]]),
        "typical_error": (("typical",), traced[typical, COLUMNS.index("signed_error")]),
        "typical_value": (("typical", "factor"), values),
        "scenario": (("sample",), names[runs.scenarios[worst]]),
        "replicate": (("sample",), runs.replicates[worst]),
        **{name: (("sample",), column[worst]) for name, column in runs.values.items()},
        **({} if runs.seeds is None else {"seeds": (("sample", "seed_part"), runs.seeds[worst])}),
        **({} if runs.waves is None else {"waves": (("sample", "wave"), runs.waves[worst])}),
    }


def labelled(space: Space, frame: xr.Dataset, outcomes: Sequence[Outcome]) -> xr.Dataset:
    plan, labels = space.plan, space.plan.config.estimators
    levels = max(1, *(len(outcome.finding.steps) for outcome in outcomes))
    each = [_of_estimator(space, *pair, levels) for pair in zip(labels, outcomes, strict=True)]
    variables: dict[str, Any] = {}
    for name, (dims, _) in each[0].items():
        values = np.array([one[name][1] for one in each])
        is_text = values.dtype.kind == "U"
        variables[name] = ("estimator", *dims), values.astype(object) if is_text else values
    percentiles = [space.percentiles(name, _PERCENTILES / 100) for name in plan.varied]
    variables["population_value"] = (
        ("factor", "percentile"),
        np.reshape(percentiles, (-1, len(_PERCENTILES))),
    )
    coords = {
        "estimator": np.array(labels, object),
        "sample": np.arange(WORST_RUNS),
        "factor": np.array(list(plan.varied), object),
        "percentile": _PERCENTILES,
    }
    attrs = frame.attrs | {"runs": sum(outcome.runs for outcome in outcomes)}
    result = xr.Dataset(variables, coords, attrs)
    result = result.set_coords(
        {"scenario", "replicate", "seeds", "waves", *plan.varied} & set(variables)
    )
    result = with_conventions(
        result, {name for one in plan.config.own.values() for name in one.kinds}
    )
    described = METRICS | TRAJECTORIES | OWN_REFERENCE
    described |= {name: {"long_name": text} for name, text in _LONG_NAMES.items()}
    described["time_s"] = {"long_name": "time in the log", "units": "s"}
    for key, variable in result.data_vars.items():
        variable.attrs.update(described[str(key)])
    return result
