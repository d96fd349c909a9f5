"""The bookkeeping of one run: what was spent, the best point, and how it got there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import choose, last_writer, take

HISTORY_SLOTS = 256


class Ledger(NamedTuple):
    x: Array
    score: Score
    nfev: Array
    nit: Array  # generations after the first batch
    improved_at: Array  # the last generation that found a better point
    history_counts: Array  # (nit, nfev) by slot; nfev is 0 in a slot that no generation ended in
    history_values: Array

    @classmethod
    def blank(cls, point: Array, score: Score) -> "Ledger":
        """An empty ledger, for points and scores like these."""
        zero = jnp.int32(0)
        return cls(
            x=jnp.full_like(point, jnp.nan),
            score=ordering.failed(score),
            nfev=zero,
            nit=zero,
            improved_at=zero,
            history_counts=jnp.zeros((HISTORY_SLOTS, 2), jnp.int32),
            history_values=jnp.full(HISTORY_SLOTS, jnp.nan, point.dtype),
        )

    def record(self, points: Array, scores: Score, mask: Array, budget: Array) -> "Ledger":
        """Enter a batch. An empty mask changes nothing."""
        count = mask.sum(dtype=jnp.int32)
        best = ordering.best(scores, mask)
        nit = self.nit + ((count > 0) & (self.nfev > 0))
        new = self._replace(nit=nit).credit(take(points, best), scores.take(best), count, budget)
        return new._replace(
            improved_at=jnp.where(ordering.better(new.score, self.score), nit, self.improved_at)
        )

    def credit(self, x: Array, score: Score, count: Array, budget: Array) -> "Ledger":
        """Enter `count` evaluations, of which this was the best."""
        improved = (count > 0) & ((self.nfev == 0) | ordering.better(score, self.score))
        score, nfev = choose(improved, score, self.score), self.nfev + count
        slot = history_slot(nfev, budget)
        return self._replace(
            x=jnp.where(improved, x, self.x),
            score=score,
            nfev=nfev,
            history_counts=put(self.history_counts, slot, jnp.stack([self.nit, nfev])),
            history_values=put(self.history_values, slot, score.value),
        )

    def spend(self, mask: Array, budget: Array) -> "Ledger":
        """Count a batch, and take no point from it."""
        count = mask.sum(dtype=jnp.int32)
        nit = self.nit + ((count > 0) & (self.nfev > 0))
        return self._replace(nit=nit).credit(self.x, self.score, count, budget)

    def respaced(self, budget: Array) -> "Ledger":
        """With the history in the slots of a larger budget. Where entries meet in one, the last stays."""
        nfev = self.history_counts[:, 1]
        source = last_writer(jnp.where(nfev > 0, history_slot(nfev, budget), HISTORY_SLOTS), HISTORY_SLOTS)
        return self._replace(
            history_counts=jnp.where(source[:, None] >= 0, self.history_counts[source], 0),
            history_values=jnp.where(source >= 0, self.history_values[source], jnp.nan),
        )


def history_slot(nfev: Array, budget: Array, slots: int = HISTORY_SLOTS) -> Array:
    """Half linear and half logarithmic, so that a run which stops early still has a detailed history."""
    spent, total = nfev.astype(jnp.float32), budget.astype(jnp.float32)
    position = (spent / total + jnp.log(1 + spent) / jnp.log(1 + total)) / 2
    return jnp.minimum((position * slots).astype(jnp.int32), slots - 1)


def put(array: Array, slot: Array, value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(array, value, slot, 0, allow_negative_indices=False)
