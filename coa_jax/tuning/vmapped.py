"""A generation in one `vmap`. Learning curves go step by step, and the survivors of a rung move closer."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from coa_jax.compat.forks import refuse_inherited_backend
from coa_jax.problem.observer import Observer
from coa_jax.runtime import rounding
from coa_jax.runtime.workers.protocol import Wait
from coa_jax.tuning import outputs
from coa_jax.tuning.attempt import FALSE_TRACE, Order, TrialResult, attempt
from coa_jax.tuning.axes import Axis, Options
from coa_jax.tuning.evaluators import Deliver
from coa_jax.tuning.pruning import Pruner
from coa_jax.tuning.space import Space
from coa_jax.tuning.staged import Staged, unroll

_TRAINING_EPS = 1e-4  # training magnifies rounding
_TRACED = "traced"
Signature = tuple[float | str | None, ...]  # for each parameter: its code if it is static, or None if absent


class Vmapped:
    """Numbers are traced. Trials that differ in anything else need programs of their own.

    `sign` makes lower better. It is None if no trial is to be pruned.
    """

    def __init__(
        self, objective: Callable, objectives: int, space: Space, width: int, sign: float | None
    ) -> None:
        refuse_inherited_backend()
        self._objective, self._objectives, self._space = objective, objectives, space
        self._width, self._sign = width, sign
        self._programs: dict[Signature, Staged] = {}
        self._traceable: dict[Signature, bool] = {}
        self._suspect: dict[Signature, str] = {}  # by an error of tracing that the objective caught

    def run(self, orders: list[Order], deliver: Deliver, wait: Wait = lambda: None) -> None:
        groups: dict[Signature, list[Order]] = defaultdict(list)
        for order in orders:
            groups[self._signature(order.setting)].append(order)
        half = math.ceil(self._width / 2)
        for signature, group in groups.items():
            # Two widths bound both the padding and the number of compilations.
            width = half if len(groups) > 1 and len(group) <= half else self._width
            for start in range(0, len(group), width):
                part, began = group[start : start + width], time.perf_counter()
                try:
                    results = self._results(signature, part, width)
                except (Exception, SystemExit) as error:
                    results = [TrialResult.of_error(error, (time.perf_counter() - began) / len(part))] * len(
                        part
                    )
                for order, result in zip(part, results, strict=True):
                    deliver(order.number, result)

    def _results(self, signature: Signature, orders: list[Order], width: int) -> list[TrialResult]:
        clock, seconds = time.perf_counter(), 0.0  # each live trial's share of the time so far
        program, settings = self._program(signature, orders[0].setting), [order.setting for order in orders]
        state = program.start(self._inputs(signature, settings + settings[-1:] * (width - len(orders))))
        rows = {k: k for k in range(len(orders))}  # where the state has each live trial
        curves: list[list] = [[] for _ in orders]
        results: dict[int, TrialResult] = {}
        for index in range(len(program)):
            given = program.advance(state, index, width, list(rows.values()))
            latest = {k: outputs.read(each, self._objectives) for k, each in zip(rows, given, strict=True)}
            if index == 0 and signature in self._suspect:
                self._confirm(signature, orders[0], latest[0].value)
            seconds, clock = seconds + (time.perf_counter() - clock) / len(rows), time.perf_counter()
            for k in rows if index < program.steps else ():
                curves[k].append(latest[k].value)
            over = index == len(program) - 1
            for k in list(rows) if over else self._stopped(orders[0], program.steps, curves, latest):
                results[k] = TrialResult.of_output(latest[k], seconds, (*curves[k],), pruned=not over)
                del rows[k]
            if not rows:
                break
            if (narrower := _narrowed(width, len(rows))) < width:
                kept, width = list(rows.values()), narrower
                program.keep(state, kept + kept[-1:] * (width - len(kept)))
                rows = {k: row for row, k in enumerate(rows)}
        return [results[k] for k in range(len(orders))]

    def _stopped(self, order: Order, length: int, curves: list[list], latest: dict) -> list[int]:
        """Which of the live trials end here. They compete with each other, and with earlier trials."""
        live = list(latest)
        if (steps := len(curves[live[0]])) >= length:
            return []
        if steps >= order.max_steps:
            return live
        if self._sign is None:
            return []
        pruner = order.pruner or Pruner.of([], length, self._sign)
        feasible = np.array([not outputs.violation(latest[k].constraints) for k in live])
        return list(
            itertools.compress(live, pruner.stops_among(np.array([curves[k] for k in live]), feasible))
        )

    def _confirm(self, signature: Signature, order: Order, value: Any) -> None:
        """One real call, or its first step, shows whether the error that was caught mattered."""
        real = attempt(self._objective, self._objectives, None, order._replace(max_steps=1, length=None))
        first = real.curve[0] if real.curve else real.value
        if (
            real.error is None
            and not rounding.agree(np.array(first), np.array(value), _TRAINING_EPS, 0).all()
        ):
            here, there = (", ".join(f"{each:.6g}" for each in np.ravel(side)) for side in (value, first))
            raise TypeError(
                f"{FALSE_TRACE} ({self._suspect[signature]}), and gives {here} for {there}; "
                "leave out jit=True"
            )
        del self._suspect[signature]

    def _signature(self, setting: np.ndarray) -> Signature:
        """A Choice among numbers is traced too, unless the objective needs it as a shape or in an `if`."""
        pairs = [
            (column.axis, code) for column, code in zip(self._space.columns, setting.tolist(), strict=True)
        ]
        choices_traced, choices_static = (
            tuple(None if math.isnan(code) else _TRACED if traced(axis) else code for axis, code in pairs)
            for traced in (_holds_numbers, lambda axis: not isinstance(axis, Options))
        )
        if choices_traced != choices_static and choices_traced not in self._traceable:
            try:
                self._program(choices_traced, setting)
                self._traceable[choices_traced] = choices_traced not in self._suspect
            except (Exception, SystemExit):
                self._traceable[choices_traced] = False
        return choices_traced if self._traceable.get(choices_traced) else choices_static

    def _inputs(self, signature: Signature, settings: list[np.ndarray]) -> dict[str, np.ndarray]:
        traced = {}
        for k, (name, axis, _) in enumerate(self._space.columns):
            if signature[k] == _TRACED:
                values = [axis.value(setting[k]) for setting in settings]
                traced[name] = np.array(values, jax.dtypes.canonicalize_dtype(type(values[0])))
        return traced

    def _program(self, signature: Signature, setting: np.ndarray) -> Staged:
        def one_trial(numbers: dict) -> tuple[list, int]:
            params = {
                name: numbers[name] if isinstance(entry, str) else axis.value(entry)
                for (name, axis, _), entry in zip(self._space.columns, signature, strict=True)
                if entry is not None
            }
            observer = Observer()
            unrolled = observer.around(unroll)(observer.around(self._objective)(params))
            if observer.swallowed:
                self._suspect[signature] = observer.swallowed
            return unrolled

        if signature not in self._programs:
            example = {name: column[0] for name, column in self._inputs(signature, [setting]).items()}
            self._programs[signature] = Staged(one_trial, example)
        return self._programs[signature]


def _narrowed(width: int, count: int) -> int:
    """Each width is compiled, so they fall by a factor of three."""
    return _narrowed(third, count) if count <= (third := math.ceil(width / 3)) < width else width


def _holds_numbers(axis: Axis) -> bool:
    """Whether one array can hold any of its values without changing their type."""
    if not isinstance(axis, Options):
        return True
    return len(axis.options) > 1 and set(map(type, axis.options)) in ({int}, {float})
