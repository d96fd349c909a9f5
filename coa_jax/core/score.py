"""The score of a point. Every layer speaks of it, the methods included, so it imports nothing of ours."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Rows = TypeVar("Rows")


def _take(table: Rows, index: Array | int | slice) -> Rows:
    if isinstance(index, int | slice):
        return jax.tree.map(lambda field: field[index], table)
    return jax.tree.map(
        lambda field: field.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), table
    )


class Score(NamedTuple):
    """What points are ranked by: of one point, or an array of them."""

    value: Any  # JAX arrays in a method, NumPy arrays on the host
    violation: Any = None  # None without constraints; infinite where anything was NaN

    @property
    def first(self) -> "Score":
        """Of a batch, with only the first objective if there are several. It is NaN if any is."""
        return self if self.value.ndim < 2 else self._replace(value=self.value[:, 0])

    def take(self, index: Array | int | slice) -> "Score":
        """The scores of these rows, which must be in range."""
        return _take(self, index)


class Measurement(NamedTuple):
    """A score with the value of each constraint, along a last axis. Those values are NaN where unknown."""

    value: Any
    violation: Any = None
    inequalities: Any = None  # they hold where ≤ 0. A band gives two
    equalities: Any = None  # they hold at 0. Both fields are None, or neither is

    @property
    def score(self) -> Score:
        return Score(self.value, self.violation)

    @property
    def constraints(self) -> Array:
        """The inequalities, and then the equalities."""
        if self.inequalities is None:
            return jnp.zeros((*self.value.shape, 0), self.value.dtype)
        return jnp.concatenate([self.inequalities, self.equalities], axis=-1)

    @property
    def inequality_count(self) -> int:
        return 0 if self.inequalities is None else self.inequalities.shape[-1]

    def take(self, index: Array | int | slice) -> "Measurement":
        return _take(self, index)
