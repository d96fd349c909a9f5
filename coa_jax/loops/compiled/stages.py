"""At which sizes a shrinking population's arrays are cut. Each stage is a program of its own."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from coa_jax.compat import jaxprs
from coa_jax.core.run import Plan
from coa_jax.problem.tracing import Formula

# Arithmetic operations, in all calls of a program, above which the extra compilation of stages pays.
_STAGES_PAY_FROM = 1e11
_PHASES_PAY_FROM = 3e9  # evaluations times the numbers in a population
_FEW_CUTS, _ALL_CUTS_PAY_LATER = 3, 12  # the others save a twelfth as much time
_LARGE_PROGRAM = 4  # times the usual price, for a cut of a method that is slow to compile already
_VECTOR = 4  # doubles in an AVX register
_OPERATIONS_PER_COORDINATE = 30  # of the method's own work
_SHORT_OBJECTIVE = 700  # equations, about as many as a generation of a method has
_STRIDE, _CHEAP_OBJECTIVE = 8, 1e5  # generations; arithmetic operations
_expected_calls = ContextVar("expected_calls", default=25)


class Stage(NamedTuple):
    rows: int | None  # to which the arrays are cut, if they are
    next_rows: int  # it ends when the populations fit in these
    stride: int  # generations for each test of the loop's condition


@contextlib.contextmanager
def single_use() -> Iterator[None]:
    """Within this, a program must pay for its compilation in one call. Only rounding can differ."""
    token = _expected_calls.set(1)
    try:
        yield
    finally:
        _expected_calls.reset(token)


def worthwhile_cuts(formula: Formula, plan: Plan, evaluations: int) -> tuple[int, ...]:
    """A masked row costs as much as a live one, but each stage compiles the loop again.

    Cutting can change how an objective rounds, so the choice must not depend on what is already compiled.
    """
    dim = len(plan.box.low)
    cuts = plan.method.stages(dim)
    if not plan.method.irregular:
        return _repaid(cuts, formula, plan, evaluations, _FEW_CUTS)
    # Its many small generations would each copy the large population.
    if not cuts or evaluations * dim * cuts[1] < _PHASES_PAY_FROM:
        return ()
    return cuts[:2] + _repaid(cuts[2:], formula, plan, evaluations // _LARGE_PROGRAM, _FEW_CUTS - 1)


def _repaid(cuts: tuple[int, ...], formula: Formula, plan: Plan, evaluations: int, few: int) -> tuple:
    """None, a few or all of the cuts."""
    each = jaxprs.operation_count(formula.jaxpr) + _OPERATIONS_PER_COORDINATE * (len(plan.box.low) + 10)
    # A long objective takes as long again to compile, which this one call must repay.
    price = _STAGES_PAY_FROM * (1 / _expected_calls.get() + excess_length(formula))
    if (work := evaluations * each) < price:
        return ()
    few_will_do = work < _ALL_CUTS_PAY_LATER * price and plan.method.cuts_anywhere
    return _fewer(cuts, few) if few_will_do else cuts


def excess_length(formula: Formula) -> float:
    """By how much the objective is longer than a generation of a method, as a share of that."""
    return max(0, jaxprs.size_on_cpu(formula.jaxpr) / _SHORT_OBJECTIVE - 1)


def _fewer(cuts: tuple[int, ...], count: int) -> tuple[int, ...]:
    """At most `count` cuts, spaced as the given ones are, at sizes that fill whole vectors."""
    if len(cuts) <= count:
        return cuts
    places = np.arange(1, count + 1) * (len(cuts) + 1) / (count + 1) - 1
    sizes = np.interp(places, range(len(cuts)), cuts)
    return tuple(dict.fromkeys(min(_VECTOR * math.ceil(size / _VECTOR), cuts[0]) for size in sizes))


def stride_on(platform: str, formula: Formula) -> int:
    """An accelerator may send a loop's condition to the host, unless the loop has a fixed length.

    The generations that fill up a stride are wasted, so a costly objective is not worth it.
    """
    return _STRIDE if platform != "cpu" and jaxprs.operation_count(formula.jaxpr) <= _CHEAP_OBJECTIVE else 1


def between(cuts: tuple[int, ...], stride: int = 1) -> list[Stage]:
    if cuts[:1] == (0,):
        around = Stage(0, -1, stride)
        return [around, *(Stage(*pair, stride) for pair in itertools.pairwise([*cuts[1:], 0])), around]
    return [Stage(*pair, stride) for pair in zip([None, *cuts], [*cuts, -1], strict=True)]
