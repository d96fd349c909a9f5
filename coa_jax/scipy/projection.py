"""Moving points onto equalities, on differences of the constraints alone."""

from collections.abc import Callable

import numpy as np

from coa_jax.scipy.options import Space

Read = Callable[[np.ndarray], np.ndarray]  # from a row for each point to a row of values for each

# Lengths are shares of each variable's range.
_DIFFERENCE = 1e-6
_SHORT = 1e-4  # a step after which the slopes still serve
_LONGEST = 0.5
_MOST_STEPS = 20


def onto_zero(read: Read, points: np.ndarray, values: np.ndarray, space: Space) -> np.ndarray:
    """Nearby points of the box at which the `values` are 0, as far as Newton's method finds any."""
    points, values = points.copy(), values.copy()
    slopes, last = np.zeros((*values.shape, len(space.low))), np.ones(len(points))
    live = np.flatnonzero(np.isfinite(values).all(1) & values.any(1))
    for _ in range(_MOST_STEPS):
        if not live.size:
            break
        if (stale := live[last[live] > _SHORT]).size:
            slopes[stale] = slopes_of(read, points[stale], values[stale], space)
        steps = _newton_steps(points[live], values[live], slopes[live], space)
        lengths = abs(steps).max(1)
        steps /= np.maximum(lengths / _LONGEST, 1)[:, None]
        moved = np.clip(points[live] + steps * space.widths, space.low, space.high)
        # Short steps that no longer shrink are rounding.
        going = (lengths > _SHORT) | ((lengths > 1e-15) & (lengths < last[live] / 2))
        going &= (moved != points[live]).any(1)
        points[live], values[live], last[live] = moved, read(moved), lengths
        live = live[going & np.isfinite(values[live]).all(1)]
    return points


def slopes_of(read: Read, points: np.ndarray, values: np.ndarray, space: Space) -> np.ndarray:
    """By point, value and variable. They are 0 where unknown."""
    dim, free = len(space.low), np.flatnonzero(space.widths)
    steps = np.where(points + _DIFFERENCE * space.widths <= space.high, _DIFFERENCE, -_DIFFERENCE)[:, free]
    neighbours = np.repeat(points[:, None], len(free), axis=1)
    neighbours[:, np.arange(len(free)), free] += steps * space.widths[free]
    table = read(neighbours.reshape(-1, dim)).reshape(len(points), len(free), -1)
    slopes = np.zeros((*values.shape, dim))
    with np.errstate(all="ignore"):
        slopes[..., free] = ((table - values[:, None]) / steps[..., None]).swapaxes(1, 2)
    return np.where(np.isfinite(slopes), slopes, 0)


def _newton_steps(points: np.ndarray, values: np.ndarray, slopes: np.ndarray, space: Space) -> np.ndarray:
    """The shortest. A variable moves less near its limits, so that they put no kinks in the objective."""
    with np.errstate(all="ignore"):
        share = np.nan_to_num((points - space.low) / (space.high - space.low))
        ease = np.sqrt(share * (1 - share)) + 1e-6
        matrix = slopes * ease[:, None]
        norms = np.maximum(np.linalg.norm(matrix, axis=2, keepdims=True), 1e-150)
        solved = np.linalg.pinv(matrix / norms, 1e-9) @ (values[..., None] / norms)
        return np.nan_to_num(-ease * solved[..., 0], posinf=0, neginf=0)
