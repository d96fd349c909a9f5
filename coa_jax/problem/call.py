"""The user's functions as one object that can travel to a worker. This module must not import JAX."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple


class CallByRun(NamedTuple):
    """For runs that each have their own arguments."""

    calls: list["Call"]

    def __call__(self, task: tuple[int, Any]) -> list:
        run, argument = task
        return self.calls[run](argument)


class Call(NamedTuple):
    fun: Callable
    args: tuple
    constraints: tuple[tuple[Callable, tuple], ...]  # each with its own args
    guard: Callable | None = None  # (argument, the constraints' outputs) -> what stands for the objective's

    @property
    def functions(self) -> list[Callable]:
        return [self.fun, *(g for g, _ in self.constraints)]

    def __call__(self, argument: Any) -> list:
        """Each constraint's raw output, and last the objective's."""
        if not (self.constraints or self.guard):
            return [self.fun(argument, *self.args)]
        # Copies, because a function may write to its argument.
        outputs = [g(copy.deepcopy(argument), *args) for g, args in self.constraints]
        outputs.append(self.guard(argument, outputs) if self.guard else self.fun(argument, *self.args))
        return outputs
