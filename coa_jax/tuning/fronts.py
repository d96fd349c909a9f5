"""Comparing trials that have several values. Lower is better in each."""

import numpy as np

_MARGIN = 0.25  # of the front's extent, by which the reference point lies behind it


def layers(values: np.ndarray, violations: np.ndarray) -> np.ndarray:
    """0 for the rows that no other dominates, 1 for those that only they do, and so on."""
    import moocore  # only searches with several objectives wait for it

    found = np.zeros(len(values))
    for group in (violations == 0, violations > 0):
        if group.any():
            rows = values[group]
            found[group] = moocore.pareto_rank(rows) if rows.shape[1] > 1 else rows[:, 0] > rows.min()
    return found


def scaled(values: np.ndarray, front: np.ndarray) -> np.ndarray:
    """With the rows of `front` from 0 to 1, and those far behind it drawn in, so that they do no harm."""
    least = values[front].min(axis=0)
    extent = values[front].max(axis=0) / 2 - least / 2
    # A front of one point has none, and then the other rows give the scale.
    typical = np.median(abs(values / 2 - least / 2), axis=0)
    extent = np.where(extent > 0, extent, np.where(typical > 0, typical, 1))
    with np.errstate(over="ignore"):
        shares = np.clip((values / 2 - least / 2) / extent, -1e6, 1e6)
    within = np.clip(shares, 0, 1)
    return within + np.arcsinh(shares - within)


def reference(objectives: int) -> np.ndarray:
    """For values that are `scaled`."""
    return np.full(objectives, 1 + _MARGIN)
