"""The options of a `Choice` in bounds."""

from typing import Any, NamedTuple

import numpy as np

from coa_jax.problem import values
from coa_jax.problem.parameters import LARGEST_INT, Choice
from coa_jax.runtime.saving.identity import describe


class OptionList(NamedTuple):
    """In the order of the search's index. Numbers are sorted, so that neighbours are alike."""

    kind: type  # bool, int or float if one array of numbers holds them all, and otherwise object
    array: np.ndarray

    @classmethod
    def of(cls, choice: Choice) -> "OptionList":
        options = values.distinct(
            each.item() if getattr(each, "shape", None) == () and hasattr(each, "item") else each
            for each in choice.options
        )
        kind = _kind(options)
        if kind is object:
            return cls(kind, np.fromiter(options, object, len(options)))
        return cls(kind, np.array(sorted(options), kind))

    @property
    def numbers(self) -> list[float]:
        """An option that is no number counts as its index."""
        return list(map(float, range(len(self.array)) if self.kind is object else self.array))

    def at(self, indices: np.ndarray) -> Any:
        """One option, or an array of them. NaN stays NaN."""
        if not (missing := np.isnan(indices)).any():
            return self.array[indices.astype(int)]
        found = self.array[np.where(missing, 0, indices).astype(int).ravel()]
        found = found.astype(object if self.kind is object else float)
        found[missing.ravel()] = np.nan
        return found.reshape(indices.shape)[()]

    def index_of(self, value: Any) -> float | None:
        """None if `value` is no option, and NaN for the NaN that pads a population."""
        if (index := values.find(self.array, value)) is not None:
            return index
        if isinstance(value, float) and np.isnan(value):
            return np.nan
        # An object without `==` may have come through pickle, as from a worker.
        alike = [k for k, option in enumerate(self.array) if describe(option) == describe(value)]
        return alike[0] if len(alike) == 1 and type(self.array[alike[0]]) is type(value) else None


def _kind(options: list) -> type:
    kinds = set(map(type, options))
    if kinds == {bool}:
        return bool
    if not kinds <= {int, float} or any(type(each) is int and abs(each) > LARGEST_INT for each in options):
        return object
    if not all(map(values.is_number, options)) or len(set(options)) < len(options):  # NaN, or 1 beside 1.0
        return object
    return int if kinds == {int} else float
