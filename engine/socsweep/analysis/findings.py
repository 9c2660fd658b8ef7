"""What a result says as a whole, in sentences and in one table."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from socsweep.analysis.contrasts import gap_between, is_clear
from socsweep.analysis.labels import label, level
from socsweep.analysis.scope import NEGLIGIBLE, counted, listed, random_unit, varied_axes
from socsweep.analysis.selection import independent_runs, recorded_config, smoothing
from socsweep.analysis.sensitivity import sobol_indices
from socsweep.store.metrics import DIVERGED, MISSING, NOT_STARTED


def score_table(result: xr.Dataset) -> pd.DataFrame:
    """Return each estimator's main figures, with errors in points. It streams a lazy result."""
    others = [dim for dim in result.rmse.dims if dim != "estimator"]
    columns = {
        "mean RMSE": 100 * independent_runs(result).rmse.mean(others),
        "worst RMSE": 100 * result.rmse.max(others),
        "mean |final error|": 100 * abs(result.final_error).mean(others),
        "converged %": 100 * result.convergence_time_s.notnull().mean(others),
        "failed": (result.status == DIVERGED).sum(others),
    }
    return xr.Dataset(columns).reset_coords(drop=True).compute().to_dataframe()


def ranked(table: pd.DataFrame) -> list[str]:
    """Order the estimators that finished a run: those without failures first, then by RMSE."""
    scored = table.dropna(subset="mean RMSE").assign(fails=table.failed > 0)
    return list(scored.sort_values(["fails", "mean RMSE"], kind="stable").index)


def indices_of(result: xr.Dataset) -> xr.Dataset | None:
    """Return the Sobol indices, if the design has more than one factor and allows them."""
    if "sample" in result.dims:
        return sobol_indices(result) if recorded_config(result)["design"]["for_indices"] else None
    return sobol_indices(result) if len(varied_axes(result)) > 1 else None


def hindsight(result: xr.Dataset) -> list[str]:
    note = smoothing(result)
    reason = "A smoothed run uses the whole log for every sample, which a live estimator cannot."
    return [f"socbank is {note}. {reason}"] if note else []


def not_started(result: xr.Dataset) -> list[str]:
    share = float((result.status == NOT_STARTED).mean())
    sentence = (
        f"In {100 * share:.3g} % of the runs the cell could not carry its load as far as "
        "soc_start. Means leave those out, and all else takes them for failed runs."
    )
    return [sentence] if share else []


def alerts(result: xr.Dataset, table: pd.DataFrame) -> list[str]:
    """Return what a reader must know before any answer: failed runs, gaps and hindsight."""
    cells = result.rmse.size // len(table)
    sentences = [
        f"{name} failed in {100 * failed / cells:.3g} % of the sweep. Its means leave that out."
        for name, failed in table.failed.items()
        if failed
    ]
    if absent := result.attrs.get("missing_jobs"):
        sentences.append(f"Of the multirun, {absent}.")
    if missing := int((result.status == MISSING).sum()):
        sentences.append(
            f"{100 * missing / result.rmse.size:.3g} % of the sweep is in no job. Means leave it "
            "out, and the answers take it for failed runs."
        )
    return sentences + not_started(result) + hindsight(result)


def _runner_up(result: xr.Dataset, second: str, best: str) -> str:
    gap, unit = gap_between(result, second, best), random_unit(result)
    mean, low, high = (100 * float(gap[name]) for name in ("mean", "mean_low", "mean_high"))
    if abs(mean) < 100 * NEGLIGIBLE:
        return f"Run for run, there is no difference between it and {second}."
    lead = f"Run for run, {second} is {abs(mean):.2f} points {'worse' if mean >= 0 else 'better'}."
    if unit is None:
        return f"{lead} With under three scenarios, that may not hold for other loads."
    verdict = "so the difference is clear" if is_clear(gap) else "so it may be chance"
    interval = f"The 95 % interval across the {counted(result, unit)} is {low:.2f} to {high:.2f}"
    return f"{lead} {interval}, {verdict}."


def _winner(result: xr.Dataset, table: pd.DataFrame) -> Iterator[str]:
    best, *others = ranked(table)
    mean, worst = table.loc[best, "mean RMSE"], table.loc[best, "worst RMSE"]
    place = "has the lowest error" if others else "is the only estimator with finished runs"
    if others and table.failed.any() and not table.failed[best]:
        place += " of those that never failed"
    yield (
        f"{best} {place if len(table) > 1 else 'ran alone'}: a mean RMSE of {mean:.2f} points, and "
        f"{worst:.2f} at worst."
    )
    if others:
        yield _runner_up(result, others[0], best)


def _main_factors(indices: xr.Dataset) -> Iterator[str]:
    leaders = [
        f"for {name}, {label(str(own.idxmax('factor').item())).within} ({float(own.max()):.2f})"
        for name in indices.estimator.values
        if (own := indices.total.sel(estimator=name)).notnull().all()
    ]
    if leaders:
        yield (
            "The factor with the largest share of the RMSE's variance (its total Sobol index) is, "
            f"{'; '.join(leaders)}."
        )


def findings(result: xr.Dataset, table: pd.DataFrame, indices: xr.Dataset | None) -> list[str]:
    sentences = list(_winner(result, table)) if ranked(table) else []
    return sentences + ([] if indices is None else list(_main_factors(indices)))


def describe_run(run: xr.Dataset) -> str:
    """Name one run by its labels, less the settings of other estimators."""
    config = recorded_config(run)
    foreign = {name for own in config["settings"].values() for name in own}
    foreign -= {"estimator", *config["settings"][run.estimator.item()]}
    words = listed(
        f"{label(str(name)).within} {level(str(name), value.item())}"
        for name, value in run.rmse.coords.items()
        if name not in (*foreign, "estimator")
    )
    return f"It has {words}"
