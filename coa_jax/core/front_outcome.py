"""The answer of a run with several objectives."""

import jax.numpy as jnp
from jax import Array

from coa_jax.core import subset
from coa_jax.core.front import FrontLedger
from coa_jax.core.score import Score
from coa_jax.methods.parts import dominance
from coa_jax.methods.parts.indexing import count_up, take
from coa_jax.problem.box import Box

_SAME_PLACE = 1e-7  # of each variable's range


def answer(ledger: FrontLedger, box: Box, size: int) -> FrontLedger:
    """With only `size` rows: the chosen points in the order of their values, and then rows of NaN."""
    table = ledger.score.value.T
    live = ~jnp.isnan(table[0])
    # Where some must go, absurd trade-offs are the first, since they would stretch the scales.
    absurd = dominance.dominates(
        dominance.with_least_trade(dominance.in_units(table, *dominance.frame(table)))
    ).any(0)
    live &= ~(absurd & (live.sum() > size))
    sound = jnp.where(live[None], table, jnp.nan)
    units = dominance.in_units(sound, *dominance.frame(sound))
    central = live & (count_up(len(live)) == jnp.where(live, units.sum(0), jnp.inf).argmin())
    chosen = jnp.where(_in_one_place(ledger.x, live, box), central, subset.choose(units, live, size))
    rows = jnp.lexsort([*table[::-1], ~chosen])[:size]
    x, values = (
        jnp.where(take(chosen, rows)[:, None], take(part, rows), jnp.nan) for part in (ledger.x, table.T)
    )
    return ledger._replace(x=x, score=ledger.score._replace(value=values), gaps=take(ledger.gaps, rows))


def as_one_score(ledger: FrontLedger) -> Score:
    """What a status depends on: whether there is any point, and the violation."""
    return ledger.score._replace(value=jnp.nanmin(ledger.score.value))


def _in_one_place(x: Array, live: Array, box: Box) -> Array:
    """Objectives that do not conflict have one best point, however its last digits trade them off."""
    extent = jnp.where(live[:, None], x, -jnp.inf).max(0) - jnp.where(live[:, None], x, jnp.inf).min(0)
    return (extent <= _SAME_PLACE * (box.high - box.low)).all()
