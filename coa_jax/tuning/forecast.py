"""Where a learning curve will end, from its beginning. Lower is better. Workers import this: no JAX.

The beginning is fitted by exponentials and power laws of many speeds, which say how much is still to come.
So a curve that has levelled out is expected to stay, and one that still falls is not held to its level. That
is then corrected by how far it was off for the whole curves that began most alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_POINTS = 32  # a longer beginning is averaged in bins
_TIME_SCALES = np.geomspace(0.01, 1, 15)  # as shares of a whole curve
_MOST_FREEDOM = 6  # neighbouring points do not err independently, so more of them prove no more
_MISFIT = 1e-3  # the share of a curve's variance that no shape is expected to explain
_LEVEL_WEIGHT = 0.3  # in the distance between two beginnings, beside their form
_MOST_STRETCH = 2  # of an example's miss
_EXTRAPOLATION = 0.3  # the share of a step into the unknown that counts as error


class Fit(NamedTuple):
    """For each of some beginnings."""

    level: np.ndarray  # at its last step, without noise
    gain: np.ndarray  # that is still to come
    form: np.ndarray  # its points less their mean, weighted so that distances compare with values

    @classmethod
    def of(cls, beginnings: np.ndarray, length: int) -> "Fit":
        steps = beginnings.shape[1]
        edges = np.unique(np.linspace(0, steps, _MOST_POINTS + 1).astype(int))
        curves = np.add.reduceat(beginnings, edges[:-1], axis=1) / np.diff(edges)
        times = np.append((edges[:-1] + edges[1:] + 1) / 2, length) / length / _TIME_SCALES[:, None]
        shapes = np.vstack([np.exp(-times), (1 + times) ** -0.7])
        weights = edges[1:] ** 2.0 / (edges[1:] ** 2.0).sum()  # the latest points say most
        means = curves @ weights
        curves, shapes = curves - means[:, None], shapes - (shapes[:, :-1] @ weights)[:, None]
        products, totals = (curves * weights) @ shapes[:, :-1].T, curves**2 @ weights
        scales = np.maximum(np.nan_to_num(products / (shapes[:, :-1] ** 2 @ weights)), 0)
        misfits = np.nan_to_num(1 - scales * products / totals[:, None], nan=1) + _MISFIT
        odds = misfits ** (-np.clip(len(weights) - 2, 0, _MOST_FREEDOM) / 2)
        odds /= odds.sum(axis=1, keepdims=True)
        level = means + (odds * scales) @ shapes[:, -2]
        gain = _weighted_median(scales * (shapes[:, -2] - shapes[:, -1]), odds)
        return cls(level, gain, curves * np.sqrt(weights))

    @property
    def movement(self) -> np.ndarray:
        return np.linalg.norm(self.form, axis=1) + self.gain


class Forecaster(NamedTuple):
    """For beginnings of one length."""

    length: int  # of a whole curve
    examples: Fit  # of the same beginnings of whole curves
    ends: np.ndarray

    @classmethod
    def of(cls, complete: Sequence[np.ndarray], steps: int, length: int) -> "Forecaster":
        longer = [curve for curve in complete if len(curve) >= steps]
        with np.errstate(all="ignore"):
            examples = Fit.of(np.reshape([curve[:steps] for curve in longer], (-1, steps)), length)
        return cls(length, examples, np.array([curve[-1] for curve in longer]))

    def __call__(self, beginnings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the forecast and how far it may be off."""
        with np.errstate(all="ignore"):  # a curve may have diverged
            own = Fit.of(beginnings, self.length)
            forecast, error = self._corrected(own) if len(self.ends) else (own.level - own.gain, own.gain)
        usable = np.isfinite(forecast) & np.isfinite(error)
        return np.where(usable, forecast, beginnings[:, -1]), np.where(usable, error, 0)

    def _corrected(self, own: Fit) -> tuple[np.ndarray, np.ndarray]:
        """By inverse distance weighting. The error grows as the examples disagree or lie far off."""
        seen = self.examples
        distances = np.linalg.norm(own.form[:, None] - seen.form, axis=2) + abs(own.gain[:, None] - seen.gain)
        distances += _LEVEL_WEIGHT * abs(own.level[:, None] - seen.level)
        nearest = distances.min(axis=1)
        weights = np.nan_to_num(nearest[:, None] / distances, nan=1) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        # A curve that moves less than an example is off by less.
        stretch = np.fmin(own.movement[:, None] / seen.movement, _MOST_STRETCH)
        misses = stretch * (self.ends - (seen.level - seen.gain))
        shift = (weights * misses).sum(axis=1)
        disagreement = (weights * abs(misses - shift[:, None])).sum(axis=1)
        novelty = np.fmin(nearest / own.movement, 1)
        unknown = novelty * own.movement + np.sqrt(novelty) * abs(own.gain - shift)
        return own.level - own.gain + shift, disagreement + _EXTRAPOLATION * unknown


def tidy(curve: Sequence[float] | np.ndarray, sign: float) -> np.ndarray:
    """Times `sign`, and with its worst value wherever it has no finite one."""
    values = sign * np.array(curve, float)
    finite = np.isfinite(values)
    return np.where(finite, values, values[finite].max() if finite.any() else np.inf)


def _weighted_median(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(table, axis=1)
    middle = (np.take_along_axis(weights, order, 1).cumsum(axis=1) < 0.5).sum(axis=1, keepdims=True)
    return np.take_along_axis(table, np.take_along_axis(order, middle, 1), 1)[:, 0]
