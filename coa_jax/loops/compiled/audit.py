"""Checking a traced objective against real calls, before a search and at its answer.

A trace shows what a function does to tracers. It may do otherwise to an array: by catching an error, by
changing it in place, or by asking for its type. Whatever the way, the values then differ.
"""

import contextlib
import dataclasses
import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax.compat import jaxprs
from coa_jax.compat.tracing import fresh_constants, unjitted
from coa_jax.core.outcome import Outcome
from coa_jax.core.score import Measurement, Score
from coa_jax.loops.compiled import loop
from coa_jax.problem.box import Box
from coa_jax.problem.constraints import judged
from coa_jax.problem.layout import on_arrays, refill
from coa_jax.problem.objective import Objective
from coa_jax.problem.placement import needs_x64
from coa_jax.problem.tracing import Traced
from coa_jax.runtime import rounding

_PROBES = 16
_SECONDS = 0.1  # for the calls after the first, which may compile; then the other points go unchecked


class Audit:
    """Each check gives the reason why the trace is not the caller's function, or nothing."""

    def __init__(self, objective: Objective, traced: Traced, box: Box) -> None:
        self._traced, self._box = traced, box
        self._x64 = needs_x64(box.low.dtype)
        if (inner := unjitted(objective.fun)) is not objective.fun:
            objective = dataclasses.replace(objective, fun=functools.partial(_on_jax_arrays, inner))
        self._for_run, self._objective = objective.for_run, objective.for_run(0)

    def before_search(self, insist: bool) -> str:
        """With `insist`, only a difference in values counts. A blind objective needs no such check."""
        if self._traced.swallowed and not insist and self._takes_numpy:
            return f"the objective catches an error that only tracing causes ({self._traced.swallowed})"
        claimed = self._traced_scores
        scale, usual = rounding.typical(claimed[:, 0]), [(0, None)] * _PROBES
        return self._compare(self._points.copy(), claimed, usual, scale, raising_counts=False)

    def at_answer(self, outcome: Outcome, numbers: np.ndarray) -> tuple[str, Outcome]:
        """Also the outcome, with any answer that rounding put over a cliff moved back by a hair."""
        ledger: Any = outcome.ledger
        if ledger.x.ndim == 3:
            return self._at_fronts(outcome, numbers)
        # Operations in JAX, called one by one, are each compiled: that can cost more than the search.
        if self._traced.blind and self._computes_in_jax(ledger.x[np.lexsort(_table(ledger.score).T)[0]]):
            return "", outcome
        claimed = _table(ledger.score if outcome.error is None else self._one_draw(outcome, numbers))
        best_first = np.lexsort(claimed.T)
        points, claimed = ledger.x[best_first], claimed[best_first]
        scale = rounding.typical(outcome.first_value(0))
        runs = [(numbers[run], outcome.tolerances_of(run)) for run in best_first]
        compare = functools.partial(self._compare, points, claimed, runs, raising_counts=True)
        # A search that began at its minimum has seen no typical value.
        fault = compare(scale) and compare(max(scale, rounding.typical(self._traced_scores[:, 0])))
        x = points[np.argsort(best_first)]
        is_answer = (outcome.population == ledger.x[:, None]).all(axis=2, keepdims=True)
        population = np.where(is_answer, x[:, None], outcome.population)
        return fault, outcome._replace(ledger=ledger._replace(x=x), population=population)

    def _at_fronts(self, outcome: Outcome, numbers: np.ndarray) -> tuple[str, Outcome]:
        """There may be no time for all points, so they are checked in a shuffled order."""
        ledger: Any = outcome.ledger
        owners, rows = np.random.default_rng(0).permutation(np.argwhere(~np.isnan(ledger.x[..., 0]))).T
        points, (value, violation) = ledger.x[owners, rows], ledger.score
        if not len(points) or (self._traced.blind and self._computes_in_jax(points[0])):
            return "", outcome
        claimed = _table(Score(value[owners, rows], None if violation is None else violation[owners]))
        runs = [(numbers[run], outcome.tolerances_of(run)) for run in owners]
        compare = functools.partial(self._compare, points, claimed, runs, raising_counts=True)
        scale = rounding.typical(value)
        fault = compare(scale) and compare(max(scale, rounding.typical(self._traced_scores[:, :-1])))
        x = ledger.x.copy()
        x[owners, rows] = points
        return fault, outcome._replace(ledger=ledger._replace(x=x))

    def _one_draw(self, outcome: Outcome, numbers: np.ndarray) -> Score:
        """The ledger's values are means, but the trace and a real call can be given one key."""
        formula, data, found = self._traced.formula, self._traced.data, []
        with jax.enable_x64(self._x64):
            for run, (x, number) in enumerate(zip(outcome.ledger.x, numbers, strict=True)):
                measured = loop.scores_of(formula, formula.data_of(data, number), x[None])
                found.append(judged(measured, outcome.tolerances_of(run), np))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *found)

    def _compare(
        self, points: np.ndarray, claimed: np.ndarray, runs: list, scale: float, raising_counts: bool
    ) -> str:
        """`runs` has, for each point, its run's number and tolerances."""
        deadline = np.inf
        for x, scores, run in zip(points, claimed, runs, strict=True):
            try:
                if not self._confirm(x, scores, run, scale):
                    return "the objective gives other values when it is traced than when it is called"
            except Exception as error:
                # A function may be undefined in part of the box, but not at the answer.
                if raising_counts and np.isfinite(scores[0]) and self._takes_numpy:
                    return f"the objective raises {type(error).__name__} where its trace does not"
            if time.monotonic() > deadline:
                break
            deadline = min(deadline, time.monotonic() + _SECONDS)
        return ""

    def _confirm(self, x: np.ndarray, scores: np.ndarray, run: tuple, scale: float) -> bool:
        """If it is a neighbour that gives the scores, `x` is overwritten with it."""
        objective, tolerances = self._for_run(run[0]), run[1]

        def sample(near: np.ndarray) -> np.ndarray:
            real = _table(judged(self._real(objective, near), tolerances, np))[0]
            if rounding.agree(real, scores, self._eps, scale).all():
                x[:] = near
            return real

        samples = [functools.partial(sample, near) for near in self._box.around(x, self._eps)]
        return rounding.is_reproduced(scores, samples, self._eps, scale)

    def _real(self, objective: Objective, x: np.ndarray) -> Measurement:
        try:
            return self._call(objective, x, np.array)
        except Exception:
            if self._takes_numpy:
                raise
        return self._call(objective, x, jnp.asarray)

    def _call(self, objective: Objective, x: np.ndarray, convert: Callable) -> Measurement:
        with self._as_traced():
            outputs = objective.outputs(convert(x[None]))
            return objective.read(x[None], outputs, np)

    def _computes_in_jax(self, x: np.ndarray) -> bool:
        """Under a trace, NumPy's part of a call is done and JAX's is only noted."""
        if jaxprs.has_a_loop(self._traced.formula.jaxpr):  # which spares what may be a long trace
            return True
        objective, noted = self._objective, list[bool]()

        def call() -> None:
            outputs = objective.outputs(np.array(x[None]))
            noted.extend(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(outputs))

        try:
            with self._as_traced():
                return bool(jax.make_jaxpr(call)().eqns) or any(noted)
        except Exception:
            return True

    @contextlib.contextmanager
    def _as_traced(self) -> Iterator[None]:
        with jax.enable_x64(self._x64), fresh_constants(), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # NumPy's, where JAX gives NaN without a word
            yield

    @functools.cached_property
    def _eps(self) -> float:
        return jaxprs.coarsest_eps(self._traced.formula.jaxpr)

    @functools.cached_property
    def _takes_numpy(self) -> bool:
        """One that uses `x.at`, say, is a function of JAX arrays alone, and could not run on the host."""
        for x in self._points:
            with contextlib.suppress(Exception):
                value, *violation = _table(self._call(self._objective, x, np.array).score)[0]
                if not (np.isnan(value) and np.isfinite(violation).any()):  # `keep_feasible` let it be called
                    return True
        return False

    @functools.cached_property
    def _points(self) -> np.ndarray:
        low, high, whole, _ = self._box.first
        shares = np.random.default_rng(0).random((_PROBES, len(low)))
        shares[1::2] = 1 - shares[::2]  # so that any two tell a sorted x from an unsorted one
        points = np.clip((1 - shares) * low + shares * high, low, high).astype(low.dtype)
        return points if whole is None else np.where(whole, points.round(), points)

    @functools.cached_property
    def _traced_scores(self) -> np.ndarray:
        with jax.enable_x64(self._x64):
            return _table(loop.scores_of(self._traced.formula, self._traced.data, self._points).score)


def _table(scores: Score) -> np.ndarray:
    return np.column_stack([part for part in scores if part is not None]).astype(float)


def _on_jax_arrays(function: Callable, x: Any, *args: Any) -> Any:
    """As under the `jit` that was taken off it."""
    return function(refill(x, map(on_arrays(jnp.asarray), jax.tree.leaves(x))), *args)
