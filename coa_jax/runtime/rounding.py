"""Whether two computations of one value differ by more than rounding."""

from collections.abc import Callable, Iterable

import numpy as np

_SPREADS = 30  # a few samples can understate their own spread by much


def agree(a: np.ndarray, b: np.ndarray, eps: float, scale: float) -> np.ndarray:
    """`scale` is a typical value, as sums of terms that large leave their error in a result near 0."""
    with np.errstate(all="ignore"):
        gap = np.abs(a - b)
        close = gap <= eps**0.5 * np.maximum(np.abs(a), np.abs(b)) + eps**0.75 * scale
    return (a == b) | (np.isnan(a) & np.isnan(b)) | (close & np.isfinite(gap))


def typical(values: np.ndarray) -> float:
    """A modest size among these. A median could be that of a huge penalty."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.quantile(sizes, 0.25, method="lower")) if sizes.size else 0.0


def is_reproduced(
    claimed: np.ndarray, samples: Iterable[Callable[[], np.ndarray]], eps: float, scale: float
) -> bool:
    """Whether a fresh sample agrees with `claimed`, or they scatter enough to explain why none does.

    Noise, chaos and a cliff all show as scatter. No more samples are taken than are needed.
    """
    taken = []
    for sample in samples:
        taken.append(sample())
        if agree(taken[-1], claimed, eps, scale).all():
            return True
    table = np.array(taken)
    with np.errstate(all="ignore"):
        within = np.abs(table - claimed).min(axis=0) <= _SPREADS * np.ptp(table, axis=0)
    return bool(
        (agree(table, claimed, eps, scale).any(axis=0) | (within & np.isfinite(table).all(axis=0))).all()
    )
