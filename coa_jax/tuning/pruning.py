"""Which trials to stop, and what the search learns from them. Workers import this module, so it has no JAX.

As in successive halving, a trial is judged at rungs that lie ever further apart. It is judged by a forecast
of its end, and never by its present level.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coa_jax.tuning.forecast import Forecaster, tidy

_GROWTH = 3**0.5  # from one rung to the next
_FIRST_RUNG, _MOST_RUNGS = 3, 7
_KEPT = 0.5  # the most that a batch keeps at a rung
_ERRORS = 1.0  # by which a forecast may miss the best, and its trial go on
_MOST_EXAMPLES = 64
_HOPE = 0.3  # errors, by which a forecast is held to lie behind the best


class Curves(NamedTuple):
    """Those of the trials so far, times the sign that makes lower better."""

    complete: list[np.ndarray]
    stopped: list[np.ndarray]


class Pruner(NamedTuple):
    forecasters: dict[int, Forecaster]  # by the step of each rung
    best: np.ndarray  # the curve that ended best
    sign: float

    @classmethod
    def of(cls, complete: list[np.ndarray], length: int, sign: float) -> "Pruner":
        """From the curves that ran to their end. With none, only a batch can be pruned."""
        examples = _examples(complete)
        forecasters = {step: Forecaster.of(examples, step, length) for step in rungs(length)}
        return cls(
            forecasters, min(complete, key=lambda curve: curve[-1], default=np.full(1, math.inf)), sign
        )

    def stops(self, curve: Sequence[float]) -> bool:
        if math.isfinite(curve[-1]) and len(curve) not in self.forecasters:
            return False
        return bool(self.stops_among(np.array([curve]), np.ones(1, bool))[0])

    def stops_among(self, curves: np.ndarray, competing: np.ndarray) -> np.ndarray:
        """For rows that have just taken the same step. The `competing` ones are each other's rivals too."""
        finite = np.isfinite(curves)
        diverged = ~finite[:, -1] & finite.any(axis=1)  # some curves begin without a value
        if (forecaster := self.forecasters.get(curves.shape[1])) is None:
            return diverged
        forecasts, errors = forecaster(np.array([tidy(curve, self.sign) for curve in curves]))
        field = np.sort(forecasts[competing & ~diverged])
        behind = np.searchsorted(field, forecasts) >= max(_KEPT * len(field), 1)
        hopeless = forecasts - _ERRORS * errors > self.best[-1]
        record = self.sign * curves[:, -1] < min(self.best[: curves.shape[1]][-1], self.best[-1])
        return diverged | (finite[:, -1] & (behind | (hopeless & ~record)))


def rungs(length: int) -> list[int]:
    """The steps after which a trial may be stopped."""
    steps = {round(length / _GROWTH**k) for k in range(1, _MOST_RUNGS + 1)}
    return sorted(step for step in steps if min(_FIRST_RUNG, max(length // 3, 2)) <= step < length)


def imputed(curves: Curves, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each stopped curve, a value to stand beside the `values` of the complete ones, and its error."""
    ends, by_length = np.array([curve[-1] for curve in curves.complete]), defaultdict(list)
    for row, curve in enumerate(curves.stopped):
        by_length[len(curve)].append(row)
    (forecasts, errors), examples = np.zeros((2, len(curves.stopped))), _examples(curves.complete)
    for steps, rows in by_length.items():
        forecaster = Forecaster.of(examples, steps, max(steps, *map(len, examples)))
        forecasts[rows], errors[rows] = forecaster(np.array([curves.stopped[row] for row in rows]))
    # A forecast is no result, so none may stand as the best.
    forecasts = np.maximum(forecasts, ends.min() + _HOPE * errors)
    if (ends == values).all():
        return forecasts, errors
    # The value is another measure than the curve's, so the two are matched by rank.
    ends, values = np.sort(ends), np.sort(values)
    slope = np.ptp(values) / np.ptp(ends) if np.ptp(ends) and np.ptp(values) else 1
    return np.interp(forecasts, ends, values) + slope * np.maximum(forecasts - ends[-1], 0), slope * errors


def _examples(complete: list[np.ndarray]) -> list[np.ndarray]:
    """Those that ended best, and the latest."""
    best = np.argsort([curve[-1] for curve in complete])[: _MOST_EXAMPLES // 2]
    return [complete[row] for row in sorted({*best, *range(len(complete))[-_MOST_EXAMPLES // 2 :]})]
