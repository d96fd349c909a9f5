"""Calling the objective as SciPy does: with NumPy arrays, and for every point that is counted."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coa_jax.problem.call import Call
from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.runtime.workers.protocol import Crash


class WithArgs(NamedTuple):
    """A function of x alone, which plain `pickle` can send."""

    func: Callable
    args: tuple

    def __call__(self, x: np.ndarray, *args: Any) -> Any:
        return self.func(x, *(args or self.args))  # a user's polish may bring the args itself


class Calls:
    def __init__(self, func: Callable, args: Any, workers: Any, vectorized: bool) -> None:
        if not callable(func):
            raise TypeError(f"func must be a function, not {func!r}")
        args = () if args is None else tuple(args)
        self.function, self.count = WithArgs(func, args) if args else func, 0
        try:
            self._vectorized, self._workers = vectorized, worker_pools.parse(workers)
        except ValueError as error:
            raise RuntimeError(str(error)) from None
        # A user's own map receives the function and the points themselves.
        self._mapped = callable(self._workers) and not hasattr(self._workers, "submit")
        call: Any = Call(func, args, ())
        self._pool = worker_pools.start(1 if self._mapped else self._workers, call, [func])

    def values(self, points: np.ndarray) -> np.ndarray:
        if len(points) == 0:
            return np.zeros(0)
        points = points.copy()  # the function may keep its argument, or write to it
        try:
            output = self.function(points.T) if self._vectorized else self._one_by_one(points)
        except (TypeError, ValueError) as error:
            if self.count:
                raise
            raise RuntimeError(
                f"The map-like callable or func failed on the first population: {error!r}"
            ) from error
        self.count += 1 if self._vectorized else len(points)
        if not self._vectorized:
            if len(output) != len(points):
                raise RuntimeError(
                    f"The map-like callable gave {len(output)} values for {len(points)} points"
                )
            return np.array([value if isinstance(value, float) else _scalar(value) for value in output])
        if (values := np.asarray(output)).size != len(points) or values.dtype.kind not in "biuf":
            raise RuntimeError(
                f"The vectorized function must return {len(points)} real numbers for an array of shape "
                f"{points.T.shape}, but it returned shape {values.shape} of {values.dtype}"
            )
        return values.astype(float).ravel()

    def close(self) -> None:
        self._pool.close()

    def _one_by_one(self, points: np.ndarray) -> list:
        if self._mapped:
            return list(self._workers(self.function, points))
        outputs: list = [None] * len(points)
        self._pool.run(list(points), outputs.__setitem__)
        crashes = [output.reason for output in outputs if isinstance(output, Crash)]
        if len(crashes) == len(points) and not self.count:
            raise RuntimeError(f"all of the first {len(points)} calls crashed; at the last, {crashes[-1]}")
        for reason in crashes:
            print(f"coa: a call counts as NaN, as {reason}", file=sys.stderr)
        return [np.nan if isinstance(output, Crash) else output[0] for output in outputs]


def _scalar(output: Any) -> float:
    try:
        return float(np.asarray(output).item())
    except (TypeError, ValueError):
        raise RuntimeError(f"func(x, *args) must return a scalar value, not {output!r}") from None
