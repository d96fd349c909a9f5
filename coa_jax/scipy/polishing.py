"""The local search at the end: a descent that keeps to feasible points, or the user's own."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, nnls

from coa_jax.scipy.population import Rows
from coa_jax.scipy.projection import slopes_of
from coa_jax.scipy.search import Search, answered

FROM_OUTSIDE = (
    "differential evolution didn't find a solution satisfying the constraints, "
    "so the polish starts from the nearest to one"
)
_FARTHEST = 0.03  # outside the constraints that a value is extrapolated, as a share of the ranges


def by_descent(search: Search, disp: bool) -> dict:
    """Improves the population, and gives the result's further fields."""
    if disp:
        print("Polishing solution with 'SQP'")
    population, widths = search.population, search.space.widths
    if not widths.any() or (population.feasible and not np.isfinite(population.best.values[0])):
        return {}
    run, slopes = search.started(polishing=True), np.zeros_like(widths)
    while not run.done and (state := run.parts[1].state).episodes.sum() == 1:
        if state.descent.accuracy[0] < 2:  # wider differences are crude at a limit, where they have one side
            slopes = state.descent.model.slopes[0, 0]
        run = answered(run, run.missing, functools.partial(_extended, search))
    return {"jac": slopes / np.where(widths > 0, widths, 1)} if population.feasible else {}


def by_function(polish: Callable, search: Search, constraints: Any) -> dict:
    """As `by_descent`. The function's answer counts if it succeeded, and is feasible and better."""
    (low, high, whole), population = search.space, search.population
    x = population.best.points[0]
    low, high = np.where(whole, x, low), np.where(whole, x, high)
    found = polish(population.calls.function, x.copy(), bounds=Bounds(low, high), constraints=constraints)
    if not isinstance(found, OptimizeResult):
        raise ValueError(
            f"The result from a user defined polishing function must be an OptimizeResult, not {found!r}"
        )
    population.calls.count += found.get("nfev", 0)
    x = np.array(found.x, float).reshape(x.shape)
    if not (found.fun < population.best.values[0] and found.success and ((low <= x) & (x <= high)).all()):
        return {}
    _, inequalities = population.constraints.place(x[None], move=False)
    rows = Rows(x[None], np.array([found.fun], float).ravel(), inequalities)
    if rows.violations[0] > 0:
        return {}
    population.enter(rows)
    return {"jac": found.get("jac")}


def _extended(search: Search, points: np.ndarray) -> Rows:
    """The rows of a batch, with values just outside the constraints extrapolated from three points inside.

    Where constraints meet, both neighbours along a variable may be outside, and would give no slope.
    The population never sees these values.
    """
    population, space = search.population, search.space
    (low, high, _), widths = space, space.widths
    rows, constraints = population.evaluate(points), population.constraints
    outside = np.flatnonzero((rows.violations > 0) & np.isfinite(rows.inequalities).all(1))
    if not outside.size or not population.feasible:
        return rows
    first = outside[:1]  # a batch's points are close enough to share their slopes
    [slopes] = slopes_of(lambda at: constraints.place(at)[1], points[first], rows.inequalities[first], space)
    norms = np.linalg.norm(slopes, axis=1)
    moves, free = norms > 0, widths > 0
    normals = slopes[moves][:, free] / norms[moves, None]
    steps = np.zeros((len(outside), len(low)))
    for step, row in zip(steps, outside, strict=True):
        room = np.stack([points[row] - low, high - points[row]])[:, free] / widths[free]
        step[free] = _step_inside(normals, rows.inequalities[row, moves] / norms[moves], room) * widths[free]
    values, reached = rows.values.copy(), steps.any(1)
    if reached.any():
        inside = points[outside[reached], None] + np.arange(1, 4)[:, None] * steps[reached, None]
        found = population.evaluate(np.clip(inside, low, high).reshape(-1, len(low)))
        near, middle, far = found.values.reshape(-1, 3).T
        with np.errstate(invalid="ignore", over="ignore"):
            guesses = 3 * (near - middle) + far
        values[outside[reached]] = np.where(np.isfinite(guesses), guesses, np.inf)
    return rows._replace(values=values)


def _step_inside(normals: np.ndarray, distances: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The shortest step that ends well inside these planes and the box, also if taken thrice. 0 if none does.

    It is a least-distance problem, which Lawson and Hanson solve by non-negative least squares.
    """
    dim, unit = normals.shape[1], max(distances.max(initial=0), 1e-14)
    if unit > _FARTHEST:
        return np.zeros(dim)
    # Each row says row @ step ≥ least, in that unit.
    matrix = np.vstack([-normals, -3 * normals, 3 * np.eye(dim), -3 * np.eye(dim)])
    least = np.concatenate([np.tile(distances / unit + 0.5, 2), -room.ravel() / unit])
    system, goal = np.column_stack([matrix, least])[least > -1e4].T, np.eye(dim + 1)[-1]
    try:
        residual = system @ nnls(system, goal)[0] - goal if system.size else -goal
    except (RuntimeError, np.linalg.LinAlgError):
        return np.zeros(dim)
    return -unit * residual[:-1] / residual[-1] if residual[-1] < -1e-8 else np.zeros(dim)
