"""Packing the user's functions for another process."""

import contextlib
import functools
import pickle
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import cloudpickle

from coa_jax.runtime.own_code import is_own_file
from coa_jax.runtime.workers.worker_side import Job


def _dumps(job: Job, functions: Sequence[Callable]) -> bytes:
    """The user's own modules travel by value if they can, as importing them would miss edited globals."""
    modules = {module for fun in functions if (module := _own_module(fun))}
    modules = {
        module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    }
    with contextlib.suppress(Exception), contextlib.ExitStack() as registered:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(job)
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise TypeError(
            f"the objective, its args or a constraint cannot be sent to a worker process ({error}); "
            "threads need no sending: pass workers=concurrent.futures.ThreadPoolExecutor(n)"
        ) from error


def _own_module(fun: Any) -> ModuleType | None:
    """The module that defines a function, unless it is an installed one."""
    while isinstance(fun, functools.partial):
        fun = fun.func
    module = sys.modules.get(getattr(fun, "__module__", None) or "")
    file = getattr(module, "__file__", None)
    return module if file and is_own_file(file) else None


class Parcel:
    """A job with the user's functions that it calls: threads call it as it is, and `pickle` can send it."""

    def __init__(self, job: Job, functions: Sequence[Callable]) -> None:
        self._job, self._functions = job, functions

    def __call__(self, arguments: list) -> tuple[list, float]:
        return self._job(arguments)

    @functools.cached_property
    def payload(self) -> bytes:
        return _dumps(self._job, self._functions)

    @property
    def can_be_sent(self) -> bool:
        try:
            return bool(self.payload)
        except TypeError:
            return False

    def __reduce__(self) -> tuple:
        return pickle.loads, (self.payload,)
