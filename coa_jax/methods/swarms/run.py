"""The Runge-Kutta optimiser, RUN (Ahmadianfar, Heidari, Gandomi, Chu and Chen, 2021)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import operators, ordering, selection, settings
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import choose, materialise, take
from coa_jax.methods.parts.sizing import FixedSize, whole_batch
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.swarms.swarm import best_member

# A member searches; then, with a chance of ½, tries to enhance itself; and if that fails, may try again.
_SEARCH, _ENHANCE, _RETRY = range(3)


class RUNState(NamedTuple):
    points: Array
    scores: Score
    stage: Array  # what each member does next
    tried: Array  # its last point, whether it moved there or not
    factor: Array  # and the scale factor and
    stride: Array  # the stride of its last search


class Notes(NamedTuple):
    factor: Array
    stride: Array
    goes_on: Array  # to the next stage, if the outcome allows


class RUN(FixedSize):
    """Steps built like those of the fourth-order Runge-Kutta rule, with up to three trials per member.

    Members do not wait for each other: a batch holds each one's next trial, whatever its stage.
    """

    pop_size: int = settings.size(50, least=4)

    def init(self, task: Task, batch: Batch, scores: Score) -> RUNState:
        stage, zeros = jnp.full(self.pop_size, _SEARCH, jnp.int32), jnp.zeros_like(batch.points)
        return RUNState(batch.points, scores, stage, batch.points, zeros[:, :1], zeros)

    def ask(self, state: RUNState, task: Task, key: Array) -> Batch:
        x, best, progress = state.points, best_member(state.points, state.scores, task), task.progress
        searching, enhancing = (state.stage[:, None] == stage for stage in (_SEARCH, _ENHANCE))
        draw = Draws(key, task, self.pop_size, scalars=15, vectors=6, coins=2)
        partners = operators.three_partners(draw.word(), draw.word(), draw.word(), self.pop_size)
        a, b, c = (take(x, partner) for partner in partners)
        # A member is in one stage, so the stages can share their random numbers.
        r, wide = [draw.scale() for _ in range(5)], [draw.uniforms() for _ in range(3)]
        noise, chance = draw.normals(), draw.uniform()

        factor = jnp.where(searching, 40 * (0.5 - r[0]) * jnp.exp(-12 * progress), state.factor)
        drift = r[1] * (x - wide[0] * (task.high - task.low)[None]) * jnp.exp(-4 * progress)
        stride = 2 * wide[1] * abs(wide[2] * (best - r[2] * x.mean(0, keepdims=True) + drift))
        stride = materialise(jnp.where(searching, stride, state.stride))
        better, worse = choose(searching, _ranked_pair(state, partners, task), (x, state.tried))
        slope = _runge_kutta(better, worse, stride, draw)

        mixed, near_self = jnp.where(draw.coins(0.5), x, a), r[3] < 0.5
        base, difference = choose(near_self, (mixed, best - mixed), (best, a - b))
        swing = 2 * r[4] * jnp.where(draw.coins(0.5), base, -base)
        search = base + factor * (swing + slope) + (0.5 + 0.1 * noise) * difference

        weight, centre = 2 * wide[0] * materialise(jnp.exp(-5 * r[0] * progress)), (a + b + c) / 3
        blend, push = wide[1] * best + (1 - wide[1]) * centre, (jnp.floor(3 * r[1]) - 1) * weight
        near = blend + push * abs(blend - centre + noise)
        far = (blend - centre) + push * abs(2 * wide[2] * blend - centre + noise)
        one_weight = jnp.take_along_axis(weight, (r[2] * task.dim).astype(jnp.int32), 1, mode="clip")[:, 0]

        retry = (1 - r[0]) * state.tried + factor * (slope + 2 * wide[0] * best - state.tried)
        points = jnp.where(searching, search, jnp.where(enhancing, jnp.where(weight < 1, near, far), retry))
        return whole_batch(
            points, Notes(factor, stride, chance < jnp.where(searching[:, 0], 0.5, one_weight))
        )

    def tell(self, state: RUNState, task: Task, batch: Batch, scores: Score) -> RUNState:
        notes, won = batch.notes, selection.improves(batch, scores, state.scores, task)
        goes_on = notes.goes_on & ((state.stage == _SEARCH) | ((state.stage == _ENHANCE) & ~won))
        stage = jnp.where(goes_on, state.stage + 1, _SEARCH)
        state = state._replace(stage=stage, tried=batch.points, factor=notes.factor, stride=notes.stride)
        return selection.accept(state, won, batch.points, scores)


def _ranked_pair(state: RUNState, partners: tuple[Array, ...], task: Task) -> tuple[Array, Array]:
    """Each member and the best of its partners, the better of the two first."""
    scores, (rival, *others) = state.scores, partners
    for other in others:
        rival = jnp.where(ordering.better(scores.take(other), scores.take(rival), task.slack), other, rival)
    rival, ahead = materialise((rival, ordering.better(scores, scores.take(rival), task.slack)))
    pair = state.points, take(state.points, rival)
    return choose(ahead[:, None], pair, pair[::-1])


def _runge_kutta(better: Array, worse: Array, stride: Array, draw: Draws) -> Array:
    """The weighted mean of four slopes, each taken a part of a stride along the one before."""
    weight = (1 + draw.below(2)[:, None]).astype(stride.dtype) * (1 - draw.scale())
    for_better, for_worse = draw.uniforms(), draw.uniforms()
    slopes = [jnp.zeros_like(stride)]
    for part in (0, 0.5, 0.5, 1):
        step = part * slopes[-1] * stride
        slopes.append((draw.scale() * (worse + for_worse * step) - (weight * better + for_better * step)) / 2)
    return materialise((slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6)
