"""Advice on errors that come from JAX, or from a library inside the objective."""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from coa_jax import checks
from coa_jax.compat.tracing import is_being_traced

P = ParamSpec("P")
T = TypeVar("T")

_USE_SOLVE = (
    "minimize cannot run under jit, vmap or grad; use solve there, "
    "as in jax.vmap(lambda key, a: coa.solve(fun, bounds, key, args=(a,)))"
)
_THROW = (
    "coa: Equinox raised this at one of the points. If it comes from diffrax, Optimistix or Lineax, pass "
    "throw=False to the solve, and return NaN where its result is not successful; the search then goes on"
)
_KEYED = (
    "coa: with keyed=True, the objective is called as fun(x, key, *args). "
    "NumPy takes the key as np.random.default_rng(np.asarray(jax.random.key_data(key)))"
)
_NO_ARGS = "coa: a constraint gets only x, not args. If it needs them, return it in an Evaluation"


def explains_errors(*, traceable: bool) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """For a call that runs an objective. It also suggests keywords, and costs nothing until an error."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        check = checks.keyword_check(function)

        @functools.wraps(function)
        def explained(*args: P.args, **kwargs: P.kwargs) -> T:
            check(kwargs)
            try:
                return function(*args, **kwargs)
            except Exception as error:
                if not traceable and is_being_traced():
                    if _holds_tracers((args, kwargs)) or _is_about_a_tracer(error):
                        raise TypeError(_USE_SOLVE) from error
                    error.add_note(f"coa: {_USE_SOLVE}")
                if "EquinoxRuntimeError" in f"{type(error).__name__} {error}":
                    error.add_note(_THROW)
                if kwargs.get("constraints") and "required positional argument" in str(error):
                    error.add_note(_NO_ARGS)
                if _is_about_a_key(error, bool(kwargs.get("keyed"))):
                    error.add_note(_KEYED)
                raise

        return explained

    return decorate


def warn(message: str) -> None:
    """A warning that points at the user's call, however deep it lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("coa_jax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _is_about_a_key(error: Exception, keyed: bool) -> bool:
    if not isinstance(error, TypeError):
        return False
    return any(
        word in str(error)
        for word in (("positional argument", "key", "Key") if keyed else ("argument: 'key'",))
    )


def _holds_tracers(tree: Any) -> bool:
    try:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
    except (TypeError, ValueError):  # a dict whose keys cannot be sorted
        return False


def _is_about_a_tracer(error: BaseException | None) -> bool:
    """One that the objective closes over fails wherever it is first used, with errors of many types."""
    if error is None:
        return False
    return "tracer" in f"{type(error).__name__} {error}".lower() or _is_about_a_tracer(error.__context__)
