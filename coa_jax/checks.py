"""Checks on what users type, shared by every layer."""

import difflib
import functools
import importlib
import inspect
import math
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from coa_jax import keyword_hints

# Far above real use. Past them a mistyped number would exhaust memory or overflow a 32-bit counter.
MAX_DIM = 1_000_000
MAX_POPULATION = 1_000_000
MAX_RUNS = 10_000_000
MAX_EVALS = 2_000_000_000
MAX_STATE_BYTES = 64 * 2**30

P = ParamSpec("P")
T = TypeVar("T")


def real_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a float, if it is a number in the range."""
    if getattr(value, "shape", ()) != () or np.asarray(value, dtype=_dtype(value)).dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number, not {value!r}")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number, not NaN")
    if value < least:
        raise ValueError(f"{name} must be at least {least:,}, not {value!r}")
    if value > most:
        raise ValueError(f"{name} must be at most {most:,}, not {value!r}")
    return float(value)


def _dtype(value: Any) -> Any:
    """The dtype of a scalar, with `object` for anything that is not one."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float
    return getattr(value, "dtype", object)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an int, if it is a whole number in the range. 1e5 is one."""
    if not real_number(name, value, least, most).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def unknown(kind: str, name: str, valid: Iterable[str]) -> str:
    """A message for a misspelt name, with the nearest valid one."""
    names = list(valid)
    nearest = _nearest(name, names)
    return f"unknown {kind} {name!r}; " + (
        f"did you mean {nearest!r}?" if nearest else f"choose from {', '.join(names)}"
    )


def _nearest(name: str, names: list[str]) -> str | None:
    shuffled = [each for each in names if sorted(each) == sorted(name.lower())]
    return next(iter(shuffled or difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)), None)


def keyword_check(function: Callable) -> Callable[[Iterable[str]], None]:
    """Raises for a keyword that `function` lacks, with its equivalent here or else the nearest valid one."""
    valid = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    def check(keywords: Iterable[str]) -> None:
        for name in keywords:
            if name not in valid:
                advice = keyword_hints.advice(name, valid)
                # Where the two libraries only spell it otherwise, the name says it all.
                is_spelling = advice and advice.startswith(f"use {_nearest(name, valid)!r}")
                if advice and not is_spelling:
                    raise TypeError(f"unknown option {name!r}; {advice}")
                raise TypeError(unknown("option", name, valid))

    return check


def suggests_keywords(function: Callable[P, T]) -> Callable[P, T]:
    check = keyword_check(function)

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        check(kwargs)
        return function(*args, **kwargs)

    return checked


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        install = f'in a clone of coa-jax, run: pip install ".[{extra}]"'
        raise ImportError(f"this needs {module.partition('.')[0]}; {install}") from error
