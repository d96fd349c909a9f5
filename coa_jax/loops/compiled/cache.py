"""Compiled programs, kept by what they compute and within a bound on memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import jax

from coa_jax.compat import jaxprs
from coa_jax.problem.tracing import Formula

T = TypeVar("T")

_CAPACITY = 128  # small programs
_BYTES_PER_UNIT = 2**19  # a program that embeds an array counts as more than one

_programs: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()


def remember(formula: Formula, key: Hashable, build: Callable[[], T]) -> T:
    """What `build` gave for this formula and key, unless it has made way for programs used since."""
    key = (formula, key)
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
            return _programs[key][0]
    program = build()
    # The cap leaves room for the few programs that one call needs, however large they are.
    weight = min(1 + jaxprs.embedded_bytes(formula.jaxpr) // _BYTES_PER_UNIT, _CAPACITY // 4)
    with _lock:
        _programs[key] = (program, weight)
        while sum(weight for _, weight in _programs.values()) > _CAPACITY:
            _programs.popitem(last=False)
    return program


def jitted(function: Callable, formula: Formula, *static: Hashable) -> Callable:
    """`function` under `jit`, with its leading arguments fixed."""
    return remember(formula, (function, static), lambda: jax.jit(partial(function, formula, *static)))
