"""Measuring a front and choosing from it. Each function takes rows of values that are all minimised."""

from typing import Any

import moocore
import numpy as np

_MARGIN = 0.1  # of each objective's range, by which the default reference lies beyond the worst value
_EXACT_UP_TO = 5  # objectives; the cost grows exponentially with them
_SAMPLES = 2**14
_LEAST_BULGE = 0.1  # of a knee, in ranges. A flatter front has none
_TIE_BREAK = 1e-6


def reference(values: np.ndarray) -> np.ndarray:
    if not len(values):
        return np.zeros(values.shape[1])
    ranges = np.ptp(values, axis=0)
    return values.max(axis=0) + np.where(ranges > 0, _MARGIN * ranges, 1)


def hypervolume(values: np.ndarray, ref: np.ndarray) -> float:
    """Rows of NaN do not count."""
    inside = values[(values < ref).all(axis=1)].astype(float)
    if not len(inside):
        return 0.0
    if len(ref) <= _EXACT_UP_TO:
        return moocore.hypervolume(inside, ref=ref)
    sides = ref - inside.min(axis=0)  # the estimate needs like scales
    return moocore.hv_approx((inside - ref) / sides, ref=0 * ref, nsamples=_SAMPLES) * sides.prod()


def undominated(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(moocore.is_nondominated(values))


def shares(values: np.ndarray) -> np.ndarray:
    """From 0 at each objective's best to 1 at its worst."""
    ranges = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(ranges > 0, ranges, 1)


def knee(values: np.ndarray) -> int:
    """The row that bulges most towards the ideal point, or if none does the most balanced one."""
    table = shares(values)
    totals = table.sum(axis=1)
    rim = totals[np.concatenate([table.argmin(axis=0), table.argmax(axis=0)])].min()
    return (
        int(totals.argmin())
        if totals.min() < rim - _LEAST_BULGE
        else compromise(values, np.ones(table.shape[1]))
    )


def compromise(values: np.ndarray, weights: np.ndarray) -> int:
    """By Chebyshev's norm. A weighted sum could never choose the middle of a concave front."""
    table = shares(values) * weights / weights.max()
    return int((table.max(axis=1) + _TIE_BREAK * table.sum(axis=1)).argmin())


def vector(name: str, numbers: Any, count: int) -> np.ndarray:
    """What the user gave for each objective, checked."""
    try:
        array = np.asarray(numbers, float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be {count} numbers, one for each objective, not {numbers!r}") from None
    if array.shape != (count,) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be {count} finite numbers, one for each objective, not {numbers!r}")
    return array
