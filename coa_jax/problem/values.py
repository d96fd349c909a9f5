"""The values that a discrete parameter may take, for bounds and for tuning's axes alike."""

import itertools
import math
import numbers
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

STEP_SLACK = 1e-6  # of a step, by which a value that the user gives may miss the grid
_LAST_STEP_SLACK = 1e-9  # of a step, by which the last one may pass the upper limit


class Grid(NamedTuple):
    """The numbers low, low + step and so on up to high. With arrays as fields it is several grids."""

    low: Any
    high: Any
    step: Any
    last: Any  # the index of `high`
    shift: Any  # the power of ten that makes all values whole, or 0 if there is none

    @classmethod
    def of(cls, low: float, high: float, step: float) -> "Grid":
        # In decimal, so that three steps of 0.1 are 0.3.
        start, stop, stride = (Decimal(repr(number)) for number in (low, high, step))
        last = int((stop - start) / stride + Decimal(repr(_LAST_STEP_SLACK)))
        decimals = -min(int(start.as_tuple().exponent), int(stride.as_tuple().exponent))
        shift = 10.0**decimals if 0 < decimals <= 15 else 0.0
        return cls(low, min(float(start + last * stride), high), step, last, shift)

    def reaches(self, limit: float) -> bool:
        """Whether only rounding keeps the last value from `limit`, as after three steps of 1/3."""
        return bool(limit - self.high <= _LAST_STEP_SLACK * self.step)

    def index_of(self, values: Any, xp: Any = np) -> Any:
        """Of the nearest value. `xp` is NumPy or `jax.numpy`."""
        return xp.rint((values - self.low) / self.step)

    def at(self, indices: Any, xp: Any = np) -> Any:
        values = self.low + indices * self.step
        values = xp.where(self.shift > 0, xp.rint(values * self.shift) / xp.maximum(self.shift, 1), values)
        return xp.minimum(xp.maximum(values, self.low), self.high) + 0.0  # which turns −0.0 into 0.0


def distinct(options: Iterable) -> list:
    return list({_identity(option): option for option in options}.values())


def find(options: Collection, value: Any) -> int | None:
    """The index of the option that `value` stands for."""
    value = value.item() if isinstance(value, np.generic) else value
    # The same type first, since 1, 1.0 and True are equal and yet may be three options.
    exact = (k for k, option in enumerate(options) if _identity(option) == _identity(value))
    equal = (k for k, option in enumerate(options) if _equal(option, value))
    return next(itertools.chain(exact, equal), None)


def is_number(value: Any) -> bool:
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
