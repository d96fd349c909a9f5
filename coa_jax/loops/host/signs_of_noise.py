"""Noticing that an objective is noisy, without a call to spare for finding out."""

import contextlib
import pickle
from collections.abc import Iterator

import numpy as np

from coa_jax.loops.host import generators
from coa_jax.problem.objective import Objective
from coa_jax.problem.tracing import global_randomness

_REMEMBERED = 2**15  # coordinates of the first points
_ROUNDING = 1e-5  # by which two calls may differ, as sums in threads do


class SignsOfNoise:
    """Either a point gave two values, or the calls drew from a generator of this process."""

    def __init__(self, objective: Objective) -> None:
        self.seen, self._objective = False, objective
        self._batches, self._room, self._values = 0, _REMEMBERED, dict[tuple, float]()

    @property
    def is_looking(self) -> bool:
        return not self.seen and (self._batches < 2 or self._room > 0)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Around the calls of a batch. After the first, a function that seeds itself moves nothing."""
        self._batches += 1
        before = self._generators() if self._batches == 2 else None
        yield
        self.seen |= before is not None and before != self._generators()

    def compare(self, points: np.ndarray, rows: np.ndarray, values: np.ndarray, runs: int) -> None:
        if self._room <= 0:
            return
        self._room -= len(rows) * min(points.shape[1], 32)
        for row in rows.tolist():
            key, value = (row * runs // len(points), hash(points[row].tobytes())), float(values[row])
            earlier = self._values.setdefault(key, value)
            self.seen |= abs(earlier - value) > _ROUNDING * max(abs(earlier), abs(value))

    def _generators(self) -> tuple:
        own = generators.held_by(self._objective.fun, self._objective.args)
        return global_randomness(), list(map(pickle.dumps, own))
