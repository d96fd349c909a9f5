"""Deciding whether an objective is compiled or called on the host, and in which precision."""

import textwrap
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.compat import jaxprs
from coa_jax.compat.tracing import is_about_a_tracer
from coa_jax.problem.objective import Objective
from coa_jax.problem.tracing import Traced, global_randomness, trace
from coa_jax.runtime.saving import fingerprint

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_IMPURE = "the objective is not pure: it changes from call to call, or draws random numbers outside JAX"
_MOST_VETTED = 1024

_vetted: dict[tuple, dict[str, Any]] = {}  # what the observer saw of each objective that may be compiled


class Placement(NamedTuple):
    dtype: np.dtype
    traced: Traced | None = None  # None for the host loop
    reason: str = ""  # why not compiled, or why not in the precision asked for

    @property
    def is_impure(self) -> bool:
        return self.reason.endswith(_IMPURE.removeprefix("the objective"))

    @property
    def loop(self) -> str:
        return "compiled" if self.traced else "host"


def needs_x64(dtype: np.dtype) -> bool:
    """JAX's mode for a run: the caller's, unless the run needs more."""
    return dtype == FLOAT64 or bool(jax.config.read("jax_enable_x64"))


def parse_dtype(dtype: Any) -> np.dtype:
    if dtype is None:
        return FLOAT32 if jax.default_backend() == "tpu" else FLOAT64
    try:
        if np.dtype(dtype) in (FLOAT32, FLOAT64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise ValueError(f"dtype must be float32 or float64, not {dtype!r}")


def place(objective: Objective, dtype: np.dtype, insist: bool) -> Placement:
    """Compile if the program is the function that the caller sees. With `insist`, raise if it is not."""
    randomness = global_randomness()
    try:
        traced, precision, reason = _trace_in_a_precision(objective, dtype)
    except Exception as error:
        if insist:
            raise
        # If the fault is not down to tracing, the first real call raises it with the user's traceback.
        detail = "" if is_about_a_tracer(error) else f": {textwrap.shorten(str(error), 100)}"
        return Placement(
            dtype, reason=f"JAX cannot trace {_subject(objective)} ({type(error).__name__}{detail})"
        )
    # The same code has given the same trace before, which is what a second trace would be made to show.
    key = (fingerprint.of(*objective.call.functions, objective.args), traced.checksum(), insist)
    if (seen := _vetted.get(key)) is None or global_randomness() != randomness:
        if not insist and (fault := _fault_of_program(traced, precision)):
            return refuse_to_compile(objective, fault, dtype, insist)
        randomness, again = global_randomness(), _trace_again(objective, precision, observe=True)
        if not (again and again.same_as(traced)) or global_randomness() != randomness:
            return refuse_to_compile(objective, _IMPURE, dtype, insist)
        if len(_vetted) >= _MOST_VETTED:
            _vetted.clear()
        seen = _vetted[key] = {"swallowed": again.swallowed, "blind": again.blind}
    return Placement(precision, traced._replace(**seen), reason)


def _subject(objective: Objective) -> str:
    return "the objective or a constraint" if any(g.fun for g in objective.constraints) else "the objective"


def refuse_to_compile(objective: Objective, fault: str, dtype: np.dtype, insist: bool) -> Placement:
    fault = fault.replace("the objective ", f"{_subject(objective)} ")
    if insist:
        raise ValueError(f"jit=True, but {fault}. Leave jit out to run it on the host")
    return Placement(dtype, reason=fault)


def has_changed(objective: Objective, traced: Traced, dtype: np.dtype) -> bool:
    """Whether the objective now traces to another program."""
    again = _trace_again(objective, dtype)
    return not (again and again.same_as(traced))


def _trace_again(objective: Objective, dtype: np.dtype, observe: bool = False) -> Traced | None:
    try:
        return _trace_as(objective, dtype, observe)
    except Exception:
        return None


def _trace_as(objective: Objective, dtype: np.dtype, observe: bool = False) -> Traced:
    with jax.enable_x64(needs_x64(dtype)):
        return trace(objective, dtype, observe)


def _trace_in_a_precision(objective: Objective, dtype: np.dtype) -> tuple[Traced, np.dtype, str]:
    """The trace, its precision, and why that is not the one asked for."""
    if dtype == FLOAT32:
        return _trace_as(objective, dtype), dtype, ""
    try:
        traced = _trace_as(objective, dtype)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        raise  # it needs concrete values, in any precision
    except Exception:
        reason = "the objective cannot be traced in float64"
    else:
        if jax.config.read("jax_enable_x64") or not jaxprs.draws_random_numbers(traced.formula.jaxpr):
            return traced, dtype, ""
        reason = "the objective draws from jax.random, which gives other numbers in float64"
    return _trace_as(objective, FLOAT32), FLOAT32, reason


def _fault_of_program(traced: Traced, dtype: np.dtype) -> str:
    """Why the traced program may not stand in for the objective, if there is a reason."""
    program = traced.formula.jaxpr
    if jaxprs.always_calls_the_host(program) or (
        jaxprs.may_call_the_host(program) and not _can_be_batched(traced, dtype)
    ):
        return "the objective calls back to Python"
    if not jaxprs.depends_on_last_input(program):
        return "the objective's traced value ignores x, as when it catches an error that only tracing causes"
    return ""


def _can_be_batched(traced: Traced, dtype: np.dtype) -> bool:
    points = jax.ShapeDtypeStruct((2, *traced.formula.jaxpr.invars[-1].aval.shape), dtype)
    try:
        with jax.enable_x64(needs_x64(dtype)):
            jax.eval_shape(jax.vmap(lambda x: traced.formula(traced.data, x)), points)
    except Exception:
        return False
    return True
