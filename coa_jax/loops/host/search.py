"""Ask and tell on the host: the compiled loop's own functions, with the evaluation left to the caller."""

from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.compat.forks import refuse_inherited_backend
from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Measurement
from coa_jax.loops.host import turn
from coa_jax.loops.host.packing import Packing
from coa_jax.loops.host.pending import Pending
from coa_jax.loops.planning import Setup, first_batches
from coa_jax.methods.protocol import Batch
from coa_jax.runtime.compiling.builds import trace_settings
from coa_jax.runtime.saving import storage


class _Turn(NamedTuple):
    """The compiled turn, and where in a frame's words it has what each generation needs."""

    program: Any
    packing: Packing
    spans: list[slice]  # of the measurements, the points and `wanted`
    x64: bool

    @classmethod
    def of(cls, packing: Packing, x64: bool) -> "_Turn":
        with jax.enable_x64(x64):
            program = turn.build(packing, trace_settings()).compiled
        return cls(program, packing, packing.spans(len(jax.tree.leaves(packing.like[:3]))), x64)

    def __reduce__(self) -> tuple:
        """An `Optimizer` may be copied or pickled, which a compiled program cannot."""
        return _Turn.of, (self.packing, self.x64)


class HostSearch(NamedTuple):
    """A batch of runs with their next points. Only `pending` changes; `told` gives the next search."""

    setup: Setup
    numbers: np.ndarray
    turn: _Turn | None  # None during the first batch
    state: Any  # a packed frame; during the first batch, what `parts` gives
    points: np.ndarray  # all runs' rows in one matrix, as the objective receives them
    wanted: np.ndarray  # the rows that count
    pending: Pending

    @classmethod
    def first(cls, setup: Setup, plan: Plan, numbers: np.ndarray, constrained: bool) -> "HostSearch":
        setup = setup.on_host()
        with setup.scope():
            first = first_batches.build(plan, numbers)
            first.start()
            # One column stands for as many objectives as the first calls will show.
            width = (getattr(plan.method, "objectives", None) or 1,) * plan.method.several_objectives
            pending = Pending.first((first.shapes.mask.size, *width), setup.dtype, constrained)
            if not constrained and width != (1,):  # they also show how many constraints there are
                _compile_side_by_side(setup, plan, numbers, pending.found)
            batch = jax.device_get(first_batches(plan, numbers))
        return cls._holding(setup, numbers, (plan, None, batch), pending)

    @classmethod
    def _holding(cls, setup: Setup, numbers: np.ndarray, parts: tuple, pending: Pending) -> "HostSearch":
        plan, runs, batch = parts
        with setup.scope():
            points, wanted = turn.points_of(plan, batch), np.asarray(batch.mask).ravel()
            if runs is None:
                return cls(setup, numbers, None, parts, points, wanted, pending)
            frame = turn.Frame(pending.found, points, wanted, *parts)
            packing = Packing.of(frame)
            return cls(
                setup, numbers, _Turn.of(packing, setup.x64), packing.pack(frame), points, wanted, pending
            )

    @property
    def parts(self) -> tuple[Plan, Any, Batch]:
        """The plan, the runs and the batch."""
        return self.state if self.turn is None else self.turn.packing.unpack(self.state)[3:]

    @property
    def in_first_batch(self) -> bool:
        return self.turn is None

    @property
    def keys(self) -> np.ndarray | None:
        """For a keyed objective, two words for each of the points."""
        if self.setup.plan.keyed is None:
            return None
        plan, runs, batch = self.parts
        with self.setup.scope():
            if runs is None:
                return np.asarray(turn.first_keys(plan, self.numbers, batch))
            return np.asarray(turn.later_keys(plan, runs, batch))

    @property
    def missing(self) -> np.ndarray:
        """The rows that still need a score."""
        return (self.wanted > self.pending.known).nonzero()[0]

    @property
    def done(self) -> bool:
        return not np.count_nonzero(self.wanted)

    def told(self) -> "HostSearch":
        """The search after this batch, whose scores must all be known."""
        if self.turn is None:
            with self.setup.scope():
                _compile_side_by_side(self.setup, self.parts[0], self.numbers, self.pending.found)
            return self.continued(self.parts[0], self.begun())
        program, _, (*found_spans, points_span, wanted_span), x64 = self.turn
        words, value = self.state.copy(), self.pending.found.value
        for span, field in zip(found_spans, self.pending.found, strict=False):
            words[span] = field.ravel().view(words.dtype)
        with jax.enable_x64(x64):
            words = np.asarray(program(words))
        points = words[points_span].view(value.dtype).reshape(len(value), -1)
        pending = self.pending.blank(len(value))
        search = HostSearch(
            self.setup, self.numbers, self.turn, words, points, words[wanted_span] != 0, pending
        )
        if pending.infos:
            pending.infos.keep(search.parts[1].ledger)
        return search

    def continued(self, plan: Plan, runs: Run) -> "HostSearch":
        """The search from other runs or under another plan."""
        # Telling an empty batch changes nothing, so one program serves for every ask.
        with self.setup.scope():
            like = turn.frame_like(plan, runs)
        found, empty = jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), (like.found, like.batch))
        pending = Pending(found, empty.mask.ravel(), self.pending.infos, simulated=self.pending.simulated)
        return self._holding(self.setup, self.numbers, (plan, runs, empty), pending).told()

    def runs_so_far(self) -> Any:
        """The runs as they would be if the batch were cut to the rows already known."""
        if not self.pending.known.any():
            return self.parts[1]
        if self.in_first_batch:
            return self.begun()
        return self._holding(self.setup, self.numbers, self._known_parts(), self.pending).told().parts[1]

    def begun(self) -> Run:
        """The runs after the known rows of their first batch, if any."""
        refuse_inherited_backend()  # an Optimizer may have been made before a fork
        plan, _, batch = self._known_parts()
        with self.setup.scope():
            return jax.device_get(turn.begin(plan, self.numbers, batch, self.pending.found))

    def _known_parts(self) -> tuple[Plan, Any, Batch]:
        plan, runs, batch = self.parts
        known: Any = self.pending.known.reshape(batch.mask.shape).copy()
        return plan, runs, batch._replace(mask=known)

    def snapshot(self) -> storage.Arrays:
        _, runs, batch = self.parts
        return storage.pack("runs", runs) | storage.pack("batch", batch) | self.pending.snapshot()

    def restored(self, plan: Plan, arrays: storage.Arrays) -> "HostSearch":
        """The search that `snapshot` saved. `self` must be in its first batch."""
        _, runs, like = self.parts
        if storage.holds(arrays, "runs"):
            with self.setup.scope():
                found = _stored_like(arrays, like.mask.size, self.setup.dtype)
                runs = storage.unpack(
                    "runs", arrays, turn.begin.build(plan, self.numbers, like, found).shapes
                )
                like = turn.ask.build(plan, runs).shapes
            if not storage.holds(arrays, "batch"):  # saved by the compiled loop
                return self.continued(plan, runs)
        parts = (plan, runs, storage.unpack("batch", arrays, like))
        restored = self._holding(
            self.setup, self.numbers, parts, Pending.restored(arrays, like.mask.size, runs is None)
        )
        if restored.done and runs is not None:  # perhaps by a stopping rule that has since changed
            return restored.continued(plan, runs)
        return restored


def _stored_like(arrays: storage.Arrays, rows: int, dtype: np.dtype) -> Measurement:
    """The shapes of a batch's measurements, in the search that is stored."""
    value = jax.ShapeDtypeStruct((rows,), dtype)
    scales = (arrays.get(f"runs/scales/{name}") for name in Measurement._fields[2:])
    tables = (
        each if each is None else jax.ShapeDtypeStruct((rows, each.shape[-1]), dtype) for each in scales
    )
    values = jax.ShapeDtypeStruct((rows, *np.shape(arrays.get("runs/ledger/score/value", 0))[2:]), dtype)
    return Measurement(values, value if "runs/ledger/score/violation" in arrays else None, *tables)


def _compile_side_by_side(setup: Setup, plan: Plan, numbers: np.ndarray, found: Measurement) -> None:
    """Begin on all programs of a search. Each gives the shapes for the next, before it is compiled."""

    def on_host(shapes: Any) -> Any:  # what comes back from NumPy is never weakly typed
        return jax.tree.map(lambda like: jax.ShapeDtypeStruct(like.shape, like.dtype), shapes)

    begin = turn.begin.build(plan, numbers, on_host(first_batches.build(plan, numbers).shapes), found)
    begin.start()
    runs = on_host(begin.shapes)
    turn.build(Packing.of(turn.frame_like(plan, runs)), trace_settings()).start()
    setup.prepare_outcome(runs)
