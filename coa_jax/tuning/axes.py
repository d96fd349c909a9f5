"""One parameter as the search sees it.

A value has a code, which is the number itself or an option's index, and a position from 0 to 1.
Uniform positions give the distribution that the user asked for.
"""

import abc
import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.problem.parameters import Float, Int
from coa_jax.problem.values import STEP_SLACK, Grid, distinct, find, is_number

_MOST_LABEL_COLUMNS = 32


class Axis(abc.ABC):
    definition: Any  # what the user wrote
    continuous = False
    ordered = True  # whether nearby positions hold similar values
    labels: np.ndarray | None = None  # a row for each code, all about 1 apart, if the values are categories

    @abc.abstractmethod
    def codes_at(self, positions: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def positions_of(self, codes: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def value(self, code: float) -> Any: ...

    @abc.abstractmethod
    def all_codes(self) -> Iterable[float]:
        """Every code, lazily. A continuum gives only its ends."""

    @property
    def constant(self) -> bool:
        return len(list(itertools.islice(self.all_codes(), 2))) == 1


class Range(Axis):
    def __init__(self, parameter: Float | Int) -> None:
        self.definition = parameter
        self.low, self.high, self.step = parameter.low, parameter.high, parameter.step
        self.continuous = self.step is None and self.low < self.high
        margin = 0.0
        if self.step is not None:
            self.high = self._grid.high
            margin = self.step / 2  # the ends get as wide a share as the values between them
        self._start = self._scaled(self.low - margin)
        self._width = self._scaled(self.high + margin) - self._start

    @functools.cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.low, self.definition.high, self.definition.step)

    def _scaled(self, values: Any) -> Any:
        return np.log(values) if self.definition.log else values

    def _on_grid(self, values: Any) -> Any:
        if self.step is not None:
            return self._grid.at(self._grid.index_of(values))
        return np.minimum(np.maximum(values, self.low), self.high) + 0.0  # which turns −0.0 into 0.0

    def codes_at(self, positions: np.ndarray) -> np.ndarray:
        values = self._start + positions * self._width
        values = np.exp(values) if self.definition.log else values
        # Rounding would miss the ends by a hair, and a best value often lies on one.
        return self._on_grid(np.where(positions <= 0, self.low, np.where(positions >= 1, self.high, values)))

    def positions_of(self, codes: np.ndarray) -> np.ndarray:
        return (self._scaled(codes) - self._start) / (self._width or 1)

    def value(self, code: float) -> float | int:
        return int(code) if isinstance(self.definition, Int) else float(code)

    def code(self, name: str, value: Any) -> float:
        number = checks.real_number(name, value, self.low, self.definition.high)
        code = float(self._on_grid(number))
        if abs(code - number) > STEP_SLACK * (self.step or 0):
            raise ValueError(f"{name} is {value!r}, which is not one of the values of {self.definition}")
        return code

    def all_codes(self) -> Iterable[float]:
        if self.step is None:
            return sorted({self.low + 0.0, self.high + 0.0})
        return (float(self._on_grid(self.low + k * self.step)) for k in range(self._grid.last + 1))

    @property
    def constant(self) -> bool:
        return self.low == self.high


class Options(Axis):
    """Categories. If all are numbers, their order is a hint too, which the model may learn to ignore."""

    def __init__(self, options: Iterable, repeats: bool = False) -> None:
        self.definition = self.options = list(options) if repeats else distinct(options)
        count = len(self.options)
        self.ordered = count > 2 and all(map(is_number, self.options))
        self._by_position = np.argsort(self.options, kind="stable") if self.ordered else np.arange(count)
        self._positions = (np.argsort(self._by_position) + 0.5) / count
        if count <= _MOST_LABEL_COLUMNS:
            self.labels = np.eye(count) / math.sqrt(2)
        elif not self.ordered:
            signs = np.random.default_rng(0).choice([-1, 1], (count, _MOST_LABEL_COLUMNS))
            self.labels = signs / math.sqrt(2 * _MOST_LABEL_COLUMNS)

    def codes_at(self, positions: np.ndarray) -> np.ndarray:
        count = len(self.options)
        return self._by_position[np.minimum((positions * count).astype(int), count - 1)].astype(float)

    def positions_of(self, codes: np.ndarray) -> np.ndarray:
        missing = np.isnan(codes)
        return np.where(missing, np.nan, self._positions[np.where(missing, 0, codes).astype(int)])

    def value(self, code: float) -> Any:
        return self.options[int(code)]

    def code(self, name: str, value: Any) -> float:
        if (index := find(self.options, value)) is None:
            raise ValueError(f"{name} is {value!r}, which is not one of {self.options}")
        return float(index)

    def all_codes(self) -> Iterable[float]:
        return map(float, range(len(self.options)))
