"""Why work ended."""

import enum
from typing import Any


class Status(enum.IntEnum):
    """Users see the numbers, so they never change."""

    RUNNING = -1
    BUDGET = 0
    TARGET = 1
    STALL = 2
    TIME = 3
    CALLBACK = 4
    INTERRUPTED = 5
    NOT_FINITE = 6
    INFEASIBLE = 7
    ERROR = 8
    CONVERGED = 9
    UNBOUNDED = 10


def succeeded(status: Any) -> Any:
    """Of a number, an array or a tracer."""
    return ((status >= Status.BUDGET.value) & (status <= Status.TIME.value)) | (
        status == Status.CONVERGED.value
    )
