"""An outside program as an objective."""

import contextlib
import math
import re
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from coa_jax.cli import programs, words
from coa_jax.cli.metrics import Metric
from coa_jax.cli.output import Reader, numbers_in
from coa_jax.runtime.processes import ProcessGroups

_REPORTED = 5  # failures described one by one; the rest are only counted
# Calls that may fail before any gives a value: enough for a program that works in 3% of the box.
_PATIENCE = 200
_PATIENCE_WITH_NAN = 1000  # a program that prints NaN does run, and may only be hard to please
_PRINTED_NAN = "it printed NaN"
_POLL = 0.05  # seconds
# Seconds of silence after which a background process is taken to have nothing to add: at first, and
# once one has added nothing.
_FIRST_SILENCE, _LATER_SILENCE = 3.0, 0.1


class Command:
    """Runs a command line with no shell, and reads the value from the last line that it prints.

    `{x}` as a word of its own becomes one argument per variable. Inside a word, the variables are
    joined by commas. Given a key, `{seed}` becomes a whole number.
    A call that fails counts as NaN. Threads may share one instance.

    A checkpoint knows the command by its public attributes, so none of them changes.

    Attributes:
        name: The command line.
        checksum: Of the program, and of the files that the line names.
        metric: The name whose last value counts, on either stream, in place of the last line. Several
            are joined by commas.
    """

    def __init__(
        self,
        line: str,
        timeout: float | None = None,
        max_failures: int | None = None,
        metric: str | None = None,
    ) -> None:
        self._words = words.split(line)
        if not any("{x}" in word for word in self._words[1:]):
            raise ValueError('the command must say where the point goes, as in "./simulate {x}"')
        self._program = programs.locate(self._words[0])
        if sys.platform == "win32":  # it would not find a .bat file by its bare name
            self._words[0] = self._program
        self._files = programs.named_files([self._program, *self._words[1:]])
        self.name, self.checksum = line, programs.checksum(self._files)
        self.metric = None if metric is None else ",".join(Metric(name).name for name in metric.split(","))
        self._timeout, self._max_failures, self._silence = timeout, max_failures, _FIRST_SILENCE
        self._groups, self._lock, self._closed = ProcessGroups(), threading.Lock(), False
        self._failures, self._any_value = 0, False
        self._count: int | None = None  # of the values that a call gives. The first to give any sets it
        self._early: dict[tuple, Any] | None = {}  # what calls gave, while it may have been too many values
        self._replay: dict[tuple, Any] = {}
        # The failures before the first value, by their causes without the numbers.
        self._causes: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    @property
    def failures(self) -> int:
        return self._failures

    def expect(self, count: int | None) -> None:
        """Say that there are several values. The calls that it took to find that out are not made again."""
        self._count, self._replay, self._early = count, {} if self._early is None else self._early, None

    def __call__(self, x: Iterable[float], key: Any = None) -> Any:
        numbers, early = tuple(repr(float(value)) for value in x), self._early
        if numbers in self._replay:
            return self._replay.pop(numbers)
        value = self._measure(numbers, key)
        if early is not None and self._count != 1:
            early[numbers] = value
        return value

    def _measure(self, numbers: tuple[str, ...], key: Any) -> Any:
        arguments: list[str] = []
        for word in self._words if key is None else _with_seed(self._words, key):
            arguments += numbers if word == "{x}" else [word.replace("{x}", ",".join(numbers))]
        metrics = [Metric(name) for name in self.metric.split(",")] if self.metric else []
        try:
            output, complaint, status = self._run(arguments, metrics)
        except subprocess.TimeoutExpired:
            return self._failed(arguments, f"it took more than {self._timeout:g} s")
        if self._closed:
            return math.nan
        if status != 0:
            return self._failed(arguments, ending(status, complaint))
        for metric in metrics:
            if metric.doubt or not metric.values:
                return self._failed(arguments, metric.doubt or metric.why_missing())
        values = [metric.values[-1] for metric in metrics] or numbers_in(output, self._count)
        if any(map(math.isnan, values)):
            return self._failed(arguments, _PRINTED_NAN)
        if not values or len(values) != (self._count or len(values)):
            wanted = "a number" if self._count in (None, 1) else f"{self._count} numbers"
            source = f"--metric {self.metric}" if metrics else f"its last line, {output[:200]!r},"
            return self._failed(arguments, f"{source} is not {wanted}")
        self._count, self._any_value = len(values), True
        return values[0] if len(values) == 1 else values

    def why_all_failed(self) -> str | None:
        """The commonest error, if no call has given a value."""
        if self._any_value or not self._causes:
            return None
        ((cause, count),) = self._causes.most_common(1)
        summary = (
            f"all {self._failures:,} calls failed, {count:,} of them like this one {self._examples[cause]}"
        )
        return "; ".join([summary, *programs.line_ending_hints(self._files)])

    def close(self) -> None:
        """End the calls that are still running, and whatever earlier ones left in the background."""
        self._closed = True
        self._groups.close()

    def _run(self, arguments: list[str], metrics: list[Metric]) -> tuple[str, str, int]:
        """The last lines of output and of errors, and the exit status."""
        process = programs.start(self._groups, arguments, self._program, merged=bool(metrics))

        def listen(text: str) -> None:
            for metric in metrics:
                metric.feed(text)

        output, errors, whole = Reader(process.stdout, listen), Reader(process.stderr), False

        def has_value() -> bool:
            return (
                all(metric.values for metric in metrics)
                if metrics
                else bool(numbers_in(output.last_line, self._count))
            )

        try:
            whole = self._wait(process, output, errors, has_value)
            return output.last_line, (output if metrics else errors).last_line, process.returncode
        finally:
            if whole:  # a server that it started, with its output elsewhere, may serve the next call
                self._groups.forget_finished()
            else:
                self._groups.end(process)
                output.abandoned = errors.abandoned = True

    def _wait(
        self, process: subprocess.Popen, output: Reader, errors: Reader, has_value: Callable[[], bool]
    ) -> bool:
        """Until the call is over. False if something in the background still holds its pipes."""
        deadline, exited = time.monotonic() + (self._timeout or math.inf), math.inf
        while output.is_alive() or errors.is_alive():
            (output if output.is_alive() else errors).join(_POLL)
            now = time.monotonic()
            if process.poll() is not None:
                exited = min(exited, now)
            if not (output.is_alive() or errors.is_alive()):
                break
            # A launcher's value may come from the process that it left behind.
            answered = process.returncode or not output.is_alive() or has_value()
            quiet_since_exit = output.heard <= exited + _LATER_SILENCE
            if answered and now - max(exited, output.heard) >= self._silence:
                if quiet_since_exit and not process.returncode:
                    self._silence = _LATER_SILENCE
                return False
            if self._closed:
                return False
            if now >= deadline:
                if not (answered and exited <= now and quiet_since_exit):
                    raise subprocess.TimeoutExpired(process.args, self._timeout or 0)
                if not process.returncode:
                    self._silence = _LATER_SILENCE
                return False
        process.wait(None if deadline == math.inf else max(deadline - time.monotonic(), _POLL))
        return True

    def _failed(self, arguments: list[str], cause: str) -> float:
        with self._lock:
            self._failures += 1
            example = f"({cause}): {words.join(arguments)}"
            if self._failures <= _REPORTED:
                with contextlib.suppress(OSError):  # the terminal has gone, or the log's disk is full
                    print(f"coa: a call failed and counts as NaN {example}", file=sys.stderr)
            if not self._any_value:
                kind = re.sub(r"-?\d*\.\d+(e[+-]?\d+)?|\d{4,}", "", cause)
                self._causes[kind] += 1
                self._examples.setdefault(kind, example)
                patience = _PATIENCE_WITH_NAN if _PRINTED_NAN in self._causes else _PATIENCE
                if self._failures >= (self._max_failures or patience) and (why := self.why_all_failed()):
                    raise ValueError(
                        f"{why}. If it works only in a small part of the box, raise --max-failures"
                    )
        return math.nan


def _with_seed(line: list[str], key: Any) -> list[str]:
    """From 1 to 2³¹ − 1, which any generator takes."""
    from coa_jax.problem import seeds  # it imports JAX, which `coa tune` need not wait for

    return [word.replace("{seed}", str(seeds.parse(key) % (2**31 - 1) + 1)) for word in line]


def ending(status: int, complaint: str) -> str:
    """Why a program failed, with its last line."""
    cause = f"exit status {status}"
    with contextlib.suppress(ValueError):
        cause = f"ended by {signal.Signals(-status).name}"
    return f"{cause}: {complaint[:200]}".rstrip(": ")
