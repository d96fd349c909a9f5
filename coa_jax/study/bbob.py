"""The 24 functions of BBOB, from `ioh`. Each instance of one is shifted and rotated in its own way."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coa_jax import checks

NUMBERS = range(1, 25)
MOST_INSTANCE = 100_000  # the seed of its transformations is 10,000 times this, in 32 bits
_LAST_OF_GROUP = {
    5: "separable",
    9: "moderate",
    14: "ill-conditioned",
    19: "multimodal",
    24: "weakly structured",
}


class Instance(NamedTuple):
    rows: Callable[[np.ndarray], np.ndarray]  # from a matrix of points to their values
    bounds: list[tuple[float, float]]
    optimum: float


def number_in(name: str) -> int | None:
    """The N of bbob:N, or None for a problem of another suite."""
    suite, _, number = name.lower().partition(":")
    if suite != "bbob":
        return None
    if not ((number := number.removeprefix("f")).isdecimal() and int(number) in NUMBERS):
        raise ValueError(f"BBOB has the functions bbob:1 to bbob:24, not {name!r}")
    return int(number)


def category(number: int) -> str:
    return next(name for last, name in _LAST_OF_GROUP.items() if number <= last)


def check(dim: int) -> None:
    _ioh()
    if dim < 2:
        raise ValueError(f"BBOB needs at least 2 variables, and dims has {dim}")


def instance(number: int, dim: int, which: int) -> Instance:
    problem = _ioh().get_problem(number, instance=which, dimension=dim)
    return Instance(lambda points: np.array(problem(points.tolist())), [(-5.0, 5.0)] * dim, problem.optimum.y)


@functools.cache
def optimum(number: int, which: int) -> float:
    """It is the same at every dimension."""
    return instance(number, 2, which).optimum


def _ioh() -> Any:
    return checks.import_extra("ioh", "study")
