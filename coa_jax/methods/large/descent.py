"""A descent on differences, as ask and tell, with a model and a step length for each group of variables.

Groups do not interact, so each converges as if it were alone, and one gradient serves them all. Steps and
slopes are in units of the box's widths.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.methods.large import quasi_newton
from coa_jax.methods.large.quasi_newton import Groups, Pairs
from coa_jax.methods.parts import differences
from coa_jax.methods.parts.indexing import choose, count_up, take, when
from coa_jax.methods.protocol import Batch, Task

PROBING, SCALING, SEARCHING, REFINING = range(4)
_RUNGS = 16  # of step lengths, each twice the last
_FRESH_CURVATURE = 25  # iterations for which one measurement serves


class Descent(NamedTuple):
    x: Array
    value: Array
    phase: Array
    cursor: Array  # within the phase
    probes: Array  # the values ahead of x in each variable, and then those behind
    central: Array  # whether this gradient has both
    gradient: Array
    curvature: Array  # the Hessian's diagonal. It also takes the bias out of forward differences
    pairs: Pairs
    last_step: Array
    direction: Array
    ladder: Array  # the first rung, and then the vertex of the parabola
    found: Array  # the best length so far, and its value
    iterations: Array
    failures: Array  # line searches in a row without a gain

    @property
    def done(self) -> Array:
        return (self.failures > 2) | ~jnp.isfinite(self.value)


def start(x: Array, value: Array) -> Descent:
    zero, none = jnp.zeros_like(x), jnp.int32(0)
    vectors = dict.fromkeys(("gradient", "curvature", "last_step", "direction"), zero)
    counts = dict.fromkeys(("cursor", "iterations", "failures"), none)
    return Descent(
        x=x,
        value=value,
        phase=none + PROBING,
        probes=jnp.tile(zero, 2),
        central=none > 0,
        pairs=Pairs.blank(x),
        ladder=zero[0] + 1,
        found=zero[:2],
        **vectors,
        **counts,
    )


def ask(state: Descent, groups: Groups, task: Task, rows: int) -> Batch:
    item, phase = state.cursor + count_up(rows), state.phase
    moved = take(jnp.concatenate(_neighbours(state, task)), jnp.minimum(item, 2 * task.dim - 1))
    probes = jnp.where((item % task.dim)[:, None] == count_up(task.dim)[None], moved[:, None], state.x[None])
    lengths = jnp.where(phase == SCALING, 1, _lengths(state, rows))
    moves = (phase != SCALING) | (item[:, None] == groups.labels[None])
    trials = _along(state, jnp.where(moves, lengths[:, None], 0), task)
    return Batch(jnp.where(phase == PROBING, probes, trials), item < _items(state, groups))


def tell(state: Descent, groups: Groups, task: Task, mask: Array, values: Array) -> Descent:
    item, values = state.cursor + count_up(len(mask)), jnp.where(jnp.isnan(values), jnp.inf, values)
    state = state._replace(
        probes=state.probes.at[jnp.where(mask, item, len(state.probes))].set(values, mode="drop"),
        cursor=state.cursor + mask.sum(dtype=jnp.int32),
    )
    return when(state.cursor >= _items(state, groups), lambda: _next_phase(state, groups, task), state)


def _items(state: Descent, groups: Groups) -> Array:
    return take(jnp.stack([len(state.x) * (1 + state.central), groups.total, _RUNGS, 1]), state.phase)


def _lengths(state: Descent, rows: int) -> Array:
    rung = jnp.minimum(state.cursor + count_up(rows), _RUNGS)
    return state.ladder * 2 ** rung.astype(state.x.dtype)


def _along(state: Descent, lengths: Array, task: Task) -> Array:
    points = state.x[None] + lengths * (state.direction * differences.widths(task))[None]
    return jnp.clip(points, task.floor[None], task.ceiling[None])


def _neighbours(state: Descent, task: Task) -> tuple[Array, Array]:
    """A curvature needs longer steps than a slope, but must be that of the scale on which x moves."""
    eps, sizes, widths = (
        float(jnp.finfo(state.x.dtype).eps),
        differences.sizes(state.x, task),
        differences.widths(task),
    )
    recent = 0.1 * jnp.sqrt((state.last_step**2).mean()) * widths
    steps = jnp.clip(recent * state.central, eps**0.45 * sizes, eps**0.25 * sizes)
    return differences.neighbours(state.x, jnp.where(widths > 0, steps, 0), task)


def _next_phase(state: Descent, groups: Groups, task: Task) -> Descent:
    state = state._replace(cursor=jnp.int32(0))
    aimed, scaled, climbed = _aimed(state, groups, task), _scaled(state, groups, task), _climbed(state)
    return jax.tree.map(
        lambda *options: jax.lax.select_n(state.phase, *options), aimed, scaled, climbed, _moved(state, task)
    )


def _derivatives(state: Descent, task: Task) -> tuple[Array, Array]:
    """A neighbour without a value, or beyond a limit, leaves the slope to the other."""
    widths, eps = differences.widths(task), jnp.finfo(state.x.dtype).eps
    a, b = ((moved - state.x) / widths for moved in _neighbours(state, task))
    ahead, behind = (
        (part - state.value) / h for part, h in zip(jnp.split(state.probes, 2), (a, b), strict=True)
    )
    both = state.central & jnp.isfinite(ahead) & jnp.isfinite(behind)
    measured, rounding = 2 * (ahead - behind) / (a - b), 8 * eps * abs(state.value / (a * b))
    curvature = jnp.where(both, jnp.where(abs(measured) > rounding, measured, 0), state.curvature)
    slope = jnp.where(jnp.isfinite(ahead) | ~state.central, ahead - curvature * a / 2, behind)
    slope = jnp.where(both, (behind * a - ahead * b) / (a - b), slope)
    return jnp.where(jnp.isfinite(slope), slope, 0), curvature


def _aimed(state: Descent, groups: Groups, task: Task) -> Descent:
    gradient, curvature = _derivatives(state, task)
    # After a failure the gradient is a better one at the same point, and there is no new pair.
    has_moved = state.last_step.any() & (state.failures == 0)
    pairs = choose(has_moved, state.pairs.pushed(state.last_step, gradient - state.gradient), state.pairs)
    held = jnp.where(gradient > 0, state.x <= task.floor, state.x >= task.ceiling)
    direction = quasi_newton.direction(jnp.where(held, 0, gradient), curvature, pairs.without(held), groups)
    return state._replace(
        phase=jnp.where(groups.total > 1, SCALING, SEARCHING).astype(jnp.int32),
        gradient=gradient,
        curvature=curvature,
        pairs=pairs,
        direction=jnp.where(held, 0, direction),
        ladder=jnp.where(state.failures > 1, 2.0**-22, 2.0**-9).astype(gradient.dtype),
    )


def _scaled(state: Descent, groups: Groups, task: Task) -> Descent:
    """Each group's part of the direction, to the minimum of its own parabola."""
    widths = differences.widths(task)
    step = jnp.where(widths > 0, (_along(state, jnp.ones_like(state.x)[None], task)[0] - state.x) / widths, 0)
    slope = groups.sums(state.gradient * step)
    bend = take(state.probes, groups.labels) - state.value - slope
    is_clear = abs(slope) > 100 * jnp.finfo(slope.dtype).eps * abs(state.value)
    length = jnp.where(is_clear, jnp.where(bend > 0, jnp.clip(-slope / (2 * bend), 1e-4, 1e4), 4), 1)
    return state._replace(phase=jnp.int32(SEARCHING), direction=length * step)


def _climbed(state: Descent) -> Descent:
    """After the ladder, the vertex of the parabola through its best rung and the neighbours."""
    lengths = jnp.append(0, _lengths(state, _RUNGS))
    values = jnp.append(state.value, state.probes[:_RUNGS])
    best = values.argmin()
    near = jnp.clip(best, 1, _RUNGS - 1) + jnp.arange(-1, 2)
    vertex = differences.vertex(*lengths[near], *values[near])[0]
    return state._replace(
        phase=jnp.int32(REFINING),
        ladder=jnp.where(
            jnp.isfinite(vertex) & (vertex > 0), jnp.minimum(vertex, 100 * lengths[-1]), 4 * lengths[best]
        ),
        found=jnp.stack([lengths[best], values[best]]),
    )


def _moved(state: Descent, task: Task) -> Descent:
    """A failure brings central differences, and a second one a fresh memory and shorter steps."""
    length, value = jnp.where(
        state.probes[0] < state.found[1], jnp.stack([state.ladder, state.probes[0]]), state.found
    )
    x, widths = _along(state, length[None, None], task)[0], differences.widths(task)
    gains = state.value - value > 16 * jnp.finfo(x.dtype).eps * abs(value)
    failures, iterations = jnp.where(gains, 0, state.failures + 1), state.iterations + 1
    return state._replace(
        x=jnp.where(gains, x, state.x),
        value=jnp.where(gains, value, state.value),
        phase=jnp.int32(PROBING),
        central=~gains | (iterations % _FRESH_CURVATURE == 1),
        pairs=state.pairs.without((failures > 1)[None]),
        last_step=jnp.where(gains, jnp.where(widths > 0, (x - state.x) / widths, 0), state.last_step / 10),
        iterations=iterations,
        failures=failures,
    )
