"""Questions about a traced program. JAX does not promise the names of its primitives or their params."""

import functools
import hashlib
import math
from collections.abc import Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

_ASSUMED_TURNS = 100  # of a while loop, whose length is not known in advance


def _inner(eqn: JaxprEqn) -> Iterator[Any]:
    for param in eqn.params.values():
        for item in param if isinstance(param, tuple | list) else (param,):
            if isinstance(item, Jaxpr | ClosedJaxpr):
                yield item


def _open(program: Any) -> Any:
    return getattr(program, "jaxpr", program)


def _equations(program: Any) -> Iterator[JaxprEqn]:
    for eqn in _open(program).eqns:
        yield eqn
        for inner in _inner(eqn):
            yield from _equations(inner)


def equations_on_cpu(program: Any) -> Iterator[JaxprEqn]:
    """All equations but those in branches for other platforms."""
    for eqn in _open(program).eqns:
        yield eqn
        inner = list(_inner(eqn))
        if platforms := eqn.params.get("branches_platforms"):
            inner = [
                next(b for b, names in zip(inner, platforms, strict=True) if not names or "cpu" in names)
            ]
        for branch in inner:
            yield from equations_on_cpu(branch)


def size_on_cpu(program: Any) -> int:
    """The equations that the compiler gets."""
    return sum(1 for _ in equations_on_cpu(program))


def largest_array(eqn: JaxprEqn) -> int:
    return max((math.prod(getattr(var.aval, "shape", ())) for var in (*eqn.invars, *eqn.outvars)), default=0)


def has_an_empty_array(eqn: JaxprEqn) -> bool:
    return any(0 in getattr(var.aval, "shape", ()) for var in (*eqn.invars, *eqn.outvars))


def coarsest_eps(program: Any) -> float:
    """The rounding unit of the least precise floats in a program."""
    variables = [*_open(program).invars, *(var for eqn in _equations(program) for var in eqn.outvars)]
    dtypes = {getattr(var.aval, "dtype", np.dtype(bool)) for var in variables}
    return max(float(jax.numpy.finfo(each).eps) for each in dtypes if jax.dtypes.issubdtype(each, np.inexact))


def draws_random_numbers(program: Any) -> bool:
    return any(eqn.primitive.name.startswith(("random_", "threefry", "rng_")) for eqn in _equations(program))


def has_a_loop(program: Any) -> bool:
    return any(eqn.primitive.name in ("scan", "while") for eqn in _equations(program))


def _is_callback(eqn: JaxprEqn) -> bool:
    return eqn.primitive.name.endswith(("callback", "debug_print"))


def may_call_the_host(program: Any) -> bool:
    return any(map(_is_callback, _equations(program)))


def always_calls_the_host(program: Any) -> bool:
    """Whether there is a callback outside any `cond`. One inside is usually a library's error report."""
    return any(
        _is_callback(eqn) or (eqn.primitive.name != "cond" and any(map(always_calls_the_host, _inner(eqn))))
        for eqn in _open(program).eqns
    )


def depends_on_last_input(program: Any) -> bool:
    """Whether the first output is computed from the last input."""
    jaxpr = _open(program)
    tainted = {id(jaxpr.invars[-1])}
    for eqn in jaxpr.eqns:
        if any(id(var) in tainted for var in eqn.invars):
            tainted.update(map(id, eqn.outvars))
    return id(jaxpr.outvars[0]) in tainted


def operation_count(program: Any) -> float:
    """A rough count of the arithmetic in one call."""
    total = 0.0
    for eqn in _open(program).eqns:
        if inner := list(_inner(eqn)):
            turns = _ASSUMED_TURNS if eqn.primitive.name == "while" else eqn.params.get("length", 1)
            total += turns * sum(map(operation_count, inner))
        else:
            total += largest_array(eqn)
    return total


def embedded_bytes(program: Any) -> int:
    """The size of the arrays that nested functions close over, which a compiled program must contain."""
    nested = (inner for eqn in _equations(program) for inner in _inner(eqn))
    return sum(getattr(const, "nbytes", 0) for inner in nested for const in getattr(inner, "consts", ()))


def digest(array: Any) -> str:
    """A checksum of an array's type and contents."""
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    return f"{array.dtype}{array.shape}:{hashlib.sha256(array.tobytes()).hexdigest()}"


def fingerprint(program: Any, loose: bool = False) -> Hashable:
    """A value that is equal for programs that compute the same. The top level's consts count as inputs.

    A `loose` one ignores which Python objects the program holds, as some are new in every trace.
    """
    jaxpr = _open(program)
    numbers: dict[int, int] = {}

    def name(var: Any) -> Hashable:
        if isinstance(var, Literal):
            return digest(var.val), _spelt(var.aval)
        return numbers.setdefault(id(var), len(numbers)), _spelt(var.aval)

    def equation(eqn: JaxprEqn) -> Hashable:
        # Derivative rules are new objects in every trace, and the value does not depend on them.
        has_rules = eqn.primitive.name.startswith(("custom_jvp", "custom_vjp"))
        params = {
            key: p for key, p in eqn.params.items() if not has_rules or isinstance(p, Jaxpr | ClosedJaxpr)
        }
        return (
            eqn.primitive,
            _param(sorted(params.items()), loose),
            tuple(map(name, (*eqn.invars, *eqn.outvars))),
        )

    inputs = tuple(map(name, (*jaxpr.constvars, *jaxpr.invars)))
    return inputs, tuple(map(equation, jaxpr.eqns)), tuple(map(name, jaxpr.outvars))


_spelt = functools.lru_cache(maxsize=1024)(str)  # a long program has few types, and each is slow to print


def _param(value: Any, loose: bool) -> Hashable:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        return fingerprint(value, loose), tuple(map(digest, getattr(value, "consts", ())))
    if isinstance(value, tuple | list):
        return tuple(_param(item, loose) for item in value)
    if isinstance(value, np.ndarray | jax.Array):
        return digest(value)
    if loose and not isinstance(value, str | int | float):
        return type(value).__name__
    try:
        hash(value)
    except TypeError:
        return repr(value)
    return value
