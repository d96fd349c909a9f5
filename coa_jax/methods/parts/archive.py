"""A bounded store of defeated parents, which keeps difference vectors diverse."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts import draws, indexing
from coa_jax.methods.parts.indexing import take


class Archive(NamedTuple):
    """The entries are the first `size` rows."""

    points: Array
    size: Array

    @classmethod
    def empty(cls, like: Array) -> "Archive":
        return cls(jnp.zeros_like(like), jnp.int32(0))

    def pick(self, population: Array, members: Array, index: Array) -> Array:
        """Rows of the population's first `members` rows followed by the archive."""
        return indexing.take_either(index < members, population, index, self.points, index - members)

    def add(self, points: Array, entering: Array, capacity: Array, words: Array) -> "Archive":
        """Add the flagged points in turn. Once the archive is full, each replaces a random entry."""
        slots = len(self.points)
        free = self.size + indexing.count_before(entering)
        target = jnp.where(free < capacity, free, draws.below(words, capacity))
        writer = indexing.last_writer(jnp.where(entering, target, slots), slots)
        stored = jnp.where((writer >= 0)[:, None], take(points, jnp.maximum(writer, 0)), self.points)
        return Archive(stored, jnp.minimum(self.size + entering.sum(dtype=jnp.int32), capacity))

    def trim(self, capacity: Array, word: Array) -> "Archive":
        """Drop the entries beyond `capacity`: a run of neighbours that starts at a random one."""
        turn = jnp.where(self.size > capacity, draws.below(word, jnp.maximum(self.size, 1)), 0)
        source = indexing.count_up(len(self.points)) + turn
        source = jnp.where(source >= self.size, source - self.size, source)
        return Archive(take(self.points, source), jnp.minimum(self.size, capacity))
