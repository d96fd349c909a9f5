"""A checksum of a function's own code and of the data that it can reach.

It decides whether an objective is tried again on a resume, and traced twice. A change that makes no
difference costs an evaluation or a trace, so this errs towards seeing changes.
"""

import contextlib
import functools
import hashlib
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from coa_jax.compat.jaxprs import digest
from coa_jax.runtime.own_code import is_own_file

_MOST_OBJECTS = 100_000
_MOST_ELEMENTS = 2**20  # of an array; of a larger one, evenly spaced ones stand for all


def of(*functions: Any, counters: bool = True) -> str:
    """Without `counters`, the whole numbers, switches and lists in a closure are passed over."""
    checksum = hashlib.sha256()
    for value, text in _walk(functions, counters):
        checksum.update(f"{type(value).__name__}:{text};".encode(errors="replace"))
    return checksum.hexdigest()[:32]


def reachable(*functions: Any) -> list:
    """The objects with parts that a checksum would visit."""
    return [value for value, text in _walk(functions, counters=True) if text is None]


def _walk(functions: tuple, counters: bool) -> Iterator[tuple[Any, str | None]]:
    waiting = deque(functions)
    seen: dict[int, Any] = {}  # holding an object keeps its id from being reused
    for _ in range(_MOST_OBJECTS):
        if not waiting:
            break
        value = waiting.popleft()
        with contextlib.suppress(Exception):  # anything can hide behind an attribute
            yield value, (text := _text(value))
            if text is None and id(value) not in seen:
                seen[id(value)] = value
                waiting.extend(_parts(value, counters))


def _text(value: Any) -> str | None:
    """What stands for a value that has no parts."""
    if value is None or isinstance(
        value, int | float | complex | str | bytes | PurePath | range | np.generic
    ):
        return repr(value)
    if isinstance(value, jax.Array | np.ndarray) and value.dtype != object:
        return digest(
            value.reshape(-1)[:: value.size // _MOST_ELEMENTS] if value.size > _MOST_ELEMENTS else value
        )
    if isinstance(value, set | frozenset):
        return repr(sorted(str(_text(item)) for item in value))
    return None


def _parts(value: Any, counters: bool) -> Iterator[Any]:
    if isinstance(value, list | tuple | np.ndarray):
        yield from value[:_MOST_OBJECTS]
    elif isinstance(value, dict):
        yield from list(value.items())[:_MOST_OBJECTS]
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, FunctionType):
        yield from _parts_of_function(value, counters)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, type):
        yield value.__name__
        if _is_own_module(sys.modules.get(value.__module__)):
            yield from (value.__bases__, _public(vars(value)))
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
        yield value.to_numpy()
    else:
        yield from (type(value), _public(getattr(value, "__dict__", {})))


def _parts_of_function(function: FunctionType, counters: bool) -> Iterator[Any]:
    yield from (function.__name__, vars(function).get("__wrapped__"))
    if not is_own_file(function.__code__.co_filename):
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    names = sorted(set(_names(function.__code__)))
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not assigned yet
            if counters or not isinstance(cell.cell_contents, int | list | None):
                reached.append(cell.cell_contents)
    for value in reached:
        yield value
        if isinstance(value, ModuleType) and _is_own_module(value):
            yield [vars(value)[name] for name in names if name in vars(value)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_own_module(module: ModuleType | None) -> bool:
    file = getattr(module, "__file__", None)
    return is_own_file(file) if file else getattr(module, "__name__", "__main__") == "__main__"


def _public(attributes: Mapping[str, Any]) -> list:
    """Private data holds caches, locks and process numbers, which differ from one start to the next."""
    return [item for name, item in attributes.items() if not name.startswith("_") or callable(item)]
