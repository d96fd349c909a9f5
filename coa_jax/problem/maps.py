"""The three maps from a coordinate of the search to a number: a logarithm, a step's index, an option's index.

Variables of one kind share a map, whose fields have a column for each. `xp` is NumPy or `jax.numpy`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coa_jax.problem.options import OptionList
from coa_jax.problem.parameters import Choice, Float, Int
from coa_jax.problem.values import STEP_SLACK, Grid


def inward(low: np.ndarray, high: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The outermost `dtype` numbers within the limits. Equal limits have no room, and take the nearest."""
    near_low, near_high, free = low.astype(dtype), high.astype(dtype), low < high
    return (
        np.where(free & (near_low < low), np.nextafter(near_low, near_high), near_low),
        np.where(free & (near_high > high), np.nextafter(near_high, near_low), near_high),
    )


def _columns(rows: Sequence[tuple]) -> np.ndarray:
    return np.array(rows, np.float64).T[:, None]


def _between(values: Any, low: Any, high: Any, at_low: Any, at_high: Any, xp: Any) -> Any:
    """Rounding would miss the ends by a hair, to either side, and a best value often lies on one."""
    return xp.where(at_low, low, xp.where(at_high, high, xp.minimum(xp.maximum(values, low), high)))


def _held(low: np.ndarray, high: np.ndarray, spacing: Any, dtype: np.dtype) -> np.ndarray:
    """Whether `dtype` has numbers between the limits, and no further apart than `spacing`."""
    kind, (inner, _) = np.finfo(dtype), inward(low, high, dtype)
    reach = np.maximum(np.maximum(abs(low), abs(high)), high - low)
    inside = (low == high) | ((low <= inner) & (inner <= high))
    return inside & (reach <= float(kind.max)) & (reach * float(kind.eps) / 2 <= spacing)


class Logs(NamedTuple):
    low: Any
    high: Any
    start: Any  # the limits of the coordinate
    stop: Any
    integer: Any

    @classmethod
    def of(cls, parameters: Sequence[Float | Int]) -> "Logs":
        low, high, integer = _columns([(each.low, each.high, isinstance(each, Int)) for each in parameters])
        margin = np.where(low < high, integer / 2, 0)  # the ends get the shares that rounding gives the rest
        return cls(low, high, np.log(low - margin), np.log(high + margin), integer > 0)

    @property
    def limits(self) -> tuple:
        return self.start, self.stop

    @property
    def slack(self) -> Any:
        return 0

    def fit(self, dtype: np.dtype) -> np.ndarray:
        is_normal = self.low >= np.finfo(dtype).tiny  # XLA takes a smaller number for 0
        return is_normal & _held(self.low, self.high, np.where(self.integer, 1, np.inf), dtype)

    def within(self, dtype: np.dtype) -> "Logs":
        return Logs(*inward(self.low, self.high, dtype), *inward(self.start, self.stop, dtype), self.integer)

    def numbers(self, coordinates: Any, xp: Any) -> Any:
        values = xp.exp(coordinates)
        values = xp.where(self.integer, xp.rint(values), values)
        return _between(values, self.low, self.high, coordinates <= self.start, coordinates >= self.stop, xp)

    def slopes(self, numbers: Any, xp: Any) -> Any:
        return xp.where(self.integer, 0, numbers)

    def coordinates(self, numbers: Any, xp: Any) -> Any:
        logs = xp.log(xp.maximum(numbers, self.low))
        at_low, at_high = ~self.integer & (numbers <= self.low), ~self.integer & (numbers >= self.high)
        return _between(logs, self.start, self.stop, at_low, at_high, xp)


class Steps(NamedTuple):
    low: Any  # the grid's own limits stay as they were written, since its steps start there
    high: Any
    grid: Grid
    integer: Any

    @classmethod
    def of(cls, parameters: Sequence[Any]) -> "Steps":
        def grid_of(parameter: Any) -> Grid:
            grid = Grid.of(parameter.low, parameter.high, parameter.step)
            snaps = isinstance(parameter, Float) and grid.last and grid.reaches(parameter.high)
            return grid._replace(high=parameter.high) if snaps else grid

        grid = Grid(*_columns([grid_of(each) for each in parameters]))
        return cls(grid.low, grid.high, grid, np.array([[isinstance(each, Int) for each in parameters]]))

    @property
    def limits(self) -> tuple:
        return np.zeros_like(self.grid.last), self.grid.last

    @property
    def slack(self) -> Any:
        return STEP_SLACK * self.grid.step

    def fit(self, dtype: np.dtype) -> np.ndarray:
        spacing = np.where(self.integer, 1, self.grid.step)
        return (spacing >= np.finfo(dtype).tiny) & _held(self.low, self.high, spacing, dtype)

    def within(self, dtype: np.dtype) -> "Steps":
        return Steps(*inward(self.low, self.high, dtype), self.grid, self.integer)

    def numbers(self, coordinates: Any, xp: Any) -> Any:
        grid, indices = self.grid, xp.rint(coordinates)
        # For a divisor that rows share, XLA multiplies by the reciprocal: 3 / 10 is then 0.30000000000000004.
        grid = grid._replace(shift=grid.shift + 0 * indices)
        return _between(grid.at(indices, xp), self.low, self.high, indices <= 0, indices >= grid.last, xp)

    def slopes(self, numbers: Any, xp: Any) -> Any:
        return self.grid.step

    def coordinates(self, numbers: Any, xp: Any) -> Any:
        return xp.minimum(xp.maximum(self.grid.index_of(numbers, xp), 0), self.grid.last)


class Tables(NamedTuple):
    table: Any  # a row for each variable, filled up with its last number
    last: Any
    slope: Any  # the mean one
    integer: Any

    @classmethod
    def of(cls, parameters: Sequence[Choice]) -> "Tables":
        options = [OptionList.of(each) for each in parameters]
        rows = [each.numbers for each in options]
        width = max(map(len, rows))
        table = np.array([row + row[-1:] * (width - len(row)) for row in rows], np.float64)
        last, slope = _columns([(len(row) - 1, (row[-1] - row[0]) / max(len(row) - 1, 1)) for row in rows])
        integer = np.array([[each.kind in (int, bool) for each in options]])
        return cls(table, last, np.where(np.isfinite(slope), slope, 0), integer)

    @property
    def limits(self) -> tuple:
        return np.zeros_like(self.last), self.last

    @property
    def slack(self) -> Any:
        return 0

    def fit(self, dtype: np.dtype) -> np.ndarray:
        cast = self.table.astype(dtype)
        near = np.isclose(cast, self.table, rtol=float(np.finfo(dtype).eps), atol=0)
        return np.where(self.integer.T, cast == self.table, near).all(axis=1)[None]

    def within(self, dtype: np.dtype) -> "Tables":
        return self

    def numbers(self, coordinates: Any, xp: Any) -> Any:
        indices = xp.fmin(xp.fmax(xp.rint(coordinates), 0), self.last).astype(np.int32)
        starts = np.arange(0, self.table.size, self.table.shape[1], dtype=np.int32)[None]
        return xp.where(xp.isnan(coordinates), np.nan, xp.take(self.table.ravel(), starts + indices))

    def slopes(self, numbers: Any, xp: Any) -> Any:
        return self.slope

    def coordinates(self, numbers: Any, xp: Any) -> Any:
        table, wanted = self.table[None], numbers[..., None]
        nearest = xp.where(table == wanted, 0, abs(table - wanted)).argmin(axis=-1)
        return xp.where(xp.isnan(numbers), np.nan, nearest.astype(numbers.dtype))
