"""Success-history memories of the step size F and the crossover rate CR (Tanabe and Fukunaga, 2013)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts import draws
from coa_jax.methods.parts.indexing import count_up, take

TERMINAL = -1  # in place of a mean CR: whoever draws this slot crosses over one coordinate only


class Memory(NamedTuple):
    f: Array
    cr: Array
    cursor: Array  # the slot that the next success overwrites

    @classmethod
    def filled(cls, slots: int, f: float, cr: float, dtype: jnp.dtype) -> "Memory":
        return cls(jnp.full(slots, f, dtype), jnp.full(slots, cr, dtype), jnp.int32(0))

    def recall(self, words: Array) -> tuple[Array, Array]:
        """F and CR from one uniform slot per word."""
        slot = draws.below(words, len(self.f))
        return take(self.f, slot), take(self.cr, slot)

    def record(self, f: Array, cr: Array, weights: Array) -> "Memory":
        """Store the weighted Lehmer mean of F and the weighted mean of CR, unless every weight is 0."""
        total = weights.sum()
        return self.store(lehmer_mean(f, weights), (weights * cr).sum() / total, total > 0)

    def store(self, f: Array, cr: Array, succeeded: Array) -> "Memory":
        """After a success, write the cursor's slot and move on. An array gives a value for each slot."""
        written = (count_up(len(self.f)) == self.cursor) & succeeded
        cursor = self.cursor + succeeded
        return Memory(
            f=jnp.where(written, f, self.f),
            cr=jnp.where(written, cr, self.cr),
            cursor=jnp.where(cursor < len(self.f), cursor, 0),
        )


def gain_weights(gains: Array) -> Array:
    """Weights in proportion to the gains, and at most 1, so that their sums cannot overflow."""
    return gains / jnp.maximum(gains.max(), jnp.finfo(gains.dtype).tiny)


def lehmer_mean(values: Array, weights: Array, otherwise: float = TERMINAL) -> Array:
    """Σwv² / Σwv, or `otherwise` if every value that has weight is 0."""
    total = (weights * values).sum()
    return jnp.where(total > 0, (weights * values**2).sum() / total, otherwise)
