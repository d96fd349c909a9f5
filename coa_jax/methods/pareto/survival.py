"""Which points stay in a population that has several objectives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import dominance
from coa_jax.methods.parts.indexing import count_up, fold, materialise, take

_UNDOMINATED = 1 << 28  # the least key of such a point; as a gap it is next to nothing


class Verdict(NamedTuple):
    order: Array  # the rows from best to worst, beginning with those that stay
    stays: Array
    units: Array  # as in `dominance`
    excess: Array  # the violation that counts, and infinity for a point that failed

    def beats(self, a: Array, b: Array) -> Array:
        """Whether each row in a dominates its fellow in b."""
        (ours, theirs), (less, more) = (
            (take(part, a), take(part, b)) for part in (self.units.T, self.excess)
        )
        return jnp.where(less == more, (ours <= theirs).all(1) & (ours < theirs).any(1), less < more)

    def leads(self, first: int, members: Array) -> Array:
        """For the rows from `first` on that stay, how far all members fall short of them."""
        rivals = members[:first, None] & (self.excess[:first, None] <= self.excess[None, first:])
        shortfalls = dominance.shortfalls(self.units[:, :first], self.units[:, first:])
        gaps = fold(jnp.minimum, dominance.as_gaps(shortfalls, rivals))
        # Only the leading bits, which the rounding of an objective's scale cannot reach.
        leads = jnp.sqrt(jax.lax.bitcast_convert_type(gaps & ~0xFFFFF, jnp.float32))
        return jnp.where(self.stays[first:] & (gaps < dominance.WIDEST) & (leads < jnp.inf), leads, 0)


def judge(scores: Score, members: Array, live: Array, size: Array, slack: Array) -> Verdict:
    """Keep `size` of the live rows. Those that the most others dominate go first, and then the most crowded.

    The `members` among them set the scale of each objective.
    """
    table, row = jnp.where(live[None], scores.value.T, jnp.nan), count_up(len(live))
    frame = dominance.frame_of_some(table, jnp.where(members[None], table, jnp.nan))
    units, failed = dominance.with_least_trade(dominance.in_units(table, *frame)), jnp.isnan(table[0])
    dominates = dominance.dominates(units)
    if scores.violation is None:
        excess = jnp.where(failed, jnp.inf, 0).astype(table.dtype)
    else:
        excess = jnp.where(live, jnp.where(scores.violation <= slack, 0, scores.violation), jnp.inf)
        dominates = jnp.where(excess[:, None] == excess[None], dominates, excess[:, None] < excess[None])
    beaten = jnp.where(excess < jnp.inf, fold(jnp.add, dominates.astype(jnp.int32)), len(row))
    leading = materialise((beaten == 0) & ~failed)
    widest = jnp.where(leading, dominance.WIDEST, (len(row) - beaten) << (len(row) - 1).bit_length())
    least = materialise(jnp.where(leading & ~dominance.extremes(units, leading), _UNDOMINATED, widest))

    def measure(point: Array, others: Array) -> Array:
        return jnp.clip(
            dominance.gap(units, point, others & leading), take(least, point), take(widest, point)
        )

    gaps = dominance.as_gaps(
        dominance.shortfalls(units, units), leading[:, None] & (row[:, None] != row[None])
    )
    keys = jnp.clip(fold(jnp.minimum, gaps), least, widest)
    live = jnp.where(leading.sum() >= size, leading, live)  # which spares as many steps
    keys, stays = dominance.thin(keys, live, live.sum(dtype=jnp.int32) - size, measure)
    keys = materialise(jnp.where(stays, keys, -1 - row))
    rank = fold(jnp.add, (keys[:, None] > keys[None]).astype(jnp.int32))
    return Verdict(jnp.zeros_like(row).at[rank].set(row, unique_indices=True), stays, units, excess)
