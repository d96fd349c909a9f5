"""Base classes for the two kinds of population: of one size, and shrinking in step with the budget."""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import operators, settings
from coa_jax.methods.parts.indexing import count_up, take
from coa_jax.methods.protocol import Batch, Method, Population, Task

# With a linear fall to a few members, these shares leave about the fewest masked rows that four cuts can.
_STAGE_SHARES = (0.64, 0.36, 0.17, 0.05)


class Members(NamedTuple):
    points: Array
    scores: Score

    def take(self, index: Array) -> "Members":
        return Members(take(self.points, index), self.scores.take(index))

    def followed_by(self, others: "Members") -> "Members":
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, others)


def whole_batch(points: Array, notes: Any = None) -> Batch:
    """A batch in which every row counts."""
    return Batch(points, jnp.ones(len(points), bool), notes)


def nearest(value: Array) -> Array:
    """The nearest whole number. Halves go up, even if rounding has left them a little short."""
    return jnp.floor(value + 0.5001).astype(jnp.int32)


def linear_size(first: int, last: int, task: Task) -> Array:
    """The size, not yet rounded, on the way from `first` to `last` members."""
    return last + (first - last) * (1 - task.progress)


def linear_stages(first: int, last: int) -> tuple[int, ...]:
    sizes = {last + round(share * (first - last)) for share in _STAGE_SHARES}
    return tuple(sorted(sizes - {first}, reverse=True))


def regrown(members: Members, size: Array, new_size: Array) -> Members:
    """The first `size` members, repeated in order to fill `new_size` rows. Mutation parts the copies."""
    stretched = count_up(len(members.points)).astype(members.points.dtype) * size / new_size
    return members.take(jnp.minimum(stretched.astype(jnp.int32), size - 1))


class FixedSize(Method):
    """A method that starts from uniform points, and whose state has the members' `points` and `scores`."""

    pop_size: int = settings.size(30, least=2)

    def sample(self, task: Task, key: Array) -> Array:
        return operators.uniform_points(task, key, self.pop_size)

    def init(self, task: Task, batch: Batch, scores: Score) -> Any:
        return Members(batch.points, scores)

    def population(self, state: Any) -> Population:
        return Population(state.points, state.scores, jnp.int32(self.pop_size))


class Shrinking(Method):
    """A method whose population falls linearly with the evaluations spent (Tanabe and Fukunaga, 2014).

    Attributes:
        pop_size: Members at the start. The default depends on the dimension.
        min_pop_size: Members at the end.
    """

    cuts_anywhere = True

    pop_size: int | None = settings.size(None, least=4)
    min_pop_size: int = settings.size(4, least=4)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pop_size is not None and self.min_pop_size > self.pop_size:
            raise ValueError(f"min_pop_size ({self.min_pop_size}) exceeds pop_size ({self.pop_size})")

    def sample(self, task: Task, key: Array) -> Array:
        return operators.uniform_points(task, key, self._first_size(task.dim))

    def population(self, state: Any) -> Population:
        return Population(state.points, state.scores, state.size)

    def extended(self, state: Any, task: Task) -> Any:
        (points, scores, size), new_size = self.population(state), self._size(task)
        points, scores = regrown(Members(points, scores), size, new_size)
        return self.init(task, Batch(points, count_up(len(points)) < new_size), scores)

    def stages(self, dim: int) -> tuple[int, ...]:
        return linear_stages(self._first_size(dim), self.min_pop_size)

    @abc.abstractmethod
    def _default_size(self, dim: int) -> int:
        """The members at the start, unless `pop_size` is given."""

    def _first_size(self, dim: int) -> int:
        return self.pop_size or max(self._default_size(dim), self.min_pop_size)

    def _size(self, task: Task) -> Array:
        return nearest(linear_size(self._first_size(task.dim), self.min_pop_size, task))
