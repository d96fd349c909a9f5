"""The calls for several objectives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.api import advice, pure
from coa_jax.api.front.result import ParetoResult
from coa_jax.api.minimize import Directed, minimize
from coa_jax.loops.compiled import cache, single
from coa_jax.methods.pareto import options
from coa_jax.problem import directions as directions_parser
from coa_jax.runtime.status import succeeded


@advice.explains_errors(traceable=False)
def pareto(
    fun: Callable,
    bounds: Any,
    args: Any = (),
    *,
    front_size: int = 100,
    directions: Any = None,
    method: Any = "coa",
    max_evals: float | None = None,
    seed: Any = None,
    runs: int | None = None,
    x0: Any = None,
    target: None = None,
    tol: None = None,
    max_time: float | None = None,
    max_stall: int | None = None,
    callback: Callable[[ParetoResult], Any] | None = None,
    progress: bool = False,
    checkpoint: Any = None,
    jit: bool | None = None,
    batched: bool = False,
    vectorized: bool = False,
    workers: Any = 1,
    constraints: Any = (),
    integrality: Any = None,
    polish: bool = False,
    dtype: Any = None,
    noisy: bool = False,
    keyed: bool = False,
) -> ParetoResult:
    """Find well-spread trade-offs between the values of `fun(x, *args)`, none of which dominates another.

    The other arguments are those of `minimize`. `target`, `tol`, `polish`, `noisy`, `keyed` and an `Around`
    need a single value, and are refused.

    Args:
        fun: The objective, which returns two or more real numbers, as a tuple, a list or an array, or an
            `Evaluation` of them. Their scales do not matter. A point with a value that is not finite has
            failed. With `batched` it returns (n, M), with `vectorized` (M, n), or with either a tuple of
            M arrays.
        front_size: The most points that a run returns. It does not change which points are evaluated.
        directions: "minimize" or "maximize" for each objective, or one for all. By default all are minimised.
        method: There is one, built from COA's parts, which "coa" and "auto" both name.
        x0: One point or any number, such as the `x` of an earlier front.
        max_stall: A run stops after this many generations without a new trade-off.

    Examples:
        >>> import coa_jax as coa
        >>> result = coa.pareto(lambda x: (x @ x, (x - 1) @ (x - 1)), [(-5, 5)] * 2, max_evals=2000, seed=0)
        >>> print(result.pick().fun.round(1))
        [0.5 0.5]
    """
    given = dict(locals())
    direction = directions_parser.parse(given.pop("directions"))
    options.refuse_single_valued(given)
    given["method"] = options.method_for(
        method, given.pop("front_size"), directions_parser.count_of(direction)
    )
    return minimize.__wrapped__(**given | {"fun": Directed(fun, direction, several=True)})  # type: ignore[attr-defined]


class ParetoSolution(NamedTuple):
    """What `solve_pareto` returns."""

    x: Any
    fun: Array
    mask: Array
    size: Array
    maxcv: Array
    nfev: Array
    nit: Array
    success: Array
    status: Array


@advice.explains_errors(traceable=True)
def solve_pareto(
    fun: Callable,
    bounds: Any,
    key: Array,
    *,
    args: Any = (),
    front_size: int = 100,
    directions: Any = None,
    method: Any = "coa",
    max_evals: Any = None,
    x0: Any = None,
    target: None = None,
    tol: None = None,
    max_stall: Any = None,
    batched: bool = False,
    vectorized: bool = False,
    constraints: Any = (),
    integrality: Any = None,
    polish: bool = False,
    dtype: Any = None,
    noisy: bool = False,
    keyed: bool = False,
) -> ParetoSolution:
    """One whole run of `pareto`, under your own `jit` and `vmap`. The arguments are as there and in `solve`.

    Returns:
        A pytree of JAX arrays. `x` and `fun` have `front_size` rows, of which the first `size` are the
            front, as `mask` also says; the others are NaN. `maxcv`, `nfev`, `nit`, `success` and `status`
            are as in a `ParetoResult`.

    Examples:
        >>> import jax
        >>> import coa_jax as coa
        >>> def distances(x):
        ...     return x @ x, (x - 1) @ (x - 1)
        >>> front = coa.solve_pareto(distances, [(-5, 5)] * 2, jax.random.key(0), max_evals=2000)
        >>> print(front.fun.shape, front.size)
        (100, 2) 100
    """
    given = dict(locals())
    direction = directions_parser.parse(given.pop("directions"))
    options.refuse_single_valued(given)
    given["method"] = options.method_for(
        method, given.pop("front_size"), directions_parser.count_of(direction)
    )
    objective, plan, traced = pure.read(**given, direction=direction, several=True)
    formula, data = traced[:2]
    ledger, status = cache.jitted(single.solve_front, formula)(data, plan)
    (values, violation), mask = ledger.score, ~jnp.isnan(ledger.score.value[:, 0])
    return ParetoSolution(
        x=objective.layout.unravel(ledger.x),
        fun=values * directions_parser.signs_of(direction).astype(values.dtype).reshape(1, -1),
        mask=mask,
        size=mask.sum(dtype=jnp.int32),
        maxcv=jnp.zeros((), values.dtype) if violation is None else violation,
        nfev=ledger.nfev,
        nit=ledger.nit,
        success=succeeded(status),
        status=status,
    )
