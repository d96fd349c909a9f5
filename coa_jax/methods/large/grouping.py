"""Finding the groups of variables that interact, by differential grouping (Omidvar and others, 2014).

A pass shifts some variables, and measures again what shifting each other one does. Where that has changed,
the two interact. The first pass shifts none, the second all, which shows the separable ones, and each later
pass a pivot.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.large.quasi_newton import Groups
from coa_jax.methods.parts import differences
from coa_jax.methods.parts.indexing import count_up, take, when
from coa_jax.methods.protocol import Batch, Task

_SHIFT = 0.02  # as a share of a variable's width
_MOST_COST = 0.25  # as a share of the budget
_HEAD = 4  # items of a pass before the variables: none, the last group, the rest, or both shifted


class Grouping(NamedTuple):
    x: Array
    labels: Array  # −1 while unknown. The separable variables share 0
    passes: Array
    queue: Array  # the variables whose label is unknown, and then the others
    cursor: Array
    values: Array  # of this pass, for the head, the pass's own shift, and the queue
    effects: Array  # of shifting each variable alone
    done: Array

    @property
    def groups(self) -> Groups:
        """Those that are still unknown form the last."""
        known = self.labels.max() + 1
        labels = jnp.where(self.labels < 0, known, self.labels)
        return Groups(jnp.where(self.done, labels, 0), jnp.where(self.done, labels.max() + 1, 1))


def start(x: Array) -> Grouping:
    zero, dim = jnp.int32(0), len(x)
    return Grouping(
        x,
        jnp.full(dim, -1, jnp.int32),
        zero,
        count_up(dim),
        zero,
        jnp.zeros(_HEAD + 1 + dim, x.dtype),
        0 * x,
        zero > 0,
    )


def ask(state: Grouping, task: Task, rows: int) -> Batch:
    item, variable = (state.cursor + count_up(rows))[:, None], count_up(task.dim)[None]
    base = jnp.where(state.passes > 1, variable == state.queue[0], state.passes == 1)
    toggled = (item > _HEAD) & (variable == take(state.queue, jnp.clip(item - _HEAD - 1, 0, task.dim - 1)))
    last, rest = (state.labels == state.labels.max())[None], (state.labels < 0)[None]
    shifted = jnp.where(item < _HEAD, (last & (item % 2 == 1)) | (rest & (item >= 2)), base ^ toggled)
    moved, _ = differences.neighbours(state.x, _SHIFT * differences.widths(task), task)
    return Batch(jnp.where(shifted, moved[None], state.x[None]), item[:, 0] < _items(state))


def tell(state: Grouping, task: Task, mask: Array, values: Array) -> Grouping:
    item = jnp.where(mask, state.cursor + count_up(len(mask)), len(state.values))
    state = state._replace(
        values=state.values.at[item].set(values, mode="drop"), cursor=state.cursor + mask.sum(dtype=jnp.int32)
    )
    return when(state.cursor >= _items(state), lambda: _after_pass(state, task), state)


def _items(state: Grouping) -> Array:
    return _HEAD + 1 + (state.labels < 0).sum(dtype=jnp.int32)


def _after_pass(state: Grouping, task: Task) -> Grouping:
    (none, last, rest, both, base), passes, unknown = (
        state.values[: _HEAD + 1],
        state.passes,
        state.labels < 0,
    )
    effects = jnp.zeros_like(state.x).at[state.queue].set(state.values[_HEAD + 1 :] - base)
    rounding = 4 * task.dim**0.5 * jnp.finfo(base.dtype).eps * abs(state.values[: _HEAD + 1]).max()
    interacts = ~(abs(jnp.where(passes == 1, -effects, effects) - state.effects) <= rounding)
    joins = unknown & jnp.where(
        passes == 1, ~interacts, (interacts | (count_up(task.dim) == state.queue[0])) & (passes > 1)
    )
    # In a chain, a pivot's neighbours have neighbours of their own. Then the last group was none.
    leaks = (passes > 2) & ~(abs(both - last - rest + none) <= rounding)
    labels = jnp.where(joins, state.labels.max() + 1, state.labels)
    labels = jnp.where(leaks, jnp.where(state.labels == state.labels.max(), -1, state.labels), labels)
    left = (labels < 0).sum(dtype=base.dtype)
    cost = left**2 / (2 * joins.sum(dtype=base.dtype))
    is_too_dear = (passes > 2) & (cost > _MOST_COST * task.budget.astype(base.dtype))
    return state._replace(
        labels=jnp.where(is_too_dear & ~leaks, state.labels, labels),
        passes=passes + 1,
        queue=jnp.argsort(labels >= 0).astype(jnp.int32),
        cursor=jnp.int32(0),
        effects=jnp.where(passes == 0, effects, state.effects),
        done=(left == 0) | leaks | is_too_dear,
    )
