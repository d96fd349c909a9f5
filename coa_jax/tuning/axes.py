"""One parameter as the search sees it.

A value has a code, which is the number itself or an option's index, and a position from 0 to 1.
Uniform positions give the distribution that the user asked for.
"""

import abc
import itertools
import math
import numbers
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.tuning.parameters import Float, Int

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
            # In decimal, so that three steps of 0.1 are 0.3.
            low, high, step = (Decimal(repr(number)) for number in (self.low, self.high, self.step))
            self._steps = int((high - low) / step + Decimal("1e-9"))
            self._decimals = -min(int(low.as_tuple().exponent), int(step.as_tuple().exponent))
            self.high = min(float(low + self._steps * step), self.high)
            margin = self.step / 2  # the ends get as wide a share as the values between them
        self._start = self._scaled(self.low - margin)
        self._width = self._scaled(self.high + margin) - self._start

    def _scaled(self, values: Any) -> Any:
        return np.log(values) if self.definition.log else values

    def _on_grid(self, values: Any) -> Any:
        if self.step is not None:
            values = self.low + np.rint((values - self.low) / self.step) * self.step
            if 0 < self._decimals <= 15:
                values = np.round(values, self._decimals)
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
        if abs(code - number) > 1e-6 * (self.step or 0):
            raise ValueError(f"{name} is {value!r}, which is not one of the values of {self.definition}")
        return code

    def all_codes(self) -> Iterable[float]:
        if self.step is None:
            return sorted({self.low + 0.0, self.high + 0.0})
        return (float(self._on_grid(self.low + k * self.step)) for k in range(self._steps + 1))

    @property
    def constant(self) -> bool:
        return self.low == self.high


class Options(Axis):
    """Categories. If all are numbers, their order is a hint too, which the model may learn to ignore."""

    def __init__(self, options: Iterable, distinct: bool = True) -> None:
        self.definition = self.options = _distinct(options) if distinct else list(options)
        count = len(self.options)
        self.ordered = count > 2 and all(_is_number(option) for option in self.options)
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
        value = value.item() if isinstance(value, np.generic) else value
        # The same type first, since 1, 1.0 and True are equal and yet may be three options.
        exact = (k for k, option in enumerate(self.options) if _identity(option) == _identity(value))
        equal = (k for k, option in enumerate(self.options) if _equal(option, value))
        if (index := next(itertools.chain(exact, equal), None)) is None:
            raise ValueError(f"{name} is {value!r}, which is not one of {self.options}")
        return float(index)

    def all_codes(self) -> Iterable[float]:
        return map(float, range(len(self.options)))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


def _identity(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return id(value)
    return type(value), value


def _equal(a: Any, b: Any) -> bool:
    """As `==`, except that NaN equals NaN, also inside a container."""
    if isinstance(a, list | tuple) and type(a) is type(b):
        return len(a) == len(b) and all(map(_equal, a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    try:
        return bool(a == b) or bool(a != a and b != b)
    except (ValueError, TypeError):  # arrays
        if not (hasattr(a, "shape") and hasattr(b, "shape")):
            return np.array_equal(a, b)
        return a.shape == b.shape and bool(np.all((a == b) | ((a != a) & (b != b))))


def _distinct(options: Iterable) -> list:
    return list({_identity(option): option for option in options}.values())
