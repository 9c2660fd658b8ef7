"""Choose the parts of the circuit that a cell is given.

A real cell has them all, so a part that its logs cannot see keeps its typical values. But a typical
lag or saturation would bias the curve of a cell that has none, such as a simulated one. That cell
shows itself by residuals that are only noise, and it then gets only the parts that its logs prove.
"""

from dataclasses import replace

import numpy as np

from socsweep.fitting.priors import FITTED, PARTS
from socsweep.fitting.solver import NOISE_FLOOR_V, Problem, Solution, batch_means

_NONLINEAR = (*PARTS["saturation"], *PARTS["surface lag"])
_BATCH, _MOST_LASTING = 20, 0.03  # samples, and the share of the variance that may outlast them
_WIDER = 4.0  # the standard deviation of a curve that is far off, over the usual one


def _is_noise(residual_v: np.ndarray) -> bool:
    residual_v = residual_v.clip(*np.quantile(residual_v, [0.01, 0.99]))
    variance = np.mean(residual_v**2)
    lasting = np.mean(batch_means(residual_v, _BATCH) ** 2) - variance / _BATCH
    return bool(lasting < _MOST_LASTING * variance + NOISE_FLOOR_V**2)


def _widened(problem: Problem) -> Problem:
    scale = np.ones(problem.mean.shape)
    scale[:, len(FITTED) :] = 1 / _WIDER
    return replace(problem, precision=problem.precision * np.outer(scale, scale))


def _unlikelihood(problem: Problem, solution: Solution) -> float:
    """Return minus twice the log evidence, by Laplace's approximation."""
    return solution.cost - np.linalg.slogdet(solution.covariance @ problem.precision)[1]


def _pruned(problem: Problem, best: Solution) -> Solution:
    """Leave out each part that the Bayesian information criterion has no use for."""
    price = np.log(sum(map(len, problem.used))) * len(problem.mean)
    for names in PARTS.values():
        is_fitted = best.is_fitted & ~np.isin(FITTED, names)
        if dropped := np.sum(best.is_fitted & ~is_fitted):
            fewer = problem.solve(best._replace(is_fitted=is_fitted))
            best = fewer if fewer.cost < best.cost + price * dropped else best
    return best


def selected(problem: Problem) -> tuple[Problem, Solution]:
    """Return the problem as it was solved in the end, and its solution."""
    wide = _widened(problem)
    linear = wide.solve(Solution(problem.mean, ~np.isin(FITTED, _NONLINEAR)))
    residuals = wide.residuals(linear)
    if not all(map(_is_noise, residuals)):
        return problem, problem.solve(Solution(problem.mean, np.ones(len(FITTED), bool)))
    # Costs can only be compared under the same weights.
    rivals = [replace(one, weights=wide.weighed(residuals)) for one in (problem, wide)]
    solved = [(one, _pruned(one, one.solve(linear))) for one in rivals]
    best, solution = min(solved, key=lambda pair: _unlikelihood(*pair))
    return replace(best, weights=None), solution
