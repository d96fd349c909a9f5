"""From the coordinates that a search moves to the numbers that its variables stand for, and back."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax.problem.maps import Logs, Steps, Tables
from coa_jax.problem.parameters import Choice, Float, Parameter

_FLOAT32_ROUNDING = 1e-6  # by which a value may miss, since it may be the result of a search in float32


def namespace(*arrays: Any) -> Any:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def is_scaled(parameter: Parameter) -> bool:
    """Any other is the same as a pair."""
    return not isinstance(parameter, Float) or parameter.log or parameter.step is not None


def limits(parameter: Any) -> tuple[float, float]:
    """Of a parameter's coordinate."""
    if not is_scaled(parameter):
        return parameter.low, parameter.high
    low, high = _kind(parameter).of([parameter]).limits
    return low.item(), high.item()


def _kind(parameter: Parameter) -> Any:
    return Tables if isinstance(parameter, Choice) else Logs if parameter.log else Steps


class Scales:
    """The maps of all variables. They serve NumPy arrays and tracers alike, with any leading axes."""

    def __init__(self, parameters: Sequence[Parameter | None]) -> None:
        self.parameters = parameters  # None for a variable that is searched as it is
        kinds = [each and _kind(each) for each in parameters]
        groups = {kind: [i for i, each in enumerate(kinds) if each is kind] for kind in set(kinds) - {None}}
        used: list = sorted(groups, key=groups.__getitem__)
        self._columns = [np.array(groups[kind]) for kind in used]
        self._maps = [kind.of([parameters[i] for i in groups[kind]]) for kind in used]
        self._prepared: dict[tuple, list] = {}
        self.scaled = np.array([kind is not None for kind in kinds])
        self.indexed = np.array([kind in (Steps, Tables) for kind in kinds])
        self._plain = np.flatnonzero(~self.scaled)
        self._order = np.argsort(np.concatenate([self._plain, *self._columns]))
        self.integer = self._of_each([each.integer for each in self._maps], False)

    def fit(self, dtype: np.dtype) -> np.ndarray:
        """For each variable, whether its values can be computed in this precision."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._of_each([each.fit(dtype) for each in self._maps], True)

    def numbers(self, coordinates: Any) -> Any:
        dtype = np.dtype(coordinates.dtype)
        if namespace(coordinates) is jnp:
            return self._apply(_traced_numbers, self._maps_in(dtype, dtype), coordinates)
        # In float64, so that a float32 value is rounded only once.
        maps = self._maps_in(dtype, np.dtype(np.float64))
        numbers = self._apply(lambda each, part: each.numbers(part, np), maps, coordinates.astype(np.float64))
        return numbers.astype(dtype, copy=False)

    def coordinates(self, numbers: Any) -> Any:
        """Of the nearest numbers that are allowed."""
        xp, maps = namespace(numbers), self._maps_in(np.dtype(np.float64), np.dtype(numbers.dtype))
        with np.errstate(over="ignore", invalid="ignore"):
            return self._apply(lambda each, part: each.coordinates(part, xp), maps, numbers)

    def strays(self, numbers: np.ndarray) -> np.ndarray:
        """Which of these are neither NaN nor values of their variables."""
        nearest = self.numbers(self.coordinates(numbers))
        slack = self._of_each([each.slack for each in self._maps], 0.0) + _FLOAT32_ROUNDING * abs(nearest)
        with np.errstate(invalid="ignore"):
            return abs(numbers - nearest) > np.where(self.integer | np.isinf(nearest), 0, slack)

    def _maps_in(self, precision: np.dtype, dtype: np.dtype) -> list:
        """For a search in `precision`, with fields of `dtype`."""
        if (precision, dtype) not in self._prepared:
            self._prepared[precision, dtype] = jax.tree.map(
                lambda field: field if field.dtype == bool else field.astype(dtype),
                [each.within(precision) for each in self._maps],
            )
        return self._prepared[precision, dtype]

    def _apply(self, function: Any, maps: list, flat: Any) -> Any:
        rows = flat.reshape(-1, flat.shape[-1])
        if len(self._columns[0]) == rows.shape[1]:
            return function(maps[0], rows).reshape(flat.shape)
        parts = [function(each, rows.take(at, 1)) for each, at in zip(maps, self._columns, strict=True)]
        joined = namespace(flat).concatenate([rows.take(self._plain, 1), *parts], axis=1)
        return joined.take(self._order, 1).reshape(flat.shape)

    def _of_each(self, fields: list, otherwise: Any) -> np.ndarray:
        row = np.full(len(self.parameters), otherwise)
        for columns, field in zip(self._columns, fields, strict=True):
            row[columns] = np.ravel(field)
        return row


def _traced_numbers(scale: Any, coordinates: jax.Array) -> jax.Array:
    """With the slope of the smooth map. Rounding has none, which would hold a polish at a limit."""
    fixed = jax.lax.stop_gradient(coordinates)
    numbers = scale.numbers(fixed, jnp)
    return numbers + scale.slopes(numbers, jnp) * (coordinates - fixed)
