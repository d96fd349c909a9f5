"""The user's functions as one object that can travel to a worker. This module must not import JAX."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple


class CallByRun(NamedTuple):
    """For runs that each have their own arguments."""

    calls: list["Call"]

    def __call__(self, task: tuple[int, Any], *key: Any) -> list:
        run, argument = task
        return self.calls[run](argument, *key)


class KeyedCall(NamedTuple):
    """For tasks that bring the words of their key, as a key itself cannot travel."""

    call: Callable

    def __call__(self, task: tuple[Any, Any]) -> list:
        from coa_jax.problem.seeds import as_key  # an objective that takes a key has imported JAX anyway

        words, rest = task
        return self.call(rest, as_key(words))


class Call(NamedTuple):
    fun: Callable
    args: tuple
    constraints: tuple[tuple[Callable, tuple], ...]  # each with its own args
    guard: Callable | None = None  # (argument, the constraints' outputs) -> what stands for the objective's

    @property
    def functions(self) -> list[Callable]:
        return [self.fun, *(g for g, _ in self.constraints)]

    def __call__(self, argument: Any, *key: Any) -> list:
        """Each constraint's raw output, and last the objective's."""
        if not (self.constraints or self.guard):
            return [self.fun(argument, *key, *self.args)]
        # Copies, because a function may write to its argument.
        outputs = [g(copy.deepcopy(argument), *args) for g, args in self.constraints]
        outputs.append(
            self.guard(argument, outputs, *key) if self.guard else self.fun(argument, *key, *self.args)
        )
        return outputs
