"""What the compiled loop and the host loop have in common."""

import abc

import numpy as np

from coa_jax.core.ledger import Ledger
from coa_jax.core.outcome import Outcome
from coa_jax.core.score import Measurement
from coa_jax.loops.planning import Setup
from coa_jax.runtime.saving.storage import Arrays
from coa_jax.runtime.status import Status
from coa_jax.runtime.watch import Watch


class Driver(abc.ABC):
    """Carries a batch of runs from the start, or from a snapshot, to the end.

    Ctrl-C can arrive between any two statements, so a driver moves from one whole state to the next
    by a single assignment.
    """

    setup: Setup

    def run(self, watch: Watch) -> Status:
        if self.setup.polish_evals and not self.polished:
            self.search(watch)
            self.polish(watch)
        # After polishing, this spends what the polish left.
        self.search(watch)
        return Status.BUDGET

    @property
    @abc.abstractmethod
    def polished(self) -> bool: ...

    @property
    def seems_noisy(self) -> bool:
        """Whether the calls so far have given that away."""
        return False

    @abc.abstractmethod
    def search(self, watch: Watch) -> None:
        """Advance until every run is done, or has only the share for polishing left."""

    @abc.abstractmethod
    def polish(self, watch: Watch) -> None: ...

    @abc.abstractmethod
    def evaluate(self, points: np.ndarray, run: int, *keys: np.ndarray) -> Measurement:
        """Of decoded points, in NumPy, for one of this driver's runs. No ledger counts them."""

    @abc.abstractmethod
    def infos(self, ledger: Ledger) -> list:
        """For each run, the `info` of its best point, or None. With fronts, one for each of their rows."""

    @abc.abstractmethod
    def close(self) -> None: ...

    @abc.abstractmethod
    def outcome(self, stop: Status) -> Outcome | None:
        """The runs as they stand, in NumPy, or None before the first evaluation."""

    @abc.abstractmethod
    def snapshot(self) -> Arrays: ...

    @abc.abstractmethod
    def restore(self, arrays: Arrays) -> None:
        """Go to a snapshot, or with an empty one back to the start."""

    @abc.abstractmethod
    def extend(self, arrays: Arrays, earlier: Setup) -> None:
        """Go to a snapshot that was taken under a smaller budget. A polish is then due again."""
