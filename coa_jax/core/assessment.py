"""What a run believes under noise, where the least value seen is mostly luck.

Now and then, and at its end, a search gives way to an assessment. Three candidates race: the two that the
method recommends, and the answer so far. The winner is then evaluated afresh, so that the mean which the
ledger gets has had no part in any choice.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.ledger import Ledger
from coa_jax.core.score import Score
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import choose, count_before, count_up, take, when

_CANDIDATES = 3
_SPACING = 20  # evaluations of the search for each one of a routine assessment, at most
_LEAST_ROUTINE, _LEAST_THOROUGH = 18, 60  # evaluations, of which half go to the race
SIGNIFICANT = 2  # standard errors


def reserve(budget: Any) -> Array:
    """The evaluations of the last assessment."""
    return jnp.minimum(jnp.minimum(budget // 5 + 2, 3 * _root(budget)), budget - 1)


def _root(count: Any) -> Array:
    return jnp.sqrt(jnp.asarray(count, jnp.float32)).astype(jnp.int32)


class Tally(NamedTuple):
    """Of each candidate in the race, and last of the winner."""

    draws: Array  # that were finite
    failures: Array
    mean: Array
    squares: Array  # of the deviations from it
    violation: Array  # the greatest, or −1 before any is known
    lead: Array  # of the draws that were feasible, over those that were not

    @classmethod
    def blank(cls, dtype: Any) -> "Tally":
        none, zero = jnp.zeros(_CANDIDATES + 1, jnp.int32), jnp.zeros(_CANDIDATES + 1, dtype)
        return cls(none, none, zero, zero, zero - 1, none)

    def add(self, scores: Score, belongs: Array) -> "Tally":
        """`belongs` flags the rows of each column. By the pairwise update of Chan, Golub and LeVeque."""
        values, dtype = scores.value[:, None], scores.value.dtype
        counts = belongs & jnp.isfinite(values)
        added = counts.sum(0, dtype=jnp.int32)
        # Measured from one of them, equal values give their mean without rounding.
        origin = jnp.where(added > 0, jnp.where(counts, values, jnp.inf).min(0), self.mean)[None]
        mean = origin[0] + jnp.where(counts, values - origin, 0).sum(0) / jnp.maximum(added, 1).astype(dtype)
        squares = (jnp.where(counts, values - mean[None], 0) ** 2).sum(0)
        share = added.astype(dtype) / jnp.maximum(self.draws + added, 1).astype(dtype)
        shift = jnp.where(self.draws > 0, mean - self.mean, 0)
        violation, lead = self.violation, self.lead
        if scores.violation is not None:
            known = belongs & jnp.isfinite(scores.violation)[:, None]
            violation = jnp.maximum(violation, jnp.where(known, scores.violation[:, None], -1).max(0))
            lead += jnp.where(known, jnp.where(scores.violation[:, None] > 0, -1, 1), 0).sum(
                0, dtype=jnp.int32
            )
        return Tally(
            draws=self.draws + added,
            failures=self.failures + (belongs & ~counts).sum(0, dtype=jnp.int32),
            mean=jnp.where(self.draws > 0, self.mean + share * shift, mean),
            squares=self.squares + squares + shift**2 * share * self.draws.astype(dtype),
            violation=violation,
            lead=lead,
        )

    def scores(self, constrained: bool) -> Score:
        """A point that mostly fails has no value, and one that mostly meets the constraints is feasible."""
        value = jnp.where(self.draws >= jnp.maximum(self.failures, 1), self.mean, jnp.nan)
        violation = jnp.where(self.violation < 0, jnp.inf, jnp.where(self.lead > 0, 0, self.violation))
        return Score(value, violation if constrained else None)

    @property
    def errors(self) -> Array:
        count = self.draws.astype(self.mean.dtype)
        return jnp.where(self.draws > 1, jnp.sqrt(self.squares / (count * (count - 1))), jnp.nan)


class Assessment(NamedTuple):
    """The one under way, or else the last."""

    candidates: Array
    begun: Array  # as a count of evaluations
    earlier_end: Array  # that of the one before
    length: Array
    thorough: Array  # whether it is long enough to end a run
    tally: Tally
    error: Array  # the standard error of the ledger's value
    record: Score  # the ledger's, when it last gained significantly
    record_error: Array

    @classmethod
    def blank(cls, ledger: Ledger) -> "Assessment":
        zero, unknown = jnp.int32(0), jnp.full_like(ledger.score.value, jnp.nan)
        candidates, tally = jnp.tile(ledger.x, (_CANDIDATES, 1)), Tally.blank(ledger.x.dtype)
        return cls(
            candidates, zero, zero, zero, zero > 0, tally, unknown, ordering.failed(ledger.score), unknown
        )

    def is_under_way(self, ledger: Ledger) -> Array:
        return ledger.nfev < self._end

    def has_just_ended(self, ledger: Ledger) -> Array:
        return ledger.nfev == self._end

    def ask(self, ledger: Ledger, points: Array, mask: Array, budget: Array) -> tuple[Array, Array]:
        """In place of the method's batch while under way, and with as many rows. Else that, cut in time."""
        row, active = count_up(len(mask)), self.is_under_way(ledger)
        race_end = self.begun + self._race
        room = jnp.where(ledger.nfev < race_end, race_end, self._end) - ledger.nfev
        slots = self._slots(ledger, len(mask))
        own = take(self.candidates, jnp.where(slots < _CANDIDATES, slots, self._winner(ledger)))
        count = mask.sum(dtype=jnp.int32)
        heats = jnp.maximum(count // _CANDIDATES, 1) * _CANDIDATES
        wanted = row < jnp.minimum(jnp.where(ledger.nfev < race_end, heats, count), room)
        allowed = mask & (count_before(mask) < budget - reserve(budget) - ledger.nfev)
        return jnp.where(active, own, points), jnp.where(active, wanted, allowed)

    def draws(self, ledger: Ledger, rows: int) -> Array:
        """For each row, the evaluation whose noise it gets. The candidates in a race meet the same."""
        slots = self._slots(ledger, rows)
        return ledger.nfev + count_up(rows) - jnp.where(slots < _CANDIDATES, slots, 0)

    def tell(self, ledger: Ledger, scores: Score, mask: Array, budget: Array) -> tuple["Assessment", Ledger]:
        """After any batch. The ledger counts it, but learns only from an assessment that it ends."""
        mask, counted = mask & self.is_under_way(ledger), mask
        slots = self._slots(ledger, len(mask))
        if len(mask) >= _CANDIDATES:  # or else a batch holds no whole heat
            scores = choose(slots[0] < _CANDIDATES, _within_heats(scores, mask), scores)
        tally = self.tally.add(scores, mask[:, None] & (slots[:, None] == count_up(_CANDIDATES + 1)[None]))
        ends = mask.any() & (ledger.nfev + mask.sum(dtype=jnp.int32) == self._end)
        score, error = tally.scores(scores.violation is not None).take(-1), tally.errors[-1]
        x, score = choose(ends, (take(self.candidates, self._winner(ledger)), score), ledger[:2])
        ledger = ledger._replace(x=x, score=score).spend(counted, budget)
        gains = ends & _is_better(score, self.record, jnp.hypot(error, self.record_error))
        record, record_error = choose(gains, (score, error), (self.record, self.record_error))
        new = self._replace(
            tally=tally, error=jnp.where(ends, error, self.error), record=record, record_error=record_error
        )
        return new, ledger._replace(improved_at=jnp.where(gains, ledger.nit, ledger.improved_at))

    def scheduled(
        self, ledger: Ledger, budget: Array, would_stop: Array, recommend: Callable[[], Array]
    ) -> "Assessment":
        """The next one, if it is due. What `would_stop` the run must first be confirmed by a thorough one."""
        left, kept = budget - ledger.nfev, reserve(budget)
        routine = jnp.maximum(_root(ledger.nfev), _LEAST_ROUTINE)
        spacing = jnp.clip(self._end, 3 * routine, _SPACING * routine)  # early gains come fast
        is_time = (self.length == 0) | (ledger.nfev - self._end >= spacing)
        thorough = (left <= kept) | (would_stop & ~self.thorough)
        length = jnp.where(thorough, jnp.maximum(3 * routine, _LEAST_THOROUGH), routine)
        due = ~self.is_under_way(ledger) & (left > 0) & (thorough | (is_time & (left >= kept + 3 * routine)))

        def begin() -> Assessment:
            return self._replace(
                candidates=jnp.concatenate([recommend(), ledger.x[None]]),
                begun=ledger.nfev,
                earlier_end=self._end,
                length=jnp.where(left - length <= kept, left, length),
                thorough=thorough,
                tally=Tally.blank(ledger.x.dtype),
            )

        return when(due & ~(would_stop & self.thorough), begin, self)

    @property
    def _end(self) -> Array:
        return self.begun + self.length

    @property
    def _race(self) -> Array:
        return self.length // (2 * _CANDIDATES) * _CANDIDATES

    def _slots(self, ledger: Ledger, rows: int) -> Array:
        """Each row's column of the tally."""
        position = ledger.nfev - self.begun + count_up(rows)
        return jnp.where(position < self._race, position % _CANDIDATES, _CANDIDATES)

    def _winner(self, ledger: Ledger) -> Array:
        """The first candidate, unless another is clearly better: it rests on more than the race does."""
        scores, errors = self.tally.scores(ledger.score.violation is not None), self.tally.errors
        rival = 1 + ordering.better(scores.take(2), scores.take(1)).astype(jnp.int32)
        beats = _is_better(scores.take(rival), scores.take(0), jnp.hypot(errors[0], take(errors, rival)))
        return jnp.where(beats, rival, 0)


def _within_heats(scores: Score, mask: Array) -> Score:
    """Each value of a race less the least of its three, which takes out the noise that they share."""
    values = jnp.where(mask & jnp.isfinite(scores.value), scores.value, jnp.inf)
    least = (
        jnp.pad(values, (0, -len(mask) % _CANDIDATES), constant_values=jnp.inf)
        .reshape(-1, _CANDIDATES)
        .min(1)
    )
    return scores._replace(value=scores.value - take(least, count_up(len(mask)) // _CANDIDATES))


def _is_better(a: Score, b: Score, error: Array) -> Array:
    return ordering.better(a._replace(value=a.value + SIGNIFICANT * jnp.nan_to_num(error)), b)


def first_entry(blank: Ledger, points: Array, scores: Score, mask: Array, budget: Array) -> Ledger:
    """Until an assessment has ended, the answer is the first usable point, whatever its luck."""
    row = ordering.best(scores._replace(value=0 * scores.value), mask)
    return blank.credit(take(points, row), scores.take(row), mask.sum(dtype=jnp.int32), budget)
