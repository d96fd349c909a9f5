"""A problem's function for a method that is plain Python."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from coa_jax.loops.compiled import loop
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem.objective import Objective
from coa_jax.problem.placement import FLOAT64, needs_x64, place

_CHUNK = 32  # rows; a program for every size of a shrinking population would cost more than the padding


class Evaluator:
    """From a matrix of points to their values.

    A function that computes with JAX is compiled, as it is for the other methods: called directly, it
    would be slow, and would run in float32. Any other is called as it is.
    """

    def __init__(self, fun: Callable, bounds: Any, jit: bool | None) -> None:
        self._objective, self._jit = Objective(fun, (), bounds_parser.parse(bounds).layout), jit
        self._program: Callable | None = None
        if jit:
            self._compile()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self._program is None:
            return np.array([self._value(x) for x in points])
        if len(points) == 1:
            return self._program(points)
        padded = np.concatenate([points, points[:1].repeat(-len(points) % _CHUNK, axis=0)])
        chunks = padded.reshape(-1, _CHUNK, points.shape[1])
        return np.concatenate(list(map(self._program, chunks)))[: len(points)]

    def _value(self, x: np.ndarray) -> float:
        output = self._objective.fun(x)
        if isinstance(output, float):
            return output
        if self._jit is None and isinstance(getattr(output, "value", output), jax.Array):
            self._compile()
        return (
            self._program(x[None]) if self._program else _values(self._objective.read(x[None], [output], np))
        )[0]

    def _compile(self) -> None:
        placement, self._jit = place(self._objective, FLOAT64, insist=bool(self._jit)), False
        if (traced := placement.traced) is None:
            return
        compiled, x64 = (
            jax.jit(functools.partial(loop.evaluate_rows, traced.formula)),
            needs_x64(placement.dtype),
        )

        def program(points: np.ndarray) -> np.ndarray:
            with jax.enable_x64(x64):
                return _values(compiled(traced.data, points.astype(placement.dtype)))

        self._program = program


def _values(found: Any) -> np.ndarray:
    if found.violation is not None:
        raise ValueError("the problem returns constraints, and a method that is a plain function sees none")
    return np.asarray(found.value)
