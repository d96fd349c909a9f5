"""Polishing without gradients: SciPy's L-BFGS-B on finite differences."""

import contextlib
from collections.abc import Callable

import numpy as np

from coa_jax.core.run import Run
from coa_jax.core.score import Measurement, Score
from coa_jax.loops.planning import Setup
from coa_jax.loops.polish.incumbent import Incumbent, are_worthwhile
from coa_jax.problem.box import Box


class _Spent(Exception):
    pass


def refine_all(
    evaluate: Callable[[np.ndarray, int], Measurement], setup: Setup, runs: Run, incumbents: list[Incumbent]
) -> None:
    with setup.scope():
        chosen = np.flatnonzero(np.asarray(are_worthwhile(setup.plan, runs)))
    for run in chosen.tolist():
        _refine(evaluate, setup.plan.box, setup.polish_evals, incumbents, run)


def _refine(
    evaluate: Callable[[np.ndarray, int], Measurement],
    box: Box,
    allowance: int,
    incumbents: list[Incumbent],
    run: int,
) -> None:
    """Improve `incumbents[run]`, which is up to date after every gradient. Each gradient is one batch."""
    from scipy import optimize

    start = incumbents[run]
    free = np.flatnonzero((box.low < box.high) & (True if box.whole is None else ~box.whole))
    low, high = box.low[free].astype(float), box.high[free].astype(float)
    # An infeasible or failed point is reported as worse than the start, so the line search backs off.
    wall = float(start.score.value) + abs(float(start.score.value)) + 1

    def value_and_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
        if incumbents[run].count + len(free) + 1 > allowance or not np.isfinite(position).all():
            raise _Spent
        points = _stencil(start.x, free, np.clip(position, low, high), low, high)
        scores = evaluate(points, run).score
        incumbents[run] = best_of(incumbents[run], points, scores)
        values = scores.value.astype(float)
        if not np.isfinite(values[0]) or (scores.violation is not None and scores.violation[0] > 0):
            return wall, np.zeros(len(free))
        with np.errstate(all="ignore"):
            gradient = (values[1:] - values[0]) / np.diagonal((points[1:] - points[0])[:, free])
        return values[0], np.where(np.isfinite(gradient), gradient, 0)

    if len(free):
        with contextlib.suppress(_Spent):
            optimize.minimize(
                value_and_gradient,
                start.x[free].astype(float),
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(low, high),
                options={"ftol": 0, "gtol": 0, "maxiter": allowance, "maxfun": allowance},
            )


def _stencil(
    x: np.ndarray, free: np.ndarray, position: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The point, then one neighbour along each free variable, on the side with room."""
    step = np.sqrt(np.finfo(x.dtype).eps) * np.maximum(np.abs(position), np.minimum(high - low, 1))
    step = np.where((position + step <= high) | (high - position >= position - low), step, -step)
    points = np.tile(x, (len(free) + 1, 1))
    points[:, free] = position
    points[np.arange(1, len(points)), free] = np.clip(position + step, low, high)
    return points


def best_of(incumbent: Incumbent, points: np.ndarray, scores: Score) -> Incumbent:
    count = np.int32(incumbent.count + len(points))
    gains = scores.value < incumbent.score.value
    if scores.violation is not None:
        gains &= scores.violation == 0
    if not gains.any():
        return incumbent._replace(count=count)
    best = int(np.where(gains, scores.value, np.inf).argmin())
    return Incumbent(points[best], scores.take(best), count)
