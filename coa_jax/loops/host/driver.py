"""The driver for objectives that run as ordinary Python."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.core.outcome import Outcome
from coa_jax.core.score import Score
from coa_jax.loops.driver import Driver
from coa_jax.loops.host.evaluation import Evaluator
from coa_jax.loops.host.search import HostSearch, PendingScores
from coa_jax.loops.planning import Setup
from coa_jax.loops.polish import differences
from coa_jax.loops.polish.incumbent import Incumbent, credit, stack, untouched
from coa_jax.problem.objective import Objective
from coa_jax.runtime.saving import storage
from coa_jax.runtime.status import Status
from coa_jax.runtime.watch import Watch


class _Progress(NamedTuple):
    search: HostSearch
    polished: bool = False
    incumbents: list[Incumbent] | None = None  # of a polish in progress


class HostDriver(Driver):
    def __init__(self, setup: Setup, objective: Objective, workers: Any, numbers: np.ndarray) -> None:
        self.setup, self._constrained = setup.on_host(), bool(objective.constraints)
        self._evaluator = Evaluator(objective, workers)
        try:
            self._first = HostSearch.first(setup, setup.phase(polished=False), numbers, self._constrained)
        except BaseException:
            self.close()
            raise
        self._now = _Progress(self._first)
        # The scores that a polish was given. Replaying them brings SciPy back to where it was.
        self._polish_log: list[Score] = []

    @property
    def polished(self) -> bool:
        return self._now.polished

    def search(self, watch: Watch) -> None:
        while not (search := self._now.search).done:
            self._evaluator.fill(search.points, search.missing, search.pending, watch.tick, watch.wait)
            self._now = _Progress(search.told(), self.polished)
            if not search.in_first_batch:
                watch.generation()

    def polish(self, watch: Watch) -> None:
        search = self._now.search
        _, runs, _ = search.parts
        replay = iter(self._polish_log[:])

        def evaluate(points: np.ndarray) -> Score:
            if (scores := next(replay, None)) is None:
                watch.tick()
                self._polish_log.append(scores := self._scores(points, watch.wait))
            return scores

        incumbents = untouched(runs.ledger)
        self._now = _Progress(search, incumbents=incumbents)
        differences.refine_all(evaluate, self.setup, runs, incumbents)
        self._now = _Progress(search.continued(self.setup.plan, self._runs_so_far()), polished=True)

    def evaluate(self, points: np.ndarray) -> Score:
        return self._scores(points, lambda: None)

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
            arrays |= storage.pack(
                "polish", jax.tree.map(lambda *batches: np.stack(batches), *self._polish_log)
            )
        return arrays

    def restore(self, arrays: storage.Arrays) -> None:
        polished = bool(arrays.get("polished"))
        search = self._first.restored(self.setup.phase(polished), arrays) if arrays else self._first
        self._now, self._polish_log = _Progress(search, polished), []
        if storage.holds(arrays, "polish"):
            log = Score(arrays["polish/value"], arrays.get("polish/violation"))
            self._polish_log = [log.take(i) for i in range(len(log.value))]

    def _scores(self, points: np.ndarray, wait: Callable[[], None]) -> Score:
        pending = PendingScores.blank(len(points), self.setup.dtype, self._constrained)
        self._evaluator.fill(points, np.arange(len(points)), pending, lambda: None, wait)
        return pending.scores

    def _runs_so_far(self) -> Any:
        search, _, incumbents = self._now
        if incumbents is None:
            return search.runs_so_far()
        with self.setup.scope():
            return credit(self.setup.plan, search.parts[1], stack(incumbents))
