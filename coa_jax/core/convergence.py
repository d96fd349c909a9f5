"""When a run has converged: most of its members are feasible and have nearly the best value."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.ledger import Ledger
from coa_jax.methods.parts.indexing import count_up
from coa_jax.methods.protocol import Population

_PLATEAU = 30  # generations for which equal members are no sign, unless the search has gained something


class Tolerance(NamedTuple):
    relative: Any
    absolute: Any = None  # added to the relative part, as in SciPy

    def around(self, ledger: Ledger) -> Array:
        """With no absolute part, a value near 0 counts as 1, or as the objective's size if that is less."""
        best = jnp.abs(ledger.score.value)
        if self.absolute is not None:
            return self.absolute + self.relative * best
        size = jnp.where(jnp.isfinite(ledger.history_values), abs(ledger.history_values), 0).max()
        return self.relative * jnp.maximum(best, jnp.where(size > 0, jnp.minimum(size, 1), 1))


def has_converged(witnesses: list[Population], ledger: Ledger, within: Array) -> Array:
    agreed = jnp.stack(
        [_most_agree(population, ledger.score.value, within) for population in witnesses]
    ).any()
    has_looked = (ledger.nit >= _PLATEAU) & (ledger.nfev >= _PLATEAU * (len(ledger.x) + 20))
    return agreed & ((ledger.improved_at > 0) | has_looked)


def late_gain(ledger: Ledger) -> tuple[Array, Array]:
    """How far the best value moved in the last fifth of the evaluations, and in how many generations."""
    nit, nfev = ledger.history_counts.T
    before = (nfev > 0) & (nfev <= ledger.nfev - ledger.nfev // 5)
    slot = jnp.where(before, count_up(len(nfev)), 0).max()
    return abs(ledger.history_values[slot] - ledger.score.value), ledger.nit - nit[slot]


def is_steady(ledger: Ledger, within: Array) -> Array:
    """The test under noise, where members never agree: the best value has stopped moving."""
    return (late_gain(ledger)[0] <= within) & (ledger.nit >= _PLATEAU)


def _most_agree(population: Population, best: Array, within: Array) -> Array:
    _, scores, size = population
    live = count_up(len(scores.value)) < size
    near = live & (abs(scores.value - best) <= within)
    if scores.violation is not None:
        near &= scores.violation == 0
    return 2 * near.sum(dtype=jnp.int32) > size
