"""The bookkeeping of a run with several objectives: what was spent, and the trade-offs that it has found."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.ledger import history_slot, put
from coa_jax.core.score import Score
from coa_jax.methods.parts import dominance
from coa_jax.methods.parts.indexing import count_before, count_up, fold, last_writer, materialise, take, when

LEAST_ROWS = 400  # the answer is chosen from several times as many points as it usually has
_HISTORY_SLOTS = 24


class FrontLedger(NamedTuple):
    """In the place of a `Ledger`. It holds points that no other one of them dominates, in no order."""

    x: Array
    score: Score  # a row of values for each point, or of NaN; and the violation that all points have
    gaps: Array  # as in `dominance.thin`
    nfev: Array
    nit: Array
    improved_at: Array  # the last generation that found a point which none here covered
    history_counts: Array  # as in a `Ledger`
    history_values: Array  # all values by slot, since a hypervolume needs a reference that is not yet known

    @classmethod
    def blank(cls, point: Array, score: Score, front_size: int) -> "FrontLedger":
        rows, zero = max(front_size, LEAST_ROWS), jnp.int32(0)
        values = jnp.full((rows, len(score.value)), jnp.nan, point.dtype)
        return cls(
            x=jnp.full((rows, len(point)), jnp.nan, point.dtype),
            score=Score(values, None if score.violation is None else jnp.full_like(score.violation, jnp.inf)),
            gaps=jnp.full(rows, dominance.WIDEST),
            nfev=zero,
            nit=zero,
            improved_at=zero,
            history_counts=jnp.zeros((_HISTORY_SLOTS, 2), jnp.int32),
            history_values=jnp.broadcast_to(values, (_HISTORY_SLOTS, *values.shape)),
        )

    def record(self, points: Array, scores: Score, mask: Array, budget: Array) -> "FrontLedger":
        """Enter a batch. An empty mask changes nothing."""
        count = mask.sum(dtype=jnp.int32)
        nit, nfev = self.nit + ((count > 0) & (self.nfev > 0)), self.nfev + count
        old, violation, relieved = self.score.value.T, self.score.violation, False
        if violation is not None:
            violation = jnp.minimum(violation, jnp.where(mask, scores.violation, jnp.inf).min())
            mask, relieved = mask & (scores.violation == violation), violation < self.score.violation
            old = jnp.where(relieved, jnp.nan, old)
        new = jnp.where(mask[None], scores.value.T, jnp.nan)
        new = jnp.where(dominance.dominates(new).any(0)[None], jnp.nan, new)
        gaps, kept, gained = _sifted(*materialise((old, new)), self.gaps)
        rows = len(self.x)
        places = _places(~kept[:rows], kept[rows:])
        values = jnp.where(kept[:rows, None], self.score.value, jnp.nan).at[places].set(new.T, mode="drop")
        slot = history_slot(nfev, budget, _HISTORY_SLOTS)
        return FrontLedger(
            x=self.x.at[places].set(points, mode="drop"),
            score=Score(values, violation),
            gaps=jnp.where(count > 0, gaps[:rows].at[places].set(gaps[rows:], mode="drop"), self.gaps),
            nfev=nfev,
            nit=nit,
            improved_at=jnp.where(gained | relieved, nit, self.improved_at),
            history_counts=put(self.history_counts, slot, jnp.stack([nit, nfev])),
            history_values=put(self.history_values, slot, values),
        )

    def respaced(self, budget: Array) -> "FrontLedger":
        """As `Ledger.respaced`."""
        nfev = self.history_counts[:, 1]
        slots = jnp.where(nfev > 0, history_slot(nfev, budget, _HISTORY_SLOTS), _HISTORY_SLOTS)
        source = last_writer(slots, _HISTORY_SLOTS)
        return self._replace(
            history_counts=jnp.where(source[:, None] >= 0, self.history_counts[source], 0),
            history_values=jnp.where(source[:, None, None] >= 0, self.history_values[source], jnp.nan),
        )


def _sifted(old: Array, new: Array, gaps: Array) -> tuple[Array, Array, Array]:
    """The gaps of the old points and then the new, flags of those that stay, and whether any was a gain.

    No new point dominates another, and of two equal points the old one stays. A gap of 0 shows that a point
    is dominated, once there are enough points to set the units. Until then the values are compared.
    """
    table, rows = jnp.concatenate([old, new], axis=1), old.shape[1]
    units = dominance.in_units(table, *dominance.frame_of_some(table, old))
    held, fresh, (was, came) = units[:, :rows], units[:, rows:], jnp.split(~jnp.isnan(table[0]), [rows])
    safe = dominance.extremes(dominance.with_least_trade(units), ~jnp.isnan(table[0]))

    own, nearest = dominance.nearest(held, was, fresh)
    few = was.sum() < rows // 2
    came &= ~when(few, lambda: dominance.covers(old, new).any(0), own == 0)
    gained = came.any()
    # Most would be the first to go anyway: they are nearer to a point than any other is, and lag behind it.
    behind = own <= dominance.as_gaps((jnp.maximum(fresh - take(held.T, nearest).T, 0) ** 2).sum(0), came)
    crowded = (own < jnp.where(was, gaps, dominance.WIDEST).min()) & (was.sum() >= rows)
    came = materialise(came & ~(behind & crowded & ~safe[rows:]))

    narrowed = fold(jnp.minimum, dominance.as_gaps(dominance.shortfalls(fresh, held), came[:, None]))
    was &= ~when(few, lambda: (dominance.covers(new, old) & came[:, None]).any(0), narrowed == 0)
    others = came[:, None] & ~jnp.eye(len(came), dtype=bool)
    own = jnp.minimum(own, dominance.as_gaps(dominance.shortfalls(fresh, fresh), others).min(0))
    live = jnp.concatenate([was, came])
    gaps = jnp.concatenate([jnp.minimum(gaps, narrowed), own])

    def measure(point: Array, others: Array) -> Array:
        return jnp.where(take(safe, point), dominance.WIDEST, dominance.gap(units, point, others))

    gaps, kept = dominance.thin(gaps, live, live.sum(dtype=jnp.int32) - rows, measure)
    return gaps, kept, gained


def _places(free: Array, entering: Array) -> Array:
    """The first free rows, for the points that enter. The others get one that does not exist."""
    count = min(len(free), len(entering))
    _, rows = jax.lax.top_k(jnp.where(free, -count_up(len(free)), -len(free)).astype(jnp.float32), count)
    return jnp.where(entering, take(rows, jnp.minimum(count_before(entering), count - 1)), len(free))
