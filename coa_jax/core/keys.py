"""The random keys of a search. Each depends only on the seed, the run's number and its place in the run."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.core.run import Plan, Run
from coa_jax.methods.parts import draws
from coa_jax.methods.parts.indexing import count_before
from coa_jax.methods.protocol import Batch
from coa_jax.problem import seeds

_NOISE = -1  # as a generation, which no run reaches


def of_run(plan: Plan, number: Array) -> Array:
    """Two words: `jax.random.fold_in` of the seed and the run's number."""
    return jax.random.key_data(jax.random.fold_in(seeds.as_key(plan.seed), number))


def of_generation(run_key: Array, generation: Any) -> Array:
    # Threefry is a block cipher: keys that differ at all give independent streams, so no hash is needed.
    # The generation goes in the first word, since the counter is added to the second.
    return seeds.as_key(run_key + jnp.array([1, 0], jnp.uint32) * jnp.asarray(generation).astype(jnp.uint32))


def of_first_batch(plan: Plan, number: Array, batch: Batch) -> tuple[Array, ...]:
    """As `of_batch`."""
    return () if plan.keyed is None else (_of_draws(of_run(plan, number), _shared(plan, batch)),)


def of_batch(plan: Plan, run: Run, batch: Batch) -> tuple[Array, ...]:
    """What an evaluation takes after the points: nothing, or for a keyed objective two words for each row."""
    if plan.keyed is None or (assessment := run.assessment) is None:
        return ()
    own, searching = assessment.draws(run.ledger, len(batch.mask)), run.ledger.nfev + _shared(plan, batch)
    return (_of_draws(run.key, jnp.where(assessment.is_under_way(run.ledger), own, searching)),)


def _shared(plan: Plan, batch: Batch) -> Array:
    """For each row, the place in the batch of the first with the same key."""
    size = plan.method.rows_per_key or len(batch.mask)
    return count_before(batch.mask) // size * size


def _of_draws(run_key: Array, evaluations: Array) -> Array:
    counters = 2 * evaluations.astype(jnp.uint32)[:, None] + jnp.arange(2, dtype=jnp.uint32)[None]
    return draws.threefry(jax.random.key_data(of_generation(run_key, _NOISE)), counters)
