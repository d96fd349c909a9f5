"""The search as pure functions, for use under the caller's own `jit`, `vmap` and `scan`."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax import methods
from coa_jax.api import advice
from coa_jax.compat.forks import refuse_inherited_backend
from coa_jax.core import outcome, search
from coa_jax.core.search import Plan, Run
from coa_jax.loops.compiled import cache, loop
from coa_jax.loops.planning import parse_budget
from coa_jax.methods.protocol import Method
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem import seeds
from coa_jax.problem.box import make_box
from coa_jax.problem.layout import Layout
from coa_jax.problem.objective import Objective, as_args
from coa_jax.problem.tracing import Formula, trace
from coa_jax.runtime.status import Status, succeeded

_ASSUMED_RUNS = 30  # a function under vmap cannot see how many


class Solution(NamedTuple):
    """What `solve` returns. The fields mean what they do in a `Result`."""

    x: Any
    fun: Array
    nfev: Array
    nit: Array
    success: Array
    status: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """A search in progress. It is a pytree, and only its properties are public."""

    _plan: Plan
    _run: Run
    _layout: Layout = dataclasses.field(metadata={"static": True})

    @property
    def x(self) -> Any:
        """The best point so far."""
        return self._layout.unravel(self._run.ledger.x)

    @property
    def fun(self) -> Array:
        """Its value."""
        return self._run.ledger.score.value

    @property
    def nfev(self) -> Array:
        """The evaluations spent."""
        return self._run.ledger.nfev

    @property
    def done(self) -> Array:
        """Whether the budget is spent."""
        return self.nfev >= self._plan.budget


@advice.explains_errors(traceable=True)
def solve(
    fun: Callable,
    bounds: Any,
    key: Array,
    *,
    args: Any = (),
    method: str | Method = "coa",
    max_evals: Any = None,
) -> Solution:
    """One whole run, in the caller's precision, or in float32 if `bounds` is a float32 array.

    It works under `jit`, and under `vmap` over the key, `args`, bounds, `max_evals` and the method's
    numbers. The values of traced bounds cannot be checked. The arguments mean what they do in `minimize`.

    Returns:
        The JAX arrays `x`, `fun`, `nfev`, `nit`, `success` and `status`, as in a `Result`.

    Examples:
        >>> import jax
        >>> import coa_jax as coa
        >>> solution = coa.solve(lambda x: x @ x + 1, [(-5, 5)] * 2, jax.random.key(0), max_evals=1000)
        >>> print(f"{solution.fun:.3f}")
        1.000
    """
    plan, layout = _plan(bounds, key, method, max_evals)
    formula, data = _trace(fun, args, plan, layout)
    known_budget = 0 if isinstance(plan.budget, jax.core.Tracer) else int(plan.budget)
    stages = loop.worthwhile_stages(formula, plan, _ASSUMED_RUNS * known_budget)
    solution = cache.jitted(_solve, formula, stages)(data, plan)
    return solution._replace(x=layout.unravel(solution.x))


@advice.explains_errors(traceable=True)
def init(
    fun: Callable,
    bounds: Any,
    key: Array,
    *,
    args: Any = (),
    method: str | Method = "coa",
    max_evals: Any = None,
) -> State:
    """The search that `solve` would run, after its first batch. Advance it with `step`.

    Returns:
        The state: a pytree whose public fields are `x`, `fun`, `nfev` and `done`.

    Examples:
        >>> import jax
        >>> import coa_jax as coa
        >>> state = coa.init(lambda x: x @ x, [(-5, 5)] * 2, jax.random.key(0), max_evals=1000)
        >>> print(state.nfev, state.done)
        60 False
    """
    plan, layout = _plan(bounds, key, method, max_evals)
    formula, data = _trace(fun, args, plan, layout)
    return State(jax.tree.map(jnp.asarray, plan), cache.jitted(_start, formula)(data, plan), layout)


@advice.explains_errors(traceable=True)
def step(fun: Callable, state: State, *, args: Any = ()) -> State:
    """The search one generation later. A finished state does not change.

    Examples:
        >>> import jax
        >>> import coa_jax as coa
        >>> state = coa.init(lambda x: x @ x, [(-5, 5)] * 2, jax.random.key(0), max_evals=1000)
        >>> later = coa.step(lambda x: x @ x, state)
        >>> print(later.nfev > state.nfev, later.fun <= state.fun)
        True True
    """
    if not isinstance(state, State):
        raise TypeError(f"state must come from init or step, not be a {type(state).__name__}")
    refuse_inherited_backend()
    if state.nfev.ndim:
        raise ValueError(f"this state holds runs of shape {state.nfev.shape}; step it under vmap")
    formula, data = _trace(fun, args, state._plan, state._layout)
    return dataclasses.replace(state, _run=cache.jitted(_step, formula)(data, state._plan, state._run))


def _plan(bounds: Any, key: Array, method: str | Method, max_evals: Any) -> tuple[Plan, Layout]:
    refuse_inherited_backend()
    limits = bounds_parser.parse(bounds)
    single = getattr(bounds, "dtype", None) == np.float32
    box = make_box(limits, np.dtype(np.float32 if single else jnp.result_type(float)))
    traced = isinstance(max_evals, jax.core.Tracer)
    # A traced budget cannot size an array, so the default one does.
    known = parse_budget(None if traced else max_evals, limits.layout.dim)
    budget = max_evals.astype(np.int32) if traced else np.int32(known)
    method = methods.prepare(method, box.low.dtype, limits.layout.dim, known)
    return Plan(method, box, seeds.words_of_key(key), budget, budget), limits.layout


def _trace(fun: Callable, args: Any, plan: Plan, layout: Layout) -> tuple[Formula, list]:
    return trace(Objective(fun, as_args(args), layout), plan.box.low.dtype)[:2]


def _start(formula: Formula, data: list, plan: Plan) -> Run:
    return search.start(loop.evaluator(formula, data), plan, jnp.int32(0))


def _step(formula: Formula, data: list, plan: Plan, run: Run) -> Run:
    return search.step(loop.evaluator(formula, data, plan.method.irregular), plan, run)


def _solve(formula: Formula, stages: tuple[int, ...], data: list, plan: Plan) -> Solution:
    # Every generation spends an evaluation, so the budget also bounds their number.
    run, generations = _start(formula, data, plan), plan.budget
    for stage in loop.stage_limits(stages):
        run, generations = loop.advance(
            loop.evaluator(formula, data, plan.method.irregular), stage, plan, run, generations
        )
    ledger = run.ledger
    status = outcome.status_of(plan, run, Status.RUNNING.value)
    return Solution(ledger.x, ledger.score.value, ledger.nfev, ledger.nit, succeeded(status), status)
