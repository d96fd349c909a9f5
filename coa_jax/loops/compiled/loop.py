"""The compiled loop: many generations of many runs in one program, with no call back to Python."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.compat import jaxprs
from coa_jax.core import search, stopping
from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Measurement
from coa_jax.core.search import Evaluate
from coa_jax.loops.compiled import cache
from coa_jax.loops.compiled.stages import Stage
from coa_jax.methods.parts.indexing import count_up, largest_in_any_run
from coa_jax.problem.tracing import Formula
from coa_jax.runtime.compiling.haste import by_platform

# Rows of a chunk: where any number may count, and at least where a large population shrinks.
_SMALL_CHUNK, _LARGE_CHUNK = 8, 32
_MOST_CHUNKS = 12
_CHUNKS_PAY_FROM = 1000  # arithmetic operations for a row


def evaluator(formula: Formula, data: list, plan: Plan | None = None) -> Evaluate:
    """Given the plan, it skips most of the rows that its method leaves masked."""

    def on(data: list) -> Evaluate:
        def rows(points: Array, mask: Array, *keys: Array) -> Measurement:
            size = _chunk_size(formula, plan, len(points))
            return _in_chunks(partial(evaluate_rows, formula, data), size, points, mask, *keys)

        return Evaluate(rows, formula.jacobian(data))

    return on(data)._replace(for_run=lambda number: on(formula.data_of(data, number)))


def _chunk_size(formula: Formula, plan: Plan | None, rows: int) -> int:
    if plan and plan.method.irregular:
        return _SMALL_CHUNK
    shrinks = plan and plan.method.stages(len(plan.box.low))
    pays = shrinks and jaxprs.operation_count(formula.jaxpr) >= _CHUNKS_PAY_FROM
    return max(_LARGE_CHUNK, rows // _MOST_CHUNKS) if pays else rows


def _in_chunks(
    evaluate: Callable[..., Measurement], size: int, points: Array, mask: Array, *keys: Array
) -> Measurement:
    """Up to the last row that counts. A CPU gains little from more rows at once, and pays for each."""
    if len(points) <= 2 * size:
        return evaluate(points, *keys)

    def part(index: Array) -> Measurement:
        return evaluate(*(jax.lax.dynamic_slice_in_dim(rows, index * size, size) for rows in (points, *keys)))

    def chunk(index: Array, found: Measurement) -> Measurement:
        put = partial(jax.lax.dynamic_update_slice_in_dim, start_index=index * size, axis=0)
        return jax.tree.map(put, found, part(index))

    def on_cpu() -> Measurement:
        rows = largest_in_any_run(jnp.where(mask, count_up(len(mask)) + 1, 0).max())
        like = jax.eval_shape(part, jnp.int32(0))
        blank = jax.tree.map(lambda field: jnp.zeros((len(points), *field.shape[1:]), field.dtype), like)
        return jax.lax.fori_loop(jnp.int32(0), (rows + size - 1) // size, chunk, blank)

    return by_platform(cpu=on_cpu, default=lambda: evaluate(points, *keys))


def scores_of(formula: Formula, data: list, points: Any, *keys: Any) -> Measurement:
    """The objective compiled on its own, for points and scores in NumPy."""
    return jax.device_get(cache.jitted(evaluate_rows, formula)(data, points, *keys))


def evaluate_rows(formula: Formula, data: list, points: Array, keys: Array | None = None) -> Measurement:
    if keys is not None:
        return jax.vmap(lambda x, words: formula(formula.with_key(data, words), x))(points, keys)
    return jax.vmap(partial(formula, data))(points)


def start_all(formula: Formula, data: list, plan: Plan, numbers: Array) -> Run:
    start = partial(search.start, evaluator(formula, data), plan)
    if len(numbers) > 1:
        return jax.vmap(start)(numbers)
    return jax.tree.map(lambda leaf: leaf[None], start(numbers[0]))  # vmap is slow to trace a long objective


def advance_all(
    formula: Formula, stage: Stage, data: list, plan: Plan, runs: Run, generations: Array
) -> tuple[Run, Array, Array]:
    """`advance` for a batch of runs, and whether all are done.

    The `vmap` is inside the loop, so that the loop has one condition and selects nothing.
    """
    go_on = partial(advance, formula, stage, data, plan)
    if len(runs.key) > 1:
        runs, generations = go_on(runs, generations, each=jax.vmap)
    else:  # without the scatters of vmap, a small loop can be one kernel
        run, generations = go_on(jax.tree.map(lambda leaf: leaf[0], runs), generations)
        runs = jax.tree.map(lambda leaf: leaf[None], run)
    return runs, generations, jax.vmap(partial(stopping.done, plan))(runs).all()


def advance(
    formula: Formula,
    stage: Stage,
    data: list,
    plan: Plan,
    runs: Run,
    generations: Array,
    each: Callable[[Callable], Callable] = lambda function: function,
) -> tuple[Run, Array]:
    """Advance one run, or with `each=jax.vmap` a batch, until the stage or the generations run out."""
    method = plan.method if stage.rows is None else plan.method.for_stage(stage.rows)
    plan = plan._replace(method=method)
    evaluate = evaluator(formula, data, plan)

    def in_stage(carry: tuple[Run, Array]) -> Array:
        def needs_stage(run: Run) -> Array:
            rows = method.live_rows(run.state)
            return ~stopping.done(plan, run) & (rows == 0 if stage.rows == 0 else rows > stage.next_rows)

        return (carry[1] > 0) & each(needs_stage)(carry[0]).any()

    def step(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        return each(partial(search.step, evaluate, plan))(carry[0]), carry[1] - 1

    def stride(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        def step_if_left(_: Array, carry: tuple[Run, Array]) -> tuple[Run, Array]:
            # A step changes nothing in a run that has reached its pause.
            limited = plan._replace(pause=jnp.where(carry[1] > 0, plan.pause, 0))
            return each(partial(search.step, evaluate, limited))(carry[0]), jnp.maximum(carry[1] - 1, 0)

        return jax.lax.fori_loop(0, stage.stride, step_if_left, carry)

    whole, body = runs.state, step if stage.stride == 1 else stride
    cut = whole if stage.rows is None else each(partial(method.cut, rows=stage.rows))(whole)
    runs, generations = jax.lax.while_loop(in_stage, body, (runs._replace(state=cut), generations))
    return runs._replace(state=jax.tree.map(_paste, whole, runs.state)), generations


def _paste(whole: Array, part: Array) -> Any:
    """Put cut arrays back, so that a state has the same shapes in every stage."""
    if whole.shape == part.shape:
        return part
    return jax.lax.dynamic_update_slice(whole, part, (jnp.int32(0),) * whole.ndim)
