"""The evaluation at which a run first reached each of several targets. Studies ask for it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts.indexing import count_before, when

NEVER = 2**31 - 1


class Targets(NamedTuple):
    """In the place of a search's `target`."""

    noted: Any  # falling values, whose first hits are noted
    final: Any = None  # the value that stops a run, if one does


class Hits(NamedTuple):
    nfev: Array  # for each target; counted from 1, in the order of a batch's rows
    value: Array

    @classmethod
    def blank(cls, targets: Array) -> "Hits":
        return cls(jnp.full(len(targets), NEVER, jnp.int32), jnp.full_like(targets, jnp.nan))

    def record(self, targets: Array, scores: Score, mask: Array, spent: Any) -> "Hits":
        """Enter a batch that follows `spent` evaluations. Only feasible points count."""
        counts = mask if scores.violation is None else mask & (scores.violation == 0)
        values = jnp.where(counts & ~jnp.isnan(scores.value), scores.value, jnp.inf)
        fresh = (self.nfev == NEVER) & (values.min() <= targets)

        def with_fresh() -> Hits:
            first = (values[:, None] <= targets).argmax(axis=0)
            nfev = spent + 1 + count_before(mask)[first]
            return Hits(jnp.where(fresh, nfev, self.nfev), jnp.where(fresh, values[first], self.value))

        return when(fresh.any(), with_fresh, self)
