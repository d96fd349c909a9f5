"""The Coronavirus Optimization Algorithm (Hari Mohan Pandey). docs/reference/coa.md has its steps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.core.score import Score
from coa_jax.methods.parts import draws, operators, ordering, settings
from coa_jax.methods.parts.archive import Archive
from coa_jax.methods.parts.draws import Draws
from coa_jax.methods.parts.indexing import choose, count_up, materialise, take
from coa_jax.methods.parts.memory import Memory, gain_weights
from coa_jax.methods.parts.sizing import Members, regrown
from coa_jax.methods.protocol import Batch, Method, Population, Task


class COAState(NamedTuple):
    points: Array  # sorted best first; the first `size` rows are the members
    scores: Score
    size: Array
    archive: Archive
    memory: Memory
    stalled: Array  # generations in a row without a real gain


class Notes(NamedTuple):
    f: Array
    cr: Array
    eviction: Array
    trim: Array


class COA(Method):
    """A success-history differential evolution with a small, shrinking population.

    The three sizes and the switches shape the compiled program. The other settings are numbers that
    `vmap` can sweep.

    Attributes:
        pop_size: N₀, the members at the start: 30 by default, and at least 4.
        min_pop_size: N₁, the members at the end: by default 8, or `pop_size` if that is less. At least 4.
        gamma: γ, the shape of the shrinking: 0.7 by default. 1 is linear, and less shrinks sooner.
        memory_size: Slots in the memories of F and CR: 60 by default.
        initial_f: First content of the memory of step sizes, F: 0.8 by default.
        initial_cr: First content of the memory of crossover rates, CR: 0.7 by default.
        p_best: p, the share of the members that can attract the others: 0.15 by default.
        stall_generations: Generations in a row without a gain before the worst third restarts: 50 by default.
        stall_tolerance: The least gain that counts: 1e-8 by default.
        opposition_init: Start from the better half of uniform points and their opposites. On by default;
            False starts from N₀ uniform points.
        use_archive: Let defeated parents serve as partners. On by default.
        adapt: Learn F and CR. On by default; False fixes them at 0.5 and 0.9.
        restart: Restart members on a stall. On by default.
        weighted_memory: Weight the memories' means by each success's gain. Off by default.

    Examples:
        >>> import coa_jax as coa
        >>> linear = coa.COA(gamma=1.0)
        >>> result = coa.minimize(lambda x: x @ x + 1, [(-5, 5)] * 2, method=linear, max_evals=1000, seed=0)
        >>> print(f"{result.fun:.3f}")
        1.000
    """

    needs_a_box, cuts_anywhere = False, True

    pop_size: int = settings.size(30, least=4)
    min_pop_size: int = settings.size(None, least=4)
    gamma: float = settings.number(0.7)
    memory_size: int = settings.size(60)
    initial_f: float = settings.number(0.8, most=1)
    initial_cr: float = settings.number(0.7, most=1)
    p_best: float = settings.number(0.15, most=1)
    stall_generations: float = settings.number(50, least=1)
    stall_tolerance: float = settings.number(1e-8)
    opposition_init: bool = settings.switch(True)
    use_archive: bool = settings.switch(True)
    adapt: bool = settings.switch(True)
    restart: bool = settings.switch(True)
    weighted_memory: bool = settings.switch(False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_pop_size is None:
            object.__setattr__(self, "min_pop_size", min(8, self.pop_size))
        if self.min_pop_size > self.pop_size:
            raise ValueError(f"min_pop_size ({self.min_pop_size}) exceeds pop_size ({self.pop_size})")

    def sample(self, task: Task, key: Array) -> Array:
        points = operators.uniform_points(task, key, self.pop_size)
        if not self.opposition_init:
            return points
        return jnp.concatenate([points, operators.opposite(points, task)])

    def init(self, task: Task, batch: Batch, scores: Score) -> COAState:
        kept = ordering.order(scores, batch.mask, task.slack)[: self.pop_size]
        points = take(batch.points, kept)
        return COAState(
            points=points,
            scores=scores.take(kept),
            size=self._scheduled_size(task),
            archive=Archive.empty(points),
            memory=Memory.filled(self.memory_size, self.initial_f, self.initial_cr, points.dtype),
            stalled=jnp.int32(0),
        )

    def ask(self, state: COAState, task: Task, key: Array) -> Batch:
        x, size = state.points, state.size
        draw = Draws(key, task, len(x), scalars=9, coins=1)
        f, cr = self._step_sizes_and_rates(state.memory, draw)

        # The margin keeps 0.15·20 from rounding up to 4.
        attractors = jnp.maximum(jnp.ceil(self.p_best * size.astype(x.dtype) - 1e-4), 1)
        p = draws.below(draw.word(), attractors)
        a, b = operators.two_partners(draw.word(), draw.word(), size, size + state.archive.size)
        f, p, a, b = materialise((f, p, a, b))
        mutants = x + f[:, None] * ((take(x, p) - x) + (take(x, a) - state.archive.pick(x, size, b)))

        restarting = self._restarting(state)
        # A restart is a fair crossover with the member's opposite, and has no forced coordinate.
        donors = jnp.where(restarting[:, None], operators.opposite(x, task), mutants)
        forced = jnp.where(restarting, -1, draws.below(draw.word(), task.dim))
        notes = Notes(f, cr, eviction=draw.word(), trim=draw.word()[0])
        trials = operators.crossover(x, donors, draw.coin_words(), jnp.where(restarting, 0.5, cr), forced)
        return Batch(trials, count_up(len(x)) < size, notes)

    def tell(self, state: COAState, task: Task, batch: Batch, scores: Score) -> COAState:
        notes, restarting = batch.notes, self._restarting(state)
        won = batch.mask & ~restarting & ordering.better(scores, state.scores, task.slack)
        replaced = won | (batch.mask & restarting)
        survivors = choose(replaced, scores, state.scores)
        ranking = ordering.order(survivors, count_up(len(won)) < state.size, task.slack)
        survivors = survivors.take(ranking)
        size = jnp.minimum(self._scheduled_size(task), state.size)

        archive, memory = state.archive, state.memory
        if self.use_archive:
            archive = archive.add(state.points, won, state.size, notes.eviction).trim(size, notes.trim)
        if self.adapt:
            memory = memory.record(notes.f, notes.cr, self._weights(won, scores, state.scores, task))

        gain = ordering.gain(survivors.take(0), state.scores.take(0), task.slack)
        stalled = jnp.where(self._stalling(state), 0, state.stalled)
        return COAState(
            points=take(jnp.where(replaced[:, None], batch.points, state.points), ranking),
            scores=survivors,
            size=size,
            archive=archive,
            memory=memory,
            stalled=jnp.where(gain < self.stall_tolerance, stalled + 1, 0),
        )

    def population(self, state: COAState) -> Population:
        return Population(state.points, state.scores, state.size)

    def extended(self, state: COAState, task: Task) -> COAState:
        size = self._scheduled_size(task)
        points, scores = regrown(Members(state.points, state.scores), state.size, size)
        return state._replace(points=points, scores=scores, size=size)

    def stages(self, dim: int) -> tuple[int, ...]:
        span = self.pop_size - self.min_pop_size
        # With the defaults, these shares leave the fewest masked rows that five cuts can.
        sizes = {self.min_pop_size + round(share * span) for share in (0.73, 0.5, 0.32, 0.18, 0.05)}
        return tuple(sorted(sizes - {self.pop_size}, reverse=True))

    def cut(self, state: COAState, rows: int) -> COAState:
        return state._replace(
            points=state.points[:rows],
            scores=state.scores.take(slice(rows)),
            archive=state.archive._replace(points=state.archive.points[:rows]),
        )

    def _scheduled_size(self, task: Task) -> Array:
        size = self.pop_size - (self.pop_size - self.min_pop_size) * task.progress**self.gamma
        return jnp.maximum(size.astype(jnp.int32), self.min_pop_size)

    def _step_sizes_and_rates(self, memory: Memory, draw: Draws) -> tuple[Array, Array]:
        dtype, slot, f_word, cr_word = memory.f.dtype, draw.word(), draw.word(), draw.word()
        if not self.adapt:
            return jnp.full(len(slot), 0.5, dtype), jnp.full(len(slot), 0.9, dtype)
        f, cr = memory.recall(slot)
        f = jnp.clip(f + 0.1 * draws.normal(f_word, dtype), 0.1, 0.9)
        return f, jnp.clip(cr + 0.1 * draws.normal(cr_word, dtype), 0, 1)

    def _stalling(self, state: COAState) -> Array:
        return (state.stalled >= self.stall_generations) & self.restart

    def _restarting(self, state: COAState) -> Array:
        """The worst third of the members, on a stall."""
        return self._stalling(state) & (3 * count_up(len(state.points)) + 3 > 2 * state.size)

    def _weights(self, won: Array, new: Score, old: Score, task: Task) -> Array:
        if not self.weighted_memory:
            return won.astype(task.low.dtype)
        return gain_weights(jnp.where(won, ordering.gain(new, old, task.slack), 0))
