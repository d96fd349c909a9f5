"""The generation that JADE and its descendants share: current-to-pbest mutation with an archive."""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.core.score import Score
from coa_jax.methods.parts import operators, ordering, selection
from coa_jax.methods.parts.archive import Archive
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import count_up, materialise, take
from coa_jax.methods.parts.memory import Memory, gain_weights
from coa_jax.methods.parts.sizing import nearest
from coa_jax.methods.protocol import Batch, Task

Size = TypeVar("Size", int, Array)

SCALARS = 4  # that `mutants` and `trials` draw between them, besides one set of coins


class PBestState(NamedTuple):
    points: Array  # sorted best first; the first `size` rows are the members
    scores: Score
    size: Array
    archive: Archive
    memory: Memory


class Notes(NamedTuple):
    f: Array
    cr: Array
    eviction: Array


class Survival(NamedTuple):
    """The rules by which trials replace their parents, and parents enter the archive."""

    archive_percent: int  # of the population's size
    ties_replace: bool

    def start(self, task: Task, batch: Batch, scores: Score, size: ArrayLike, memory: Memory) -> PBestState:
        ranking = ordering.order(scores, batch.mask, task.slack)
        archive = Archive.empty(jnp.empty((self._capacity(len(ranking)), task.dim), task.low.dtype))
        return PBestState(take(batch.points, ranking), scores.take(ranking), jnp.int32(size), archive, memory)

    def select(
        self, state: PBestState, task: Task, batch: Batch, scores: Score, size: Array | None = None
    ) -> tuple[PBestState, Array]:
        """The survivors, or the best `size` of them, and each trial's weight, in proportion to its gain."""
        won = selection.improves(batch, scores, state.scores, task)
        weights = gain_weights(jnp.where(won, ordering.gain(scores, state.scores, task.slack), 0))
        archive = state.archive.add(state.points, won, self._capacity(state.size), batch.notes.eviction)
        size = state.size if size is None else size
        archive = archive._replace(size=jnp.minimum(archive.size, self._capacity(size)))

        replaced = selection.no_worse(batch, scores, state.scores, task) if self.ties_replace else won
        state = selection.accept(state, replaced, batch.points, scores)
        ranking = ordering.order(state.scores, count_up(len(won)) < state.size, task.slack)
        points = take(state.points, ranking)
        return PBestState(points, state.scores.take(ranking), size, archive, state.memory), weights

    def cut(self, state: PBestState, rows: int) -> PBestState:
        archive = state.archive._replace(points=state.archive.points[: self._capacity(rows)])
        points, scores = state.points[:rows], state.scores.take(slice(rows))
        return state._replace(points=points, scores=scores, archive=archive)

    def _capacity(self, members: Size) -> Size:
        return (members * self.archive_percent + 50) // 100


def attractors(share: ArrayLike, state: PBestState) -> Array:
    """How many of the best members can attract the others."""
    return jnp.maximum(nearest(state.size.astype(state.points.dtype) * share), 2)


def mutants(state: PBestState, draw: Draws, f: Array, attractor: Array, pull: ArrayLike = 1) -> Array:
    """A step to the attractor, plus the difference of a member and a member or an archived parent."""
    x, size = state.points, state.size
    a, b = materialise(operators.two_partners(draw.word(), draw.word(), size, size + state.archive.size))
    difference = take(x, a) - state.archive.pick(x, size, b)
    return x + f[:, None] * (pull * (take(x, attractor) - x) + difference)


def trials(state: PBestState, task: Task, draw: Draws, donors: Array, f: Array, cr: Array) -> Batch:
    """Repair the donors, and cross them with the members."""
    x = state.points
    points = jnp.where(draw.crossings(cr), operators.midpoint_repair(donors, x, task), x)
    return Batch(points, count_up(len(x)) < state.size, Notes(f, cr, draw.word()))
