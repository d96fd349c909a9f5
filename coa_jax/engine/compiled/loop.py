"""The compiled loop: many generations of many runs in one program that never waits for the host."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.engine import search
from coa_jax.engine.search import Evaluate, Plan, Run
from coa_jax.methods.ordering import Score
from coa_jax.problem import jaxprs
from coa_jax.problem.tracing import Formula

# Arithmetic operations, in all calls of a program, above which the extra compilation of stages pays.
_STAGES_PAY_FROM = 1e11
_OPERATIONS_PER_COORDINATE = 30  # of the method's own work
_expected_calls = ContextVar("expected_calls", default=25)


@contextlib.contextmanager
def single_use() -> Iterator[None]:
    """Within this, a program must pay for its compilation in one call. The results are the same."""
    token = _expected_calls.set(1)
    try:
        yield
    finally:
        _expected_calls.reset(token)


def evaluator(formula: Formula, data: list) -> Evaluate:
    return jax.vmap(lambda x: Score(*formula(data, x)))


def worthwhile_stages(formula: Formula, plan: Plan, evaluations: int) -> tuple[int, ...]:
    """A masked row costs as much as a live one, but each stage compiles the loop again."""
    each = jaxprs.operation_count(formula.jaxpr) + _OPERATIONS_PER_COORDINATE * (len(plan.box.low) + 10)
    operations = _expected_calls.get() * evaluations * each
    return plan.method.stages(len(plan.box.low)) if operations >= _STAGES_PAY_FROM else ()


def start_all(formula: Formula, data: list, plan: Plan, numbers: Array) -> Run:
    return jax.vmap(partial(search.start, evaluator(formula, data), plan))(numbers)


def advance_all(
    formula: Formula, stages: tuple[int, ...], data: list, plan: Plan, runs: Run, generations: Array
) -> tuple[Run, Array]:
    """Advance a batch of runs by at most `generations`, and say whether all are done.

    The `vmap` is inside the loop, so that the loop has one condition and selects nothing.
    """
    if len(runs.key) > 1:
        runs = advance(evaluator(formula, data), stages, plan, runs, generations, each=jax.vmap)
    else:  # without the scatters of vmap, a small loop can be one kernel
        run = advance(
            evaluator(formula, data), stages, plan, jax.tree.map(lambda leaf: leaf[0], runs), generations
        )
        runs = jax.tree.map(lambda leaf: leaf[None], run)
    return runs, jax.vmap(partial(search.done, plan))(runs).all()


def advance(
    evaluate: Evaluate,
    stages: tuple[int, ...],
    plan: Plan,
    runs: Run,
    generations: Array,
    each: Callable[[Callable], Callable] = lambda function: function,
) -> Run:
    """Advance one run, or with `each=jax.vmap` a batch. Each stage works on arrays cut to its size."""
    method = plan.method

    def in_stage(next_rows: int, carry: tuple[Run, Array]) -> Array:
        def needs_stage(run: Run) -> Array:
            return ~search.done(plan, run) & (method.population(run.state).size > next_rows)

        return (carry[1] > 0) & each(needs_stage)(carry[0]).any()

    def step(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        return each(partial(search.step, evaluate, plan))(carry[0]), carry[1] - 1

    for rows, next_rows in zip([None, *stages], [*stages, -1], strict=True):
        whole = runs.state
        cut = whole if rows is None else each(partial(method.cut, rows=rows))(whole)
        carry = (runs._replace(state=cut), generations)
        runs, generations = jax.lax.while_loop(partial(in_stage, next_rows), step, carry)
        runs = runs._replace(state=jax.tree.map(_paste, whole, runs.state))
    return runs


def _paste(whole: Array, part: Array) -> Any:
    """Put cut arrays back, so that a state has the same shapes in every stage."""
    if whole.shape == part.shape:
        return part
    return jax.lax.dynamic_update_slice(whole, part, (jnp.int32(0),) * whole.ndim)
