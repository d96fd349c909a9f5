"""The two ways to try a generation: a Python call for each setting, or one `vmap` over all."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax.compat.forks import refuse_inherited_backend
from coa_jax.problem.observer import Observer
from coa_jax.runtime import rounding
from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.runtime.workers.protocol import Crash, Wait
from coa_jax.tuning.attempt import FALSE_TRACE, ONE_NUMBER, TrialResult, attempt
from coa_jax.tuning.axes import Axis, Options
from coa_jax.tuning.space import Space

Settings = dict[int, np.ndarray]  # by trial number
Deliver = Callable[[int, TrialResult], None]


class Calls:
    def __init__(self, objective: Callable, space: Space, workers: Any) -> None:
        self._space = space
        self.pool = worker_pools.start(workers, partial(attempt, objective), [objective])

    def run(self, settings: Settings, deliver: Deliver, wait: Wait = lambda: None) -> None:
        numbers, began = list(settings), time.perf_counter()

        def receive(k: int, output: TrialResult | Crash) -> None:
            if isinstance(output, Crash):
                output = TrialResult(math.nan, time.perf_counter() - began, output.reason)
            deliver(numbers[k], output)

        self.pool.run([self._space.params(each) for each in settings.values()], receive, wait)


_TRAINING_EPS = 1e-4  # training magnifies rounding
_TRACED = "traced"
Signature = tuple[float | str | None, ...]  # for each parameter: its code if it is static, or None if absent


class Vmapped:
    """Numbers are traced. Trials that differ in anything else need programs of their own."""

    def __init__(self, objective: Callable, space: Space, width: int) -> None:
        refuse_inherited_backend()
        self._objective, self._space, self._width = objective, space, width
        self._programs: dict[Signature, Any] = {}
        self._traceable: dict[Signature, bool] = {}
        self._suspect: dict[Signature, str] = {}  # by an error of tracing that the objective caught

    def run(self, settings: Settings, deliver: Deliver, wait: Wait = lambda: None) -> None:
        groups: dict[Signature, list[int]] = defaultdict(list)
        for number, setting in settings.items():
            groups[self._signature(setting)].append(number)
        half = math.ceil(self._width / 2)
        for signature, numbers in groups.items():
            # Two widths bound both the padding and the number of compilations.
            width = half if len(groups) > 1 and len(numbers) <= half else self._width
            for start in range(0, len(numbers), width):
                part = numbers[start : start + width]
                results = self._results(signature, [settings[number] for number in part], width)
                for number, result in zip(part, results, strict=True):
                    deliver(number, result)

    def _results(self, signature: Signature, settings: list[np.ndarray], width: int) -> list[TrialResult]:
        began, count = time.perf_counter(), len(settings)
        try:
            padded = settings + settings[-1:] * (width - count)
            values = np.asarray(self._program(signature)(self._inputs(signature, padded)), float)
            if signature in self._suspect:
                self._confirm(signature, settings[0], values[0])
        except (Exception, SystemExit) as error:
            return [TrialResult.of_error(error, (time.perf_counter() - began) / count)] * count
        seconds = (time.perf_counter() - began) / count
        return [TrialResult.of_value(value, seconds) for value in values[:count].tolist()]

    def _confirm(self, signature: Signature, setting: np.ndarray, value: float) -> None:
        """One real call shows whether the error that was caught mattered."""
        real = attempt(self._objective, self._space.params(setting))
        if real.error is None and not rounding.agree(np.array(real.value), np.array(value), _TRAINING_EPS, 0):
            raise TypeError(
                f"{FALSE_TRACE} ({self._suspect[signature]}), and gives {value:.6g} for {real.value:.6g}; "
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
                self._program(choices_traced).trace(self._inputs(choices_traced, [setting] * self._width))
                self._traceable[choices_traced] = choices_traced not in self._suspect
            except (Exception, SystemExit):
                self._traceable[choices_traced] = False
        return choices_traced if self._traceable.get(choices_traced) else choices_static

    def _inputs(
        self, signature: Signature, settings: list[np.ndarray]
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        traced = {}
        for k, (name, axis, _) in enumerate(self._space.columns):
            if signature[k] == _TRACED:
                values = [axis.value(setting[k]) for setting in settings]
                traced[name] = np.array(values, jax.dtypes.canonicalize_dtype(type(values[0])))
        # The rows give `vmap` its width even if nothing is traced.
        return np.zeros(len(settings), bool), traced

    def _program(self, signature: Signature) -> Any:
        def one_trial(inputs: tuple) -> jax.Array:
            params = {
                name: inputs[1][name] if isinstance(entry, str) else axis.value(entry)
                for (name, axis, _), entry in zip(self._space.columns, signature, strict=True)
                if entry is not None
            }
            observer = Observer()
            output = observer.around(self._objective)(params)
            if observer.swallowed:
                self._suspect[signature] = observer.swallowed
            is_number = isinstance(output, jax.Array | np.ndarray | np.generic | float | int)
            if not is_number or jnp.size(output) != 1 or jnp.iscomplexobj(output):
                raise TypeError(f"{ONE_NUMBER}, not {output!r}")
            return jnp.reshape(jnp.asarray(output), ())

        if signature not in self._programs:
            self._programs[signature] = jax.jit(jax.vmap(one_trial))
        return self._programs[signature]


def _holds_numbers(axis: Axis) -> bool:
    """Whether one array can hold any of its values without changing their type."""
    if not isinstance(axis, Options):
        return True
    return len(axis.options) > 1 and set(map(type, axis.options)) in ({int}, {float})
