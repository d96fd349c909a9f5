"""The search as pure functions, for use under the caller's own `jit`, `vmap` and `scan`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.api import advice
from coa_jax.api.solution import Solution, State, maxcv_of
from coa_jax.compat import jaxprs
from coa_jax.compat.forks import refuse_inherited_backend
from coa_jax.core.run import Plan, Run
from coa_jax.loops.compiled import cache, single, stages
from coa_jax.loops.planning import make_plan, polish_share
from coa_jax.loops.polish.fused import Polisher
from coa_jax.methods.parts.indexing import choose
from coa_jax.methods.protocol import Method
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem import constraints as constraints_parser
from coa_jax.problem import per_run, seeds
from coa_jax.problem.box import starting_points
from coa_jax.problem.carried import CarriedConstraint, info_at
from coa_jax.problem.directions import Direction
from coa_jax.problem.objective import Objective, as_args, convention_of
from coa_jax.problem.placement import parse_dtype
from coa_jax.problem.traced_flags import box_with_flags
from coa_jax.problem.tracers import is_traced
from coa_jax.problem.tracing import Formula, Traced, trace

_USE_VMAP = "here, vmap over the plain arrays"
_ASSUMED_RUNS = 30  # a function under vmap cannot see how many


@advice.explains_errors(traceable=True)
def solve(
    fun: Callable,
    bounds: Any,
    key: Array,
    *,
    args: Any = (),
    method: str | Method = "coa",
    max_evals: Any = None,
    x0: Any = None,
    target: Any = None,
    tol: Any = None,
    max_stall: Any = None,
    batched: bool = False,
    vectorized: bool = False,
    constraints: Any = (),
    integrality: Any = None,
    polish: bool = False,
    dtype: Any = None,
    noisy: bool = False,
    keyed: bool = False,
) -> Solution:
    """One whole run, under your own `jit` and `vmap`. The arguments mean what they do in `minimize`.

    Unless `dtype` is given, it runs in the caller's precision, or in float32 if `bounds` is a float32 array.

    Returns:
        A pytree of JAX arrays, named as in a `Result`. It unpacks as `x`, `fun`, `nfev`, `nit`, `success`
            and `status`, and also has the attributes `maxcv`, `converged`, `info` and `fun_error`.

    Examples:
        >>> import jax
        >>> import coa_jax as coa
        >>> solution = coa.solve(lambda x: x @ x + 1, [(-5, 5)] * 2, jax.random.key(0), max_evals=1000)
        >>> print(f"{solution.fun:.3f}")
        1.000
    """
    objective, plan, traced = read(**locals())
    formula, data = traced[:2]
    known_budget = 0 if is_traced(plan.budget) else int(plan.budget)
    cuts = stages.worthwhile_cuts(formula, plan, _ASSUMED_RUNS * known_budget)
    polisher = Polisher.of(formula, data, plan) if polish else None
    ledger, status, success, converged, error = cache.jitted(single.solve, formula, cuts, polisher)(
        data, plan
    )
    x, score = objective.layout.unravel(ledger.x), ledger.score
    return Solution(x, score.value, ledger.nfev, ledger.nit, success, status)._replace(
        maxcv=maxcv_of(score),
        converged=converged,
        fun_error=error,
        info=info_at(objective, ledger.x) if traced.has_info else None,
    )


@advice.explains_errors(traceable=True)
def init(
    fun: Callable,
    bounds: Any,
    key: Array,
    *,
    args: Any = (),
    method: str | Method = "coa",
    max_evals: Any = None,
    x0: Any = None,
    target: Any = None,
    tol: Any = None,
    max_stall: Any = None,
    batched: bool = False,
    vectorized: bool = False,
    constraints: Any = (),
    integrality: Any = None,
    polish: bool = False,
    dtype: Any = None,
    noisy: bool = False,
    keyed: bool = False,
) -> State:
    """The search that `solve` would run, after its first batch. Advance it with `step`.

    Returns:
        The state: a pytree whose public fields are `x`, `fun`, `fun_error`, `maxcv`, `info`, `nfev`,
            `converged` and `done`.

    Examples:
        >>> import jax
        >>> import coa_jax as coa
        >>> state = coa.init(lambda x: x @ x, [(-5, 5)] * 2, jax.random.key(0), max_evals=1000)
        >>> print(state.nfev, state.done)
        60 False
    """
    objective, plan, traced = read(**locals())
    run = cache.jitted(single.start, traced.formula)(traced.data, plan)
    return State(
        jax.tree.map(jnp.asarray, plan),
        run,
        objective.layout,
        objective.convention,
        bool(polish),
        tuple(CarriedConstraint.of(each, objective, plan.box.low.dtype) for each in objective.constraints),
        info_at(objective, run.ledger.x) if traced.has_info else None,
    )


@advice.explains_errors(traceable=True)
def step(fun: Callable, state: State, *, args: Any = (), constraints: Any = None) -> State:
    """The search one generation later. A finished state does not change.

    The state remembers all that `init` was given, except `fun` and `args`. Any `constraints` stand in for
    those of `init`, in this step. With `polish`, the step that pauses the search also makes the whole polish.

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
    per_run.refuse(args, _USE_VMAP)
    plan, layout = state._plan, state._layout
    if constraints is None:
        conditions = tuple(each.restored(state._convention) for each in state._constraints)
    else:
        conditions = constraints_parser.parse(constraints, layout.dim)
    objective = Objective(
        fun, as_args(args), layout, state._convention, conditions, keyed=plan.keyed is not None
    )
    traced = trace(objective, plan.box.low.dtype)
    formula, data = traced[:2]
    _check_same_constraints(formula, state._run)
    polisher = Polisher.of(formula, data, plan) if state._polishes else None
    pause, run = cache.jitted(single.step, formula, polisher)(data, plan, state._run)
    info = state._info
    if traced.has_info and info is not None:  # `args` may have changed since the best point was found
        info = choose((run.ledger.x != state._run.ledger.x).any(), info_at(objective, run.ledger.x), info)
    return dataclasses.replace(state, _plan=plan._replace(pause=pause), _run=run, _info=info)


def read(
    fun: Callable,
    bounds: Any,
    key: Array,
    args: Any,
    x0: Any,
    batched: bool,
    vectorized: bool,
    constraints: Any,
    integrality: Any,
    polish: bool,
    dtype: Any,
    direction: Direction = "minimize",
    several: bool = False,
    **rules: Any,
) -> tuple[Objective, Plan, Traced]:
    refuse_inherited_backend()
    limits = bounds_parser.parse(bounds)
    conditions = constraints_parser.parse(constraints, limits.layout.dim)
    box = box_with_flags(limits, _precision(bounds, dtype), integrality)
    per_run.refuse([args, x0], _USE_VMAP)
    starts = starting_points(x0, limits, box)
    plan = make_plan(box, seeds.words_of_key(key), constraints=conditions, x0=starts, polish=polish, **rules)
    if polish:
        plan = plan._replace(pause=plan.budget - polish_share(plan))
    convention, keyed = convention_of(batched, vectorized), plan.keyed is not None
    objective = Objective(
        fun, as_args(args), limits.layout, convention, conditions, direction, several, keyed
    )
    traced = trace(objective, box.low.dtype)
    if plan.noisy is not None and not (keyed or jaxprs.may_call_the_host(traced.formula.jaxpr)):
        raise ValueError(
            "noisy=True, but a compiled objective would keep one draw for ever; "
            "pass keyed=True, and draw the noise in fun(x, key, *args) from that key"
        )
    return objective, plan, traced


def _precision(bounds: Any, dtype: Any) -> np.dtype:
    callers = np.dtype(jnp.result_type(float))
    if dtype is None:
        return np.dtype(np.float32) if getattr(bounds, "dtype", None) == np.float32 else callers
    if parse_dtype(dtype).itemsize > callers.itemsize:
        raise ValueError(
            "dtype=float64 needs JAX's 64-bit mode here; make the call within jax.enable_x64(True)"
        )
    return parse_dtype(dtype)


def _check_same_constraints(formula: Formula, run: Run) -> None:
    now = [output.aval.shape[0] for output in formula.jaxpr.outvars[2:]] or [0, 0]
    then = [len(scales) for scales in run.scales[:2]] if run.scales else [0, 0]
    if now != then:
        raise ValueError(
            "init had {} inequalities and {} equalities, but this step has {} and {}".format(*then, *now)
        )
