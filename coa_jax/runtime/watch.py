"""What happens between stretches of work, and at its end: the clock, the callback, progress and saving."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any

from coa_jax import checks
from coa_jax.runtime.progress import ProgressBar
from coa_jax.runtime.status import Status

_SHOW_EVERY = 0.2  # seconds
_SAVE_EVERY = 2.0
_MOST_TIME_SAVING = 0.2  # as a share of the run; it matters only for checkpoints of gigabytes
_GRACE = 3.0  # seconds that workers get for a first value, however short the time limit


class _Stop(BaseException):
    """Ends the work from within a loop. No `except Exception` on the way can swallow it."""

    def __init__(self, status: Status) -> None:
        self.status = status


def deadline_after(max_time: Any) -> float:
    return time.monotonic() + (math.inf if max_time is None else checks.real_number("max_time", max_time, 0))


def attach_result(error: BaseException, report: Callable[[], Any]) -> None:
    """Give an exception the result so far."""
    # Neither a failed report nor an exception without attributes may hide the error itself.
    with contextlib.suppress(Exception):
        error.partial_result = report()  # type: ignore[attr-defined]
        error.add_note("coa: the result so far is this exception's `partial_result`")


class Watch:
    """A loop calls `tick` whenever its work so far is whole, and `generation` after each generation.

    `report` gives the result so far under a status, or None if there is none yet. `save` is told
    the status, which is RUNNING until its last call.
    """

    def __init__(
        self,
        report: Callable[[Status], Any],
        save: Callable[[Status], None] | None,
        callback: Callable[[Any], Any] | None,
        deadline: float,
        bar: ProgressBar | None,
    ) -> None:
        self.deadline = deadline
        self.needs_every_generation = callback is not None
        self._report, self._save, self._callback, self._bar = report, save, callback, bar
        self._next_show = math.inf if bar is None else 0
        self._next_save = math.inf if save is None else time.monotonic() + _SAVE_EVERY
        self._unsaved, self._began, self._time_saving = False, time.monotonic(), 0.0
        self._has_duties = min(deadline, self._next_show, self._next_save) < math.inf
        self._grace_ends: float | None = None

    def supervise(self, work: Callable[["Watch"], Status]) -> Status:
        """Do the work to its end or to a stop, and say which it was. It is saved in any case."""
        status = Status.ERROR
        with contextlib.ExitStack() as cleanup:
            if self._bar:
                cleanup.callback(self._bar.close)
            if save := self._save:
                cleanup.callback(lambda: save(status))
            try:
                status = work(self)
            except _Stop as stop:
                status = stop.status
            except KeyboardInterrupt:
                status = Status.INTERRUPTED
            except (Exception, SystemExit) as error:
                attach_result(error, lambda: self._report(Status.ERROR))
                raise
            self._show(status)
            return status

    def tick(self) -> None:
        self._unsaved, self._grace_ends = True, 0
        if self._has_duties:  # this is called after every evaluation on the host
            self._attend()

    def wait(self) -> None:
        """Called often while workers are busy, so that one which hangs holds nothing up."""
        if self._grace_ends is None:
            self._grace_ends = time.monotonic() + _GRACE
        if time.monotonic() >= self._grace_ends:
            self._attend()

    def save_before_risk(self) -> None:
        """Save at once, as this process may be about to die, unless saves have come to cost too much."""
        now = time.monotonic()
        if self._save and self._time_saving <= _SAVE_EVERY + _MOST_TIME_SAVING * (now - self._began):
            self._save(Status.RUNNING)
            self._time_saving += time.monotonic() - now

    def generation(self) -> None:
        if self._callback and (result := self._report(Status.RUNNING)):
            try:
                stop = self._callback(result)
            except StopIteration:
                stop = True
            if stop:
                raise _Stop(Status.CALLBACK)
        self.tick()

    def _attend(self) -> None:
        now = time.monotonic()
        if now >= self.deadline:
            raise _Stop(Status.TIME)
        if now >= self._next_show:
            self._show(Status.RUNNING)
            self._next_show = time.monotonic() + _SHOW_EVERY
        if now >= self._next_save and self._unsaved and self._save:
            self._save(Status.RUNNING)
            self._unsaved = False
            self._next_save = now + max(_SAVE_EVERY, (time.monotonic() - now) / _MOST_TIME_SAVING)

    def _show(self, status: Status) -> None:
        if self._bar and (result := self._report(status)):
            self._bar.show(result)
