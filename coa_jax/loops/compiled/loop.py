"""The compiled loop: many generations of many runs in one program, with no call back to Python."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.compat import jaxprs
from coa_jax.core import search, stopping
from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Measurement
from coa_jax.core.search import Evaluate
from coa_jax.loops.compiled import cache
from coa_jax.methods.parts.indexing import count_up, largest_in_any_run
from coa_jax.problem.tracing import Formula

# Arithmetic operations, in all calls of a program, above which the extra compilation of stages pays.
_STAGES_PAY_FROM = 1e11
_PHASES_PAY_FROM = 3e9  # evaluations times the numbers in a population
_OPERATIONS_PER_COORDINATE = 30  # of the method's own work
_SHORT_OBJECTIVE = 700  # equations, about as many as a generation of a method has
_STRIDE, _CHEAP_OBJECTIVE = 8, 1e5  # generations; arithmetic operations
_CHUNK = 8  # rows
_expected_calls = ContextVar("expected_calls", default=25)


@contextlib.contextmanager
def single_use() -> Iterator[None]:
    """Within this, a program must pay for its compilation in one call. Only rounding can differ."""
    token = _expected_calls.set(1)
    try:
        yield
    finally:
        _expected_calls.reset(token)


def evaluator(formula: Formula, data: list, in_chunks: bool = False) -> Evaluate:
    def on(data: list) -> Evaluate:
        rows = partial(evaluate_rows, formula, data)
        masked = partial(_in_chunks, rows) if in_chunks else lambda points, _, *keys: rows(points, *keys)
        return Evaluate(masked, formula.jacobian(data))

    return on(data)._replace(for_run=lambda number: on(formula.data_of(data, number)))


def _in_chunks(evaluate: Callable[..., Measurement], points: Array, mask: Array, *keys: Array) -> Measurement:
    """Up to the last row that counts. A CPU gains little from more rows at once, and pays for each."""
    if len(points) <= 2 * _CHUNK:
        return evaluate(points, *keys)

    def chunk(index: Array, found: Measurement) -> Measurement:
        part = evaluate(
            *(jax.lax.dynamic_slice_in_dim(rows, index * _CHUNK, _CHUNK) for rows in (points, *keys))
        )
        put = partial(jax.lax.dynamic_update_slice_in_dim, start_index=index * _CHUNK, axis=0)
        return jax.tree.map(put, found, part)

    def on_cpu() -> Measurement:
        rows = largest_in_any_run(jnp.where(mask, count_up(len(mask)) + 1, 0).max())
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, points, *keys))
        return jax.lax.fori_loop(jnp.int32(0), (rows + _CHUNK - 1) // _CHUNK, chunk, blank)

    return jax.lax.platform_dependent(cpu=on_cpu, default=lambda: evaluate(points, *keys))


def scores_of(formula: Formula, data: list, points: Any, *keys: Any) -> Measurement:
    """The objective compiled on its own, for points and scores in NumPy."""
    return jax.device_get(cache.jitted(evaluate_rows, formula)(data, points, *keys))


def evaluate_rows(formula: Formula, data: list, points: Array, keys: Array | None = None) -> Measurement:
    if keys is not None:
        return jax.vmap(lambda x, words: formula(formula.with_key(data, words), x))(points, keys)
    return jax.vmap(partial(formula, data))(points)


def worthwhile_stages(formula: Formula, plan: Plan, evaluations: int) -> tuple[int, ...]:
    """A masked row costs as much as a live one, but each stage compiles the loop again."""
    dim = len(plan.box.low)
    cuts = plan.method.stages(dim)
    if plan.method.irregular:  # its many small generations would each copy the large population
        return cuts if cuts and evaluations * dim * cuts[-1] >= _PHASES_PAY_FROM else ()
    each = jaxprs.operation_count(formula.jaxpr) + _OPERATIONS_PER_COORDINATE * (dim + 10)
    # A long objective takes as long again to compile, which this one call must repay.
    extra = max(0, jaxprs.size_on_cpu(formula.jaxpr) - _SHORT_OBJECTIVE) / _SHORT_OBJECTIVE
    return cuts if evaluations * each >= _STAGES_PAY_FROM * (1 / _expected_calls.get() + extra) else ()


def start_all(formula: Formula, data: list, plan: Plan, numbers: Array) -> Run:
    return jax.vmap(partial(search.start, evaluator(formula, data), plan))(numbers)


class Stage(NamedTuple):
    rows: int | None  # to which the arrays are cut, if they are
    next_rows: int  # it ends when the populations fit in these
    stride: int  # generations for each test of the loop's condition


def stride_on(platform: str, formula: Formula) -> int:
    """An accelerator may send a loop's condition to the host, unless the loop has a fixed length.

    The generations that fill up a stride are wasted, so a costly objective is not worth it.
    """
    return _STRIDE if platform != "cpu" and jaxprs.operation_count(formula.jaxpr) <= _CHEAP_OBJECTIVE else 1


def stage_limits(cuts: tuple[int, ...], stride: int = 1) -> list[Stage]:
    if cuts[:1] == (0,):
        around = Stage(0, -1, stride)
        return [around, *(Stage(*pair, stride) for pair in itertools.pairwise([*cuts[1:], 0])), around]
    return [Stage(*pair, stride) for pair in zip([None, *cuts], [*cuts, -1], strict=True)]


def advance_all(
    formula: Formula, stage: Stage, data: list, plan: Plan, runs: Run, generations: Array
) -> tuple[Run, Array, Array]:
    """`advance` for a batch of runs, and whether all are done.

    The `vmap` is inside the loop, so that the loop has one condition and selects nothing.
    """
    evaluate = evaluator(formula, data, plan.method.irregular)
    if len(runs.key) > 1:
        runs, generations = advance(evaluate, stage, plan, runs, generations, each=jax.vmap)
    else:  # without the scatters of vmap, a small loop can be one kernel
        run, generations = advance(
            evaluate, stage, plan, jax.tree.map(lambda leaf: leaf[0], runs), generations
        )
        runs = jax.tree.map(lambda leaf: leaf[None], run)
    return runs, generations, jax.vmap(partial(stopping.done, plan))(runs).all()


def advance(
    evaluate: Evaluate,
    stage: Stage,
    plan: Plan,
    runs: Run,
    generations: Array,
    each: Callable[[Callable], Callable] = lambda function: function,
) -> tuple[Run, Array]:
    """Advance one run, or with `each=jax.vmap` a batch, until the stage or the generations run out."""
    method = plan.method if stage.rows is None else plan.method.for_stage(stage.rows)
    plan = plan._replace(method=method)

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
