"""Each constraint in units of its own spread, so that multiplying one by a constant changes nothing."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Measurement
from coa_jax.methods.parts.indexing import take
from coa_jax.problem.constraints import EQUALITY_TOLERANCE, excess, where_known

_FULL_TOLERANCE_FROM = 10  # as a spread. A smaller equality has a smaller tolerance in proportion
_LOOSEST = 100  # usual tolerances. A huge spread may come from far away, and say nothing of the rounding


class Scales(NamedTuple):
    inequalities: Array
    equalities: Array
    tolerances: Array  # of the equalities, in the user's units

    @classmethod
    def of(cls, first: Measurement, mask: Array) -> "Scales":
        """From the first batch."""
        spreads = _spreads(first.constraints, mask)
        inequalities, equalities = jnp.split(spreads, [first.inequality_count])
        usual, rounding = EQUALITY_TOLERANCE[spreads.dtype], 4 * jnp.finfo(spreads.dtype).eps * equalities
        tolerances = usual * jnp.minimum(equalities / _FULL_TOLERANCE_FROM, 1)
        return cls(inequalities, equalities, jnp.maximum(tolerances, jnp.minimum(rounding, _LOOSEST * usual)))

    @property
    def makes_large_programs(self) -> bool:
        return True

    @property
    def spreads(self) -> Array:
        return jnp.concatenate([self.inequalities, self.equalities])

    def scaled(self, found: Measurement) -> Measurement:
        """With the sum of the scaled violations. It is 0 only where they all are."""
        excesses = excess(found, self.tolerances, jnp)
        total = (excesses / self.spreads[None]).sum(1)
        total = jnp.where((excesses > 0).any(1), jnp.maximum(total, jnp.finfo(total.dtype).tiny), total)
        return Measurement(
            found.value,
            where_known(found, total, jnp),
            found.inequalities / self.inequalities[None],
            found.equalities / self.equalities[None],
        )


def _spreads(table: Array, mask: Array) -> Array:
    """Each column's median absolute deviation, or else the first of some cruder measures that is not 0."""
    table = jnp.where(mask[:, None] & jnp.isfinite(table), table, jnp.nan)
    deviations = abs(table - _median(table)[None])
    spreads = jnp.ones_like(table[0])
    for measure in jnp.nanmax(abs(table), 0), jnp.nanmax(deviations, 0), _median(deviations):
        spreads = jnp.where((measure > 0) & jnp.isfinite(measure), measure, spreads)
    return spreads


def _median(table: Array) -> Array:
    middle = (~jnp.isnan(table)).sum(0, dtype=jnp.int32) // 2
    return take(jnp.sort(table, 0), (middle, jnp.arange(table.shape[1], dtype=jnp.int32)))
