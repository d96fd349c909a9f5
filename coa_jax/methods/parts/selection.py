"""Which trials survive, for any state that has `points` and `scores`."""

from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import choose
from coa_jax.methods.protocol import Batch, Task

State = TypeVar("State", bound=Any)


def improves(batch: Batch, scores: Score, rivals: Score, task: Task) -> Array:
    """The rows that count and beat their rivals."""
    return batch.mask & ordering.better(scores, rivals, task.slack)


def no_worse(batch: Batch, scores: Score, rivals: Score, task: Task) -> Array:
    """The rows that count and at least tie with their rivals."""
    return batch.mask & ~ordering.better(rivals, scores, task.slack)


def accept(state: State, taken: Array, points: Array, scores: Score) -> State:
    """The state with the flagged members replaced."""
    return state._replace(
        points=jnp.where(taken[:, None], points, state.points), scores=choose(taken, scores, state.scores)
    )


def best_row(scores: Score, task: Task) -> Array:
    everyone = jnp.ones(len(scores.value), bool)
    if scores.violation is None:  # no slack applies, so no sort is needed
        return ordering.best(scores, everyone)
    return ordering.order(scores, everyone, task.slack)[0]
