"""A description of a call, by which a checkpoint knows whether it belongs to it."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import jax
import numpy as np

from coa_jax.compat.jaxprs import digest

_DEEPEST = 8  # levels of nesting that are described


def check_same(path: Path, stored: dict, current: dict) -> None:
    """Compare what the file records. A setting that is newer than the file is no difference."""
    for name, then in stored.items():
        now: Any = current.get(name)
        if name == "method":
            check_same(
                path,
                {f"method {key}": value for key, value in then.items()},
                {f"method {key}": value for key, value in now.items()},
            )
        elif then != now:
            opaque = name in ("args", "bounds", "integrality", "x0", "constraints")
            detail = "" if opaque else f" ({then!r} there, {now!r} here)"
            raise ValueError(
                f"cannot resume from {path}: it belongs to a call with other {name}{detail}. "
                "The file is left as it is; use another path to start afresh"
            )


def checksum(value: Any) -> str:
    return hashlib.sha256(json.dumps(describe(value)).encode()).hexdigest()[:32]


def function_name(fun: Any) -> str:
    if isinstance(fun, functools.partial):
        return function_name(fun.func)
    names = (getattr(fun, attribute, None) for attribute in ("__name__", "name"))
    return next((name for name in names if isinstance(name, str)), type(fun).__name__)


def bound_arguments(fun: Any) -> Any:
    return [fun.args, fun.keywords] if isinstance(fun, functools.partial) else None


def describe(value: Any, depth: int = _DEEPEST) -> Any:
    """Plain data that is the same in every process for the same value."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex | bytes | PurePath | range):
        return str(value)
    if depth == 0:
        return type(value).__name__
    inner = functools.partial(describe, depth=depth - 1)
    if isinstance(value, jax.Array):
        return digest(value)
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        return inner(array.tolist()) if array.dtype.hasobject else digest(array)
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, Mapping | set | frozenset):
        items = value.items() if isinstance(value, Mapping) else value
        return sorted(json.dumps(inner(item)) for item in items)
    if hasattr(value, "__name__"):
        return function_name(value)
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
    else:
        # Private attributes hold caches, locks and process numbers, which differ from one start to the next.
        fields = {
            key: item for key, item in getattr(value, "__dict__", {}).items() if not key.startswith("_")
        }
    return [type(value).__name__, inner(fields)]
