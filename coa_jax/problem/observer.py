"""Watching the user's code while it is traced, for signs that it would treat an array otherwise."""

import functools
import sys
from collections.abc import Callable
from types import CodeType, FrameType, ModuleType
from typing import Any

from coa_jax.compat import bytecode
from coa_jax.compat.tracing import current_trace, is_about_a_tracer
from coa_jax.runtime.own_code import is_own_file


class Observer:
    """It follows the user's own code, and any library called from there that was not written for JAX.

    Attributes:
        swallowed: The name of an error that a tracer caused. If the trace succeeded, it was caught.
        blind: Whether no code that ran has any way to tell a tracer from an array.
    """

    def __init__(self) -> None:
        self.swallowed, self.blind = "", True
        self._followed: set[int] = set()
        self._own: dict[int, bool] = {}  # by the id of the code, which is slow to hash
        self._met: list[CodeType] = []  # so that no id is used again

    def around(self, function: Callable) -> Callable:
        """`function`, observed whenever it is called."""

        def observed(*args: Any) -> Any:
            self._trace, self._caller, previous = current_trace(), sys._getframe(), sys.gettrace()
            sys.settrace(self._on_call)
            try:
                return function(*args)
            finally:
                sys.settrace(previous)
                del self._trace, self._caller

        return observed

    def _on_call(self, frame: FrameType, _event: str, _arg: Any) -> Callable | None:
        code = frame.f_code
        if (own := self._own.get(id(code))) is None:
            own = self._own[id(code)] = _is_own(frame)
            self._met.append(code)
        if not own and not self._is_reached(frame):
            return None
        self._followed.add(id(code))
        # Inside a scan or a jit, the variables are tracers in a real call too.
        if bytecode.may_tell_apart(code) or (
            bytecode.updates_in_place(code) and current_trace() == self._trace
        ):
            self.blind = False
        frame.f_trace_lines = False
        return self._on_event

    def _is_reached(self, frame: FrameType) -> bool:
        """Whether this installed code is the objective itself, or is called by it and knows no JAX."""
        caller = frame.f_back
        if caller is None or (caller is not self._caller and id(caller.f_code) not in self._followed):
            return False
        if (package := _package(frame)) in ("jax", "jaxlib", "coa_jax"):
            return False
        return caller is self._caller or package == _package(caller) or not _is_written_for_jax(package)

    def _on_event(self, _frame: FrameType, event: str, arg: Any) -> Callable:
        if event == "exception" and is_about_a_tracer(arg[1]):
            self.swallowed = self.swallowed or arg[0].__name__
        return self._on_event


def _is_own(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    if file.startswith("<"):  # typed in, or generated: it belongs to the module whose globals it has
        file = frame.f_globals.get("__file__") or ""
    return is_own_file(file) if file else _package(frame) == "__main__"


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


@functools.cache
def _is_written_for_jax(package: str) -> bool:
    """Whether any of its modules imports JAX."""
    modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] == package]
    return any(
        type(value) is ModuleType and value.__name__.partition(".")[0] == "jax"
        for module in modules
        for value in list(getattr(module, "__dict__", {}).values())
    )
