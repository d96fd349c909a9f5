"""The bookkeeping of a run with several objectives: what was spent, and the trade-offs that it has found."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.ledger import history_slot, put
from coa_jax.core.score import Score
from coa_jax.methods.parts import dominance
from coa_jax.methods.parts.indexing import count_before, count_up, fold, last_writer, materialise, take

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

    @property
    def makes_large_programs(self) -> bool:
        return True

    def record(self, points: Array, scores: Score, mask: Array, budget: Array) -> "FrontLedger":
        """Enter a batch. An empty mask changes nothing."""
        count = mask.sum(dtype=jnp.int32)
        nit, nfev = self.nit + ((count > 0) & (self.nfev > 0)), self.nfev + count
        old, violation, relieved = self.score.value.T, self.score.violation, False
        if violation is not None:
            violation = jnp.minimum(violation, jnp.where(mask, scores.violation, jnp.inf).min())
            mask, relieved = mask & (scores.violation == violation), violation < self.score.violation
            old = jnp.where(relieved, jnp.nan, old)
        old, new = _undominated(*materialise((old, jnp.where(mask[None], scores.value.T, jnp.nan))))
        gaps, kept = _thinned(old, new, self.gaps)
        source = _places(kept, len(self.x))

        def merged(held: Array, fresh: Array) -> Array:
            return take(jnp.concatenate([held, fresh]), source)

        values = jnp.where(
            merged(kept[: len(self.x)], kept[len(self.x) :])[:, None], merged(old.T, new.T), jnp.nan
        )
        slot = history_slot(nfev, budget, _HISTORY_SLOTS)
        return FrontLedger(
            x=merged(self.x, points),
            score=Score(values, violation),
            gaps=jnp.where(count > 0, take(gaps, source), self.gaps),
            nfev=nfev,
            nit=nit,
            improved_at=jnp.where(~jnp.isnan(new[0]).all() | relieved, nit, self.improved_at),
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


def _undominated(old: Array, new: Array) -> tuple[Array, Array]:
    """Both tables without the points that are dominated. Of equal ones the oldest stays."""
    covered = dominance.covers(old, new).any(0) | dominance.dominates(new).any(0)
    new = materialise(jnp.where(covered[None], jnp.nan, new))
    return materialise(jnp.where(dominance.covers(new, old).any(0)[None], jnp.nan, old)), new


def _thinned(old: Array, new: Array, gaps: Array) -> tuple[Array, Array]:
    """For the old points and then the new: their gaps, and flags of those that there is room for."""
    table, rows = jnp.concatenate([old, new], axis=1), old.shape[1]
    units, live = dominance.in_units(table, *dominance.frame(table)), ~jnp.isnan(table[0])
    safe, row = dominance.extremes(units, live), count_up(len(live))
    fresh, others = units[:, rows:], live[:, None] & (row[:, None] != row[None, rows:])
    narrowed = fold(
        jnp.minimum, dominance.as_gaps(dominance.shortfalls(fresh, units[:, :rows]), live[rows:, None])
    )
    own = fold(jnp.minimum, dominance.as_gaps(dominance.shortfalls(units, fresh), others))

    def measure(point: Array, others: Array) -> Array:
        return jnp.where(take(safe, point), dominance.WIDEST, dominance.gap(units, point, others))

    gaps = jnp.concatenate([jnp.minimum(gaps, narrowed), own])
    return dominance.thin(gaps, live, live.sum(dtype=jnp.int32) - rows, measure)


def _places(kept: Array, rows: int) -> Array:
    """For each row of the ledger, the point that it holds next. The new ones fill the first free rows."""
    free, entering = ~kept[:rows], kept[rows:]
    match = (count_before(entering)[:, None] == count_before(free)[None]) & entering[:, None] & free[None]
    return jnp.where(match, rows + count_up(len(entering))[:, None], count_up(rows)[None]).max(0)
