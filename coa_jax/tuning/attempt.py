"""One call of the objective, which may fail. Workers import this module, so it must not import JAX."""

import math
import reprlib
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coa_jax.problem import missing

ONE_NUMBER = "the objective must return one real number"
FALSE_TRACE = "the objective catches an error that only tracing causes"


class TrialResult(NamedTuple):
    value: float  # NaN for a failure
    seconds: float
    error: str | None = None
    traceback: str | None = None

    @classmethod
    def of_value(cls, value: float, seconds: float) -> "TrialResult":
        if math.isfinite(value):
            return cls(value, seconds)
        return cls(math.nan, seconds, f"the objective returned {value}")

    @classmethod
    def of_error(cls, error: BaseException, seconds: float) -> "TrialResult":
        """As text, since an exception may not survive the way from a worker, or into a file."""
        summary = "".join(traceback.format_exception_only(error)).strip()
        return cls(math.nan, seconds, summary, "".join(traceback.format_exception(error)))

    @property
    def is_misreturn(self) -> bool:
        """None is left out, as some objectives return it for a setting that they cannot run."""
        error = self.error or ""
        return error.removeprefix("TypeError: ").startswith((ONE_NUMBER, FALSE_TRACE)) and not error.endswith(
            "not None"
        )


def attempt(objective: Callable, params: dict) -> TrialResult:
    began = time.perf_counter()
    try:
        value = _number(objective(params))
    except (Exception, SystemExit) as error:  # argparse, for one, exits
        return TrialResult.of_error(error, time.perf_counter() - began)
    return TrialResult.of_value(value, time.perf_counter() - began)


def _number(output: Any) -> float:
    output = missing.as_nan(output)
    if hasattr(output, "item") and math.prod(np.shape(output)) == 1:
        output = output.item()
    if isinstance(output, np.ndarray) or not hasattr(output, "__float__"):
        raise TypeError(f"{ONE_NUMBER}, not {reprlib.repr(output)}")
    return float(output)
