"""The driver for objectives that run as ordinary Python."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.core.extension import extend_all
from coa_jax.core.ledger import Ledger
from coa_jax.core.outcome import Outcome
from coa_jax.core.score import Measurement
from coa_jax.loops.driver import Driver
from coa_jax.loops.host.evaluation import Evaluator
from coa_jax.loops.host.search import HostSearch
from coa_jax.loops.host.signs_of_noise import SignsOfNoise
from coa_jax.loops.planning import Setup
from coa_jax.loops.polish import differences, sqp
from coa_jax.loops.polish.incumbent import Incumbent, credit, stack, untouched
from coa_jax.problem.objective import Objective
from coa_jax.runtime.saving import storage
from coa_jax.runtime.status import Status
from coa_jax.runtime.watch import Watch


class _Progress(NamedTuple):
    search: HostSearch
    polished: bool = False
    incumbents: list[Incumbent] | None = None  # of a polish in progress


class _EndOfLog(BaseException):
    pass


class _Replay:
    """A watch that ends a polish at its first fresh evaluation."""

    def tick(self) -> None:
        raise _EndOfLog


class HostDriver(Driver):
    def __init__(self, setup: Setup, objective: Objective, workers: Any, numbers: np.ndarray) -> None:
        self.setup = setup.on_host()
        self._signs = SignsOfNoise(objective)
        self._evaluator = Evaluator(objective, workers, numbers, noisy=setup.plan.noisy is not None)
        try:
            self._first = HostSearch.first(
                setup, setup.phase(polished=False), numbers, bool(objective.constraints)
            )
        except BaseException:
            self.close()
            raise
        self._now = _Progress(self._first)
        # What a polish was told. Replaying it brings the polish back to where it was.
        self._polish_log: list[Measurement] = []

    @property
    def polished(self) -> bool:
        return self._now.polished

    @property
    def seems_noisy(self) -> bool:
        return self._signs.seen

    def search(self, watch: Watch) -> None:
        signs, plan = self._signs, self.setup.plan
        may_be_unflagged = plan.noisy is None and not plan.method.several_objectives
        while not (search := self._now.search).done:
            points, rows, pending = search.points, search.missing, search.pending
            if may_be_unflagged and signs.is_looking:
                with signs.listening():
                    self._evaluator.fill(points, rows, pending, watch.tick, watch.wait)
                signs.compare(points, rows, pending.found.value, len(search.numbers))
            else:
                self._evaluator.fill(points, rows, pending, watch.tick, watch.wait, keys=search.keys)
            self._now = _Progress(search.told(), self.polished)
            if not search.in_first_batch:
                watch.generation()

    def polish(self, watch: Watch) -> None:
        search = self._now.search
        _, runs, _ = search.parts
        unplayed = _joined(self._polish_log) if self._polish_log else Measurement(np.zeros(0))

        def evaluate(points: np.ndarray, run: int) -> Measurement:
            nonlocal unplayed
            if len(unplayed.value) >= (count := len(points)):
                found, unplayed = unplayed.take(slice(count)), unplayed.take(slice(count, None))
            else:
                watch.tick()
                self._polish_log.append(found := self._measure(points, run, watch.wait))
            return found

        incumbents = untouched(runs.ledger)
        self._now = _Progress(search, incumbents=incumbents)
        (sqp if runs.scales else differences).refine_all(evaluate, self.setup, runs, incumbents)
        self._now = _Progress(search.continued(self.setup.plan, self._runs_so_far()), polished=True)

    def evaluate(self, points: np.ndarray, run: int, *keys: np.ndarray) -> Measurement:
        return self._measure(points, run, lambda: None, *keys)

    def infos(self, ledger: Ledger) -> list:
        return self._now.search.pending.infos.of(ledger)

    def close(self) -> None:
        self._evaluator.close()

    def outcome(self, stop: Status) -> Outcome | None:
        runs = self._runs_so_far()
        if runs is None and stop == Status.TIME:  # every call hung
            runs = self._now.search.begun()
        return self.setup.outcome(runs, stop)

    def snapshot(self) -> storage.Arrays:
        search, polished, _ = self._now
        arrays = search.snapshot() | {"polished": np.array(polished)}
        if self._polish_log and not polished:
            arrays |= storage.pack("polish", _joined(self._polish_log))
        return arrays

    def restore(self, arrays: storage.Arrays) -> None:
        polished = bool(arrays.get("polished"))
        search = self._first.restored(self.setup.phase(polished), arrays) if arrays else self._first
        self._now, self._polish_log = _Progress(search, polished), []
        if storage.holds(arrays, "polish"):
            self._polish_log = [Measurement(*(arrays.get(f"polish/{name}") for name in Measurement._fields))]

    def extend(self, arrays: storage.Arrays, earlier: Setup) -> None:
        if not storage.holds(arrays, "runs"):  # the first batch is under way
            self.restore(arrays)
            return
        # The evaluations of an unfinished batch or polish are entered under the budget that asked for them.
        setup, self.setup = self.setup, earlier.on_host()
        self.restore(arrays)
        if self._polish_log:
            with contextlib.suppress(_EndOfLog):
                self.polish(_Replay())  # type: ignore[arg-type]
        runs, self.setup = self._runs_so_far(), setup
        with setup.scope():
            runs = jax.device_get(extend_all(setup.plan, runs))
        self._now, self._polish_log = _Progress(self._now.search.continued(setup.phase(False), runs)), []

    def _measure(
        self, points: np.ndarray, run: int, wait: Callable[[], None], *keys: np.ndarray
    ) -> Measurement:
        pending = self._now.search.pending.blank(len(points))
        self._evaluator.fill(points, np.arange(len(points)), pending, lambda: None, wait, run, *keys)
        return pending.found

    def _runs_so_far(self) -> Any:
        search, _, incumbents = self._now
        if incumbents is None:
            return search.runs_so_far()
        with self.setup.scope():
            return credit(self.setup.plan, search.parts[1], stack(incumbents))


def _joined(batches: list[Measurement]) -> Measurement:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
