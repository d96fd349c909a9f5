"""What every kind of pool offers."""

from collections.abc import Callable
from typing import Any, NamedTuple

Deliver = Callable[[int, Any], None]  # an argument's position, and the output for it or a `Crash`
Wait = Callable[[], None]  # called often while nothing arrives; it may raise, to give up

POLL_SECONDS = 0.1
SHORTEST_GROUP = 0.005  # seconds. Quick calls travel in groups, as each message has a cost
CLEANUP_SECONDS = 2.0  # that a call gets past its time limit, to end by itself


class Crash(NamedTuple):
    """Stands for the output of a call that took its process with it, or was given up."""

    reason: str


class Pool:
    """Calls one after another in this process. Subclasses call elsewhere, and deliver in any order.

    Attributes:
        timeout: Seconds after which a call is given up, by the pools that can.
    """

    count = 1
    timeout: float | None = None

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def run(self, arguments: list, deliver: Deliver, wait: Wait = lambda: None) -> None:
        """`deliver` may append to `arguments`, and a free worker then takes those up. A `map` cannot.

        An exception from any call passes through. After one, the pool can only be closed.
        """
        for k, argument in enumerate(arguments):
            deliver(k, self._function(argument))

    def close(self) -> None:
        pass
