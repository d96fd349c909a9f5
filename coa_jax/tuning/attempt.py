"""One trial, which may fail or be pruned. Workers import this module, so it must not import JAX."""

import contextlib
import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from coa_jax.runtime.workers import alarm
from coa_jax.tuning import outputs
from coa_jax.tuning.outputs import Output, Value
from coa_jax.tuning.pruning import Pruner

FALSE_TRACE = "the objective catches an error that only tracing causes"

trial_number: ContextVar[int] = ContextVar("trial_number")  # for an objective that keeps a log of each


class Failure(Exception):
    """A trial's failure whose message says all."""


class TrialResult(NamedTuple):
    value: Value  # NaN unless the trial ran to its end
    seconds: float
    error: str | None = None
    traceback: str | None = None
    curve: tuple[Value, ...] = ()
    pruned: bool = False
    constraints: dict[str, float] | None = None
    info: Any = None
    known: bool = False
    lost_steps: int = 0  # that it may have taken before its process died

    @classmethod
    def of_output(
        cls, output: Output, seconds: float, curve: tuple = (), pruned: bool = False
    ) -> "TrialResult":
        error = None
        if not outputs.is_finite(output.value):
            error = f"the objective returned {output.value}" + f" at step {len(curve)}" * bool(curve)
        elif any(map(math.isnan, (output.constraints or {}).values())):
            error = "a constraint is NaN"
        value = math.nan if error or pruned else output.value
        return cls(value, seconds, error, None, curve, pruned and not error, output.constraints, output.info)

    @classmethod
    def of_error(cls, error: BaseException, seconds: float, curve: tuple = ()) -> "TrialResult":
        """As text, since an exception may not survive the way from a worker, or into a file."""
        if isinstance(error, Failure):
            return cls(math.nan, seconds, str(error), None, curve)
        summary = "".join(traceback.format_exception_only(error)).strip()
        return cls(math.nan, seconds, summary, "".join(traceback.format_exception(error)), curve)

    @property
    def is_complete(self) -> bool:
        return self.error is None and not self.pruned

    @property
    def steps(self) -> int:
        return max(len(self.curve), self.lost_steps, 1)

    @property
    def is_misreturn(self) -> bool:
        """None is left out, as some objectives return it for a setting that they cannot run."""
        error = (self.error or "").removeprefix("TypeError: ")
        return error.startswith((outputs.MUST_RETURN, FALSE_TRACE)) and not error.endswith("not None")


class Order(NamedTuple):
    """All that a worker needs for a trial, so that it never has to ask.

    Attributes:
        max_steps: The trial's share of the search's steps.
        length: That of every curve so far, if they agree.
    """

    number: int
    params: dict[str, Any]
    setting: np.ndarray
    pruner: Pruner | None = None
    max_steps: float = math.inf
    length: int | None = None

    def __str__(self) -> str:
        return str(self.params)

    def stops(self, curve: list) -> bool:
        # Whether a generator has ended shows only by asking for more, which is safe at the usual length.
        spent = len(curve) >= self.max_steps + (len(curve) == self.length)
        return spent or (self.pruner is not None and self.pruner.stops(curve))


def attempt(objective: Callable, objectives: int, timeout: float | None, order: Order) -> TrialResult:
    began, curve = time.perf_counter(), list[Value]()

    def check_clock() -> None:  # where no alarm can ring
        if timeout is not None and time.perf_counter() - began > timeout:
            raise alarm.TimedOut

    trial_number.set(order.number)
    try:
        with alarm.after(timeout):
            returned = objective(dict(order.params))
            if isinstance(returned, Iterator):
                output, pruned = _follow(returned, objectives, order, curve, check_clock)
            else:
                output, pruned = outputs.read(returned, objectives), False
            check_clock()
    except alarm.TimedOut:
        return TrialResult(
            math.nan, time.perf_counter() - began, alarm.too_long(timeout or 0), None, (*curve,)
        )
    except (Exception, SystemExit) as error:  # argparse, for one, exits
        return TrialResult.of_error(error, time.perf_counter() - began, (*curve,))
    return TrialResult.of_output(output, time.perf_counter() - began, (*curve,), pruned)


def _follow(
    steps: Iterator, objectives: int, order: Order, curve: list, check_clock: Callable[[], None]
) -> tuple[Output, bool]:
    """The last output, and whether the trial was stopped there. `curve` gains each value."""
    last = None
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(getattr(steps, "close", lambda: None))
        while True:
            try:
                yielded = next(steps)
            except StopIteration as end:
                returned = end.value
                break
            last = outputs.read(yielded, objectives)
            curve.append(last.value)
            check_clock()
            # A program may be over before its lines are read, and stopping it would then save nothing.
            if order.stops(curve) and not getattr(steps, "is_over", False):
                return last, True
    if returned is not None:
        return outputs.read(returned, objectives), False
    if last is None:
        raise ValueError("the objective ended without yielding a value")
    return last, False
