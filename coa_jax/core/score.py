"""The score of a point. Every layer speaks of it, the methods included, so it imports nothing of ours."""

from typing import Any, NamedTuple

import jax
from jax import Array


class Score(NamedTuple):
    """What evaluating one point gave, or an array of them."""

    value: Any  # JAX arrays in a method, NumPy arrays on the host
    violation: Any = None  # None without constraints; infinite where anything was NaN

    def take(self, index: Array | int | slice) -> "Score":
        """The scores of these rows, which must be in range."""
        if isinstance(index, int | slice):
            return jax.tree.map(lambda field: field[index], self)
        return jax.tree.map(
            lambda field: field.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), self
        )
