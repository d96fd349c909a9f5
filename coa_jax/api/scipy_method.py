"""The adapter that `scipy.optimize.minimize` calls."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from coa_jax.api.minimize import minimize
from coa_jax.api.result import Result

_FIELDS = (
    "x",
    "fun",
    "nfev",
    "nit",
    "success",
    "status",
    "message",
    "maxcv",
    "converged",
    "info",
    "population",
    "population_energies",
    "history",
    "seed",
)


def scipy_method(
    fun: Callable,
    x0: Any,
    args: tuple = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    **options: Any,
) -> Any:
    """Pass this as `method=` to `scipy.optimize.minimize`.

    Its `options` take the keywords of `minimize`, and `disp`. Bounds are required, and derivatives
    are ignored. Constraints and callbacks follow SciPy's conventions. A callback
    stops the search by raising `StopIteration`, or as in `trust-constr` by returning `True` itself.
    Any other value is ignored.

    Returns:
        An `OptimizeResult`. With `runs`, it is the best run's.

    Examples:
        >>> import coa_jax as coa
        >>> from scipy.optimize import minimize
        >>> call = dict(bounds=[(-5, 5)] * 2, options={"max_evals": 1000, "seed": 0})
        >>> result = minimize(lambda x: x @ x + 1, [3, 3], method=coa.scipy_method, **call)
        >>> print(f"{result.fun:.3f}")
        1.000
    """
    from scipy.optimize import Bounds

    if bounds is None:
        raise ValueError("this method searches a box, so it needs bounds")
    if isinstance(bounds, Bounds):  # SciPy lets one limit stand for all variables
        bounds = Bounds(*np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    if type(fun).__name__ == "MemoizeJac":  # SciPy's wrapper for jac=True, which keeps state between calls
        options.setdefault("jit", False)
    options.setdefault("progress", bool(options.pop("disp", False)))
    result = minimize(fun, bounds, args, x0=x0, constraints=constraints, callback=_adapt(callback), **options)
    return _optimize_result(result)


def _optimize_result(result: Result) -> Any:
    from scipy.optimize import OptimizeResult

    best = result.best
    return OptimizeResult({name: getattr(best, name) for name in _FIELDS})


def takes_result(callback: Callable) -> bool:
    """SciPy passes a result to a parameter named `intermediate_result`, and the best point to any other."""
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # a built-in without a signature
        return False


def _adapt(callback: Callable | None) -> Callable[[Result], Any] | None:
    if callback is None:
        return None
    wants_result = takes_result(callback)

    def stops(result: Result) -> bool:
        if wants_result:
            answer = callback(intermediate_result=_optimize_result(result))
        else:
            answer = callback(result.best.x)
        return answer is True or answer is np.True_

    return stops
