"""`minimize`, the other way up."""

import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

from coa_jax import checks
from coa_jax.api.minimize import Directed, minimize
from coa_jax.api.result import Result

P = ParamSpec("P")


def _with_signature_of(model: Callable[P, Result]) -> Callable[[Callable], Callable[P, Result]]:
    """For `help`, editors and type checkers."""

    def decorate(function: Any) -> Any:
        function.__signature__ = inspect.signature(model)
        return function

    return decorate


@checks.suggests_keywords
@_with_signature_of(minimize)
def maximize(fun: Callable, bounds: Any, args: Any = (), **options: Any) -> Result:
    """Find the greatest value of `fun(x, *args)` in a box. The arguments are those of `minimize`.

    It visits the points that `minimize` would for the negated function, but every value that you give or
    get has the sign of `fun`. A run stops at `target` or above. Constraints still hold where they are ≤ 0,
    and NaN is still worse than every number.

    Examples:
        >>> import coa_jax as coa
        >>> result = coa.maximize(lambda x: 7 - x @ x, [(-5, 5)] * 2, max_evals=1000, seed=0)
        >>> print(f"{result.fun:.3f}")
        7.000
    """
    return minimize(Directed(fun, "maximize"), bounds, args, **options)  # type: ignore[arg-type]
