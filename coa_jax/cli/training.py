"""A training script as an objective that yields its metric."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any, TextIO

from coa_jax import checks
from coa_jax.cli import programs, words
from coa_jax.cli.command import ending
from coa_jax.cli.metrics import Metric
from coa_jax.cli.output import Reader
from coa_jax.cli.parameters import NAME, Parameters
from coa_jax.problem.evaluation import Evaluation
from coa_jax.runtime.processes import ProcessGroups
from coa_jax.runtime.workers import alarm
from coa_jax.tuning.attempt import Failure, trial_number

_POLL = 0.02  # seconds
_SILENCE = 3.0  # seconds after its exit, if something in the background still holds a program's output
_CLEANUP = 5.0  # seconds from SIGTERM to SIGKILL
_PLACE = re.compile(rf"(?<!\$)\{{({NAME})\}}")


class Training:
    """Runs a command line with no shell, with a value in place of each `{name}`. Threads may share one.

    A checkpoint knows it by its public attributes, and refuses another `name`.

    Attributes:
        checksum: Of the program, and of the files that the line names.
    """

    def __init__(
        self, line: str, parameters: Parameters, metrics: list[str], logs: Path, timeout: float | None
    ) -> None:
        self._names = dict.fromkeys([*parameters.space, "trial"])
        self._words = words.split(line, places=list(self._names))
        self._check_places(parameters)
        self._program = programs.locate(self._words[0])
        if sys.platform == "win32":  # it would not find a .bat file by its bare name
            self._words[0] = self._program
        self._files = programs.named_files([self._program, *self._words[1:]])
        self._metrics = [Metric(name).name for name in metrics]
        self.name, self.line, self.checksum = f"--metric {metrics[0]}", line, programs.checksum(self._files)
        self._parameters, self._logs, self._timeout = parameters, logs, timeout
        self._groups = ProcessGroups()

    def arguments(self, number: int, params: dict[str, Any]) -> list[str]:
        texts = {"trial": str(number)} | {name: self._parameters.text(name, params[name]) for name in params}
        return [_PLACE.sub(lambda place: texts.get(place[1], place[0]), word) for word in self._words]

    def log(self, number: int) -> Path:
        return self._logs / f"trial-{number:04}.log"

    def hints(self) -> list[str]:
        return programs.line_ending_hints(self._files)

    def __call__(self, params: dict[str, Any]) -> "_Run":
        arguments = self.arguments(number := trial_number.get(), params)
        self._logs.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as unless_it_starts:
            log = unless_it_starts.enter_context(self.log(number).open("a", encoding="utf-8", newline=""))
            print(f"$ {words.join(arguments)}", file=log, flush=True)
            # Python holds back what it prints to a pipe, and a curve is of use only while it grows.
            environment = {"PYTHONUNBUFFERED": "1"} | dict(os.environ)
            process = programs.start(self._groups, arguments, self._program, merged=True, env=environment)
            unless_it_starts.pop_all()
        return _Run(self._groups, process, log, list(map(Metric, self._metrics)), self._timeout)

    def close(self) -> None:
        self._groups.close()

    def _check_places(self, parameters: Parameters) -> None:
        for word in self._words[1:]:  # elsewhere, braces may be those of awk or of an f-string
            if (place := re.fullmatch(rf"(?:[\w.-]+=)?\{{({NAME})\}}", word)) and place[1] not in self._names:
                unknown = checks.unknown("parameter", place[1], parameters.space)
                raise ValueError(f"the command has {{{place[1]}}}, but no --param gives it ({unknown})")
        used = {name for word in self._words[1:] for name in _PLACE.findall(word)}
        for name in parameters.space:
            if name not in used:
                raise ValueError(
                    f'the command must say where {name} goes, as in "python train.py --{name} {{{name}}}"'
                )


class _Run:
    """The values of the first metric, as they come. The latest of the others are their `info`."""

    def __init__(
        self,
        groups: ProcessGroups,
        process: subprocess.Popen,
        log: TextIO,
        metrics: list[Metric],
        timeout: float | None,
    ) -> None:
        self._groups, self._process, self._log, self._metrics = groups, process, log, metrics
        self._timeout, self._began, self._taken, self._news = timeout, time.monotonic(), 0, threading.Event()
        self._output = Reader(process.stdout, self._listen)

    def __iter__(self) -> "_Run":
        return self

    def __next__(self) -> Evaluation:
        metric, exited = self._metrics[0], None
        while True:
            self._news.clear()
            now, status = time.monotonic(), self._process.poll()
            exited = exited or (None if status is None else now)
            ended = exited and (
                not self._output.is_alive() or now - max(exited, self._output.heard) > _SILENCE
            )
            if metric.doubt:
                raise Failure(metric.doubt)
            if self._timeout and now - self._began > self._timeout and (status is None or not metric.values):
                raise Failure(alarm.too_long(self._timeout))
            if self._taken < len(metric.values):
                self._taken += 1
                return self._evaluation()
            if ended or (exited and self._timeout and now - self._began > self._timeout + _SILENCE):
                break
            self._news.wait(_POLL)
        if status:
            raise Failure(ending(status, self._output.last_line))
        if not metric.values:
            raise Failure(metric.why_missing())
        raise StopIteration(self._evaluation())

    @property
    def is_over(self) -> bool:
        """A program that buffers its output gives all of it as it exits."""
        if self._taken < len(self._metrics[0].values):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(5 * _POLL)
        return self._process.poll() is not None

    def close(self) -> None:
        if self._process.poll() is None and sys.platform != "win32":
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                os.killpg(self._process.pid, signal.SIGTERM)
                self._process.wait(_CLEANUP)
        self._groups.end(self._process)
        self._output.join(1)  # for its last words
        self._output.abandoned = True
        self._output.join(1)
        self._log.close()

    def _listen(self, text: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # a trial is worth more than its log
            print(text, end="", file=self._log, flush=True)
        for metric in reversed(self._metrics):
            metric.feed(text)
        self._news.set()

    def _evaluation(self) -> Evaluation:
        first, *others = self._metrics
        info = {metric.name: metric.values[-1] for metric in others if metric.values}
        return Evaluation(first.values[self._taken - 1], info=info or None)
