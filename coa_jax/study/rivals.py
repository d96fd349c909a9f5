"""A method that is a plain function, `optimise(fun, bounds, max_evals, seed)`, and the `fun` that it gets."""

import inspect
import math
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from coa_jax.study.steps import Steps

_ONE_PROCESS = "the study counts the calls of fun, so it cannot go to another process; use one worker"


class Finished(BaseException):
    """The run is over. It is no `Exception`, so that an optimiser which forgives those still stops."""


class Meter:
    """An objective that counts its points, notes each improvement, and ends the run at its budget.

    It takes one point, or a matrix with one in each row. A point outside the box is moved to the nearest
    one inside, so that every value on record is one that the other methods could have found.
    """

    def __init__(
        self, rows: Callable[[np.ndarray], np.ndarray], bounds: Any, budget: int, final: float | None = None
    ) -> None:
        self._rows, self._budget, self._final = rows, budget, math.nan if final is None else final
        self._low, self._high = np.transpose(np.array(bounds, float))
        self._lock, self._process = threading.Lock(), os.getpid()
        self._nfev: list[int] = []
        self._values = [math.inf]
        self.spent = self.outside = 0
        self.stopped = False
        self.x = np.full(len(self._low), np.nan)
        self.error: BaseException | None = None  # the objective's own
        self.__name__ = "fun"  # some optimisers print it

    @property
    def steps(self) -> Steps:
        return Steps(np.array(self._nfev, np.int64), np.array(self._values[1:]), self.spent)

    def __call__(self, x: Any) -> Any:
        given, dim = np.asarray(x, float), len(self._low)
        if given.ndim > 2 or (given.shape[-1] if given.ndim else 1) != dim:
            raise ValueError(
                f"fun takes a point of shape ({dim},), or (n, {dim}) for many, not {given.shape}"
            )
        if os.getpid() != self._process:
            raise TypeError(_ONE_PROCESS)
        points = given.reshape(-1, dim)
        with self._lock:
            over = self.spent == self._budget or self._values[-1] <= self._final or self.error
            values = self._evaluate(points[: 0 if over else self._budget - self.spent])
        if len(values) < len(points):
            self.stopped = True
            raise Finished
        return values if given.ndim == 2 else float(values[0])

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        inside = np.minimum(np.maximum(points, self._low), self._high)
        usable: Any = slice(None)
        if (moved := inside != points).any():  # NaN differs from itself
            self.outside += int(moved.any(axis=1).sum())
            usable = ~np.isnan(inside).any(axis=1)
        values, wanted = np.full(len(points), np.nan), inside[usable].copy()
        try:
            if len(wanted):
                values[usable] = self._rows(wanted)
        except BaseException as error:
            self.error = error
            raise
        for row, value in enumerate(values.tolist()):
            if value < self._values[-1]:
                self._nfev.append(self.spent + row + 1)
                self._values.append(value)
                self.x = inside[row]
        self.spent += len(points)
        return values

    def __copy__(self, _memo: Any = None) -> "Meter":
        return self  # a copy would count on its own

    __deepcopy__ = __copy__

    def __reduce__(self) -> NoReturn:
        raise TypeError(_ONE_PROCESS)


class Rival(NamedTuple):
    optimise: Callable
    settings: dict

    def check(self, name: str) -> None:
        signature = inspect.signature(self.optimise)
        try:
            signature.bind("fun", "bounds", "max_evals", "seed", **self.settings)
        except TypeError as error:
            raise TypeError(
                f"{name} must be a subclass of coa_jax.methods.protocol.Method, or a function of (fun, "
                f"bounds, max_evals, seed) and its settings; it takes {signature}: {error}"
            ) from None

    def run(self, meter: Meter, bounds: Any, budget: int, seed: int) -> None:
        """What it returns is not used: its result is the best point that it evaluated."""
        try:
            self.optimise(
                meter, [(float(low), float(high)) for low, high in bounds], budget, seed, **self.settings
            )
        except Finished:
            pass
        except Exception:
            if not (meter.error or meter.stopped):  # compiled code may raise its own error for `Finished`
                raise
        if meter.error:  # even if the optimiser forgave it, as it would end any other method's cell
            raise meter.error
        if not meter.spent:
            raise ValueError("the method returned without calling fun")
