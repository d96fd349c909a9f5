"""The driver for objectives that JAX can trace."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax.compat.errors import is_out_of_memory
from coa_jax.core.extension import extend_all
from coa_jax.core.ledger import Ledger
from coa_jax.core.outcome import Outcome
from coa_jax.core.run import Run
from coa_jax.core.score import Measurement
from coa_jax.loops import footprint
from coa_jax.loops.compiled import cache, deadlock, loop, programs, stages
from coa_jax.loops.compiled.infos import info_program
from coa_jax.loops.compiled.lanes import Lanes
from coa_jax.loops.driver import Driver
from coa_jax.loops.planning import Setup
from coa_jax.loops.polish import differences, gradient, sqp
from coa_jax.loops.polish.incumbent import Incumbent, credit, stack, untouched
from coa_jax.problem.objective import Objective
from coa_jax.problem.tracing import Formula, Traced
from coa_jax.runtime import machine
from coa_jax.runtime.saving import storage
from coa_jax.runtime.status import Status
from coa_jax.runtime.watch import Watch


class _Progress(NamedTuple):
    pieces: list[Run]
    polished: bool = False


class CompiledDriver(Driver):
    """The runs are cut into pieces of one size, and the last piece is filled up with copies of a run."""

    def __init__(self, setup: Setup, objective: Objective, traced: Traced, numbers: np.ndarray) -> None:
        self.setup, self._formula, self._numbers = setup, traced.formula, numbers
        self._lanes = Lanes(deadlock.safe_lanes(machine.lanes()[: len(numbers)], setup, traced), setup)
        self._now = _Progress([])
        self._infos = info_program(objective) if traced.has_info else None
        self._data = self._on_each_device(traced.data)
        self._plans = self._on_each_device(setup.plan)
        try:
            self._size, self._programs = self._fit()
        except BaseException:
            self.close()
            raise

    @property
    def polished(self) -> bool:
        return self._now.polished

    def search(self, watch: Watch) -> None:
        data, compiled = self._data, self._programs
        plans = self._on_each_device(self.setup.phase(self.polished))
        if not self._now.pieces:
            pieces = self._split(self._numbers)
            self._now = _Progress(
                self._lanes.map(lambda at, ids: compiled[at].start(data[at], plans[at], ids), pieces)
            )
            watch.tick()

        def advance(at: Any, runs: Run, steps: Any) -> tuple:
            return programs.advance(compiled[at], data[at], plans[at], runs, steps)

        single = watch.needs_every_generation
        for pieces in self._lanes.rounds(advance, self._now.pieces, watch.deadline, single):
            moved = single and self._spent(pieces) > self._spent(self._now.pieces)
            self._now = self._now._replace(pieces=pieces)
            (watch.generation if moved else watch.tick)()

    def polish(self, watch: Watch) -> None:
        with self.setup.scope():
            data = self._data[self._lanes.devices[0]]
            key = gradient.derivative_key(self._formula, data, self.setup.plan.box.low)
        if self._now.pieces[0].scales:
            incumbents = self._descend(sqp.start_all, partial(sqp.advance_all, bool(key)), (sqp, key), watch)
        elif key:
            incumbents = self._descend(gradient.start_all, gradient.advance_all, key, watch)
        else:
            incumbents = self._descend_without_gradient(watch)
        pairs = list(zip(self._now.pieces, incumbents, strict=True))
        self._now = _Progress(self._lanes.map(lambda at, pair: credit(self._plans[at], *pair), pairs), True)

    def infos(self, ledger: Ledger) -> list:
        with self.setup.scope():
            count = len(ledger.x)  # of this process's runs, or of all
            numbers = self._numbers if count == len(self._numbers) else np.arange(count, dtype=np.int32)
            x = ledger.x.reshape(-1, ledger.x.shape[-1])  # a front has many points for each run
            return self._infos(x, numbers.repeat(len(x) // count)) if self._infos else [None] * len(x)

    def evaluate(self, points: np.ndarray, run: int, *keys: np.ndarray) -> Measurement:
        data = self._formula.data_of(self._data[self._lanes.devices[0]], self._numbers[run])
        with self.setup.scope():
            return loop.scores_of(self._formula, data, points, *keys)

    def outcome(self, stop: Status) -> Outcome | None:
        # Not in the lanes: after Ctrl-C they may still be busy.
        parts = [self.setup.outcome(runs, stop) for runs in self._now.pieces]
        return self._join(parts) if parts else None

    def snapshot(self) -> storage.Arrays:
        pieces, polished = self._now
        return storage.pack("runs", self._join(pieces)) | {"polished": np.array(polished)} if pieces else {}

    def restore(self, arrays: storage.Arrays) -> None:
        self._now = _Progress([])
        if storage.holds(arrays, "runs"):
            like = jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct((len(self._numbers), *leaf.shape[1:]), leaf.dtype),
                self._programs[self._lanes.devices[0]].runs_like,
            )
            self._now = _Progress(
                self._split(storage.unpack("runs", arrays, like)), bool(arrays.get("polished"))
            )

    def extend(self, arrays: storage.Arrays, earlier: Setup) -> None:
        self.restore(arrays)
        with self.setup.scope():
            self._now = _Progress(
                [jax.device_get(extend_all(self.setup.plan, runs)) for runs in self._now.pieces]
            )

    def close(self) -> None:
        self._lanes.close()

    def _on_each_device(self, tree: Any) -> dict:
        with self.setup.scope():
            return {device: jax.device_put(tree, device) for device in set(self._lanes.devices)}

    def _fit(self) -> tuple[int, dict]:
        """A piece size, and each device's programs. Only a compiled program knows its need for memory."""
        devices, count = list(dict.fromkeys(self._lanes.devices)), len(self._numbers)
        cuts = stages.worthwhile_cuts(self._formula, self.setup.plan, count * int(self.setup.plan.budget))
        most = machine.most_runs_per_piece(devices[0], self.setup.batch_elements)
        while True:
            size = machine.piece_size(count, len(self._lanes.devices), most)

            def build(at: Any, size: int) -> programs.Programs:
                return programs.compile_for(at, self._formula, cuts, self._data[at], self.setup, size)

            try:
                built = self._lanes.map(build, [size] * len(devices))
            except jax.errors.JaxRuntimeError as error:
                # An accelerator's compiler refuses a program that cannot fit, and so gives no figure.
                if size == 1 or not is_out_of_memory(error):
                    raise
                most = size // 2
                continue
            most = programs.runs_that_fit(devices[0], built[0], size)
            if most >= size:
                if devices[0].platform == "cpu":
                    footprint.check_fits(built[0].working_bytes, "one generation of one run")
                return size, dict(zip(devices, built, strict=True))

    def _split(self, tree: Any) -> list:
        count = len(self._numbers)
        rows = np.minimum(np.arange(math.ceil(count / self._size) * self._size), count - 1)
        return [
            jax.tree.map(lambda leaf, part=part: leaf[part], tree) for part in rows.reshape(-1, self._size)
        ]

    def _join(self, pieces: list) -> Any:
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(self._numbers)], *pieces)

    def _spent(self, pieces: list[Run]) -> int:
        return int(self._join([runs.ledger.nfev for runs in pieces]).sum())

    def _descend(self, start: Callable, go_on: Callable, key: Hashable, watch: Watch) -> list[Incumbent]:
        go_on = partial(_advance_polish, go_on, self._formula)
        program, allowance = (
            cache.remember(self._formula, key, lambda: jax.jit(go_on)),
            np.int32(self.setup.polish_evals),
        )

        def advance(at: Any, piece: tuple, steps: Any) -> tuple:
            descents, done = program(self._data[at], self._plans[at], allowance, *piece, steps)
            return (piece[0], descents), done

        starts = self._lanes.map(
            lambda at, runs: (runs.number, start(self._plans[at], runs)), self._now.pieces
        )
        incumbents = []
        for pieces in self._lanes.rounds(advance, starts, watch.deadline):
            incumbents = [descents.incumbent for _, descents in pieces]
            watch.tick()
        return incumbents

    def _descend_without_gradient(self, watch: Watch) -> list[Incumbent]:
        runs = self._join(self._now.pieces)

        def evaluate(points: np.ndarray, run: int) -> Measurement:
            watch.tick()
            return self.evaluate(points, run)

        incumbents = untouched(runs.ledger)
        differences.refine_all(evaluate, self.setup, runs, incumbents)
        return self._split(stack(incumbents))


def _advance_polish(
    advance_all: Callable,
    formula: Formula,
    data: list,
    plan: Any,
    allowance: Any,
    numbers: Any,
    descents: Any,
    steps: Any,
) -> tuple:
    if not formula.numbered:
        return advance_all(formula, data, plan, allowance, descents, steps)

    def alone(number: Any, descent: Any) -> tuple:
        batch = jax.tree.map(lambda leaf: leaf[None], descent)
        batch, done = advance_all(formula, formula.data_of(data, number), plan, allowance, batch, steps)
        return jax.tree.map(lambda leaf: leaf[0], batch), done

    descents, done = jax.vmap(alone)(numbers, descents)
    return descents, done.all()
