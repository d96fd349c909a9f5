"""One run on the host whose caller evaluates each batch: the search, the polish, and the search again."""

from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.core import repair
from coa_jax.core.score import Measurement
from coa_jax.loops.host import turn
from coa_jax.loops.host.infos import Infos
from coa_jax.loops.host.pending import Pending
from coa_jax.loops.host.search import HostSearch
from coa_jax.loops.planning import Setup
from coa_jax.loops.polish.incumbent import credit, stack
from coa_jax.loops.polish.stepwise import Polishing
from coa_jax.runtime.saving import storage


class Dialogue(NamedTuple):
    """Only `pending` changes; `told` gives the next dialogue."""

    search: HostSearch
    pending: Pending  # of the current batch, whether the search or the polish has proposed it
    polishing: Polishing | None = None
    polished: bool = False

    @classmethod
    def first(cls, setup: Setup, constrained: bool) -> "Dialogue":
        search = HostSearch.first(setup, setup.phase(polished=False), np.zeros(1, np.int32), constrained)
        return cls(search, search.pending)

    @property
    def setup(self) -> Setup:
        return self.search.setup

    @property
    def parts(self) -> tuple:
        return self.search.parts

    @property
    def points(self) -> np.ndarray:
        return (self.polishing or self.search).points

    @property
    def wanted(self) -> np.ndarray:
        """For each of the points, whether it counts."""
        return np.ones(len(self.points), bool) if self.polishing else self.search.wanted

    @property
    def missing(self) -> np.ndarray:
        """The rows that still need a score."""
        return np.flatnonzero(self.wanted > self.pending.known)

    @property
    def done(self) -> bool:
        return self.search.done and not self.polishing

    def copy(self) -> "Dialogue":
        pending = self.pending.copy()
        own = self.search.pending.copy() if self.polishing else pending
        own.infos = pending.infos
        return self._replace(search=self.search._replace(pending=own), pending=pending)

    def told(self) -> "Dialogue":
        """After this batch, whose scores must all be known."""
        if self.polishing:
            return self._polish(self.polishing.told(self.setup, self.parts[1], self.pending.found))
        return self._search(self.search.told())

    def runs(self, midway: bool) -> Any:
        """With `midway`, as they would be if the search's batch were cut to the rows already known."""
        if not self.polishing:
            return self.search.runs_so_far() if midway else self.parts[1]
        with self.setup.scope():
            return credit(self.setup.plan, self.parts[1], stack([self.polishing.incumbent]))

    def usual_rows(self) -> int:
        """The rows of a whole generation. Ask before the first `told`."""
        (plan, _, batch), first = self.parts, self.pending.found
        if plan.method.irregular:  # most of its batches are far smaller than the largest
            return len(self.points)
        with self.setup.scope():
            runs = turn.begin.build(plan, self.search.numbers, batch, Measurement(first.value)).shapes
            like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), runs)
            rows, dim = turn.ask.build(plan, like).shapes.points.shape[1:]
        probes = first.violation is not None and not plan.method.reads_constraints and dim <= repair.MOST_DIM
        return rows + dim * probes

    def snapshot(self) -> storage.Arrays:
        arrays = self.search.snapshot() | {"polished": np.array(self.polished)}
        if self.polishing:
            arrays |= storage.pack("polishing", self.polishing)
            arrays |= storage.pack("polishing/pending", (self.pending.found, self.pending.known))
        return arrays

    def restored(self, arrays: storage.Arrays) -> "Dialogue":
        """The dialogue that `snapshot` saved. `self` must be in its first batch."""
        polished = bool(arrays.get("polished"))
        search = self.search.restored(self.setup.phase(polished), arrays)
        now = Dialogue(search, search.pending, polished=polished)
        if not storage.holds(arrays, "polishing"):
            return now
        search.pending.infos = Infos(arrays)  # the paused search has kept only that of its own best point
        now = now._polish(Polishing.restored(self.setup, search.parts[1], "polishing", arrays))
        pending = now.pending
        pending.found, pending.known = storage.unpack(
            "polishing/pending", arrays, (pending.found, pending.known)
        )
        return now

    def _search(self, search: HostSearch) -> "Dialogue":
        now = Dialogue(search, search.pending, polished=self.polished)
        if search.done and self.setup.polish_evals and not self.polished:
            return now._polish(Polishing.start(self.setup, search.parts[1]))
        return now

    def _polish(self, polishing: Polishing) -> "Dialogue":
        now = Dialogue(self.search, self.search.pending.blank(len(polishing.points)), polishing)
        if len(polishing.points):
            return now
        return now._replace(polished=True)._search(self.search.continued(self.setup.plan, now.runs(False)))
