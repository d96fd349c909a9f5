"""The host's polish of one run as ask and tell, for a caller who evaluates between the two."""

import contextlib
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.core.run import Run
from coa_jax.core.score import Measurement, Score
from coa_jax.loops.planning import Setup
from coa_jax.loops.polish import differences, sqp
from coa_jax.loops.polish.incumbent import Incumbent, untouched
from coa_jax.runtime.saving import storage


class Polishing(NamedTuple):
    """In NumPy. `runs` is always the batch of one run from which the polish began."""

    incumbent: Incumbent
    points: np.ndarray  # the next batch, which is empty at the end
    memory: Any  # the SQP and its batch, or the scores that L-BFGS-B has been told

    @classmethod
    def start(cls, setup: Setup, runs: Run) -> "Polishing":
        if runs.scales:
            return cls._of_sqp(*sqp.begin_on_host(setup, jax.tree.map(lambda leaf: leaf[0], runs)))
        log = runs.ledger.score.take(slice(0))
        return cls(untouched(runs.ledger)[0], _replayed(setup, runs, log), log)

    def told(self, setup: Setup, runs: Run, found: Measurement) -> "Polishing":
        if runs.scales:
            polish, batch = self.memory
            return self._of_sqp(*sqp.tell_on_host(setup, polish, batch, found))
        log = jax.tree.map(np.append, self.memory, found.score)
        incumbent = differences.best_of(self.incumbent, self.points, found.score)
        return Polishing(incumbent, _replayed(setup, runs, log), log)

    @classmethod
    def restored(cls, setup: Setup, runs: Run, prefix: str, arrays: storage.Arrays) -> "Polishing":
        """What `storage.pack` stored."""
        like = cls.start(setup, runs)._replace(points=arrays[f"{prefix}/points"])
        if not runs.scales:
            like = like._replace(
                memory=Score(*(arrays.get(f"{prefix}/memory/{name}") for name in Score._fields))
            )
        return storage.unpack(prefix, arrays, like)

    @classmethod
    def _of_sqp(cls, polish: sqp.Polish, batch: Any) -> "Polishing":
        return cls(polish.incumbent, batch.points[batch.mask], (polish, batch))


class _Unanswered(Exception):
    pass


def _replayed(setup: Setup, runs: Run, log: Score) -> np.ndarray:
    """The batch that follows the log. SciPy cannot be paused, so it starts again each time."""
    wanted = np.asarray(runs.ledger.x)[:0]

    def evaluate(points: np.ndarray, _run: int) -> Measurement:
        nonlocal log, wanted
        if len(log.value) < len(points):
            wanted = points
            raise _Unanswered
        known, log = log.take(slice(len(points))), log.take(slice(len(points), None))
        return Measurement(*known)

    with contextlib.suppress(_Unanswered):
        differences.refine_all(evaluate, setup, runs, untouched(runs.ledger))
    return wanted
