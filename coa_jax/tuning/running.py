"""The two loops of `tune`: generation by generation, or each worker at its own pace."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import partial

from coa_jax.runtime.status import Status
from coa_jax.runtime.watch import Watch
from coa_jax.tuning.attempt import Order, TrialResult
from coa_jax.tuning.evaluators import Calls, Deliver
from coa_jax.tuning.planner import Planner
from coa_jax.tuning.vmapped import Vmapped

_PATIENCE = 12  # trials that may fail before the first value


@dataclass(frozen=True)
class Loop:
    planner: Planner
    evaluator: Calls | Vmapped
    size: int  # the trials that are under way together
    starts: int  # the user's own settings, which may all fail
    asynchronous: bool

    def run(self, watch: Watch) -> Status:
        log = self.planner.log
        (self._each_at_its_own_pace if self.asynchronous else self._in_generations)(watch)
        if log.own and log.only_failures and (self._is_hopeless() or len(log.own) == len(log.results)):
            raise RuntimeError(self._why_all_failed())
        return Status.STALL if self.planner.affordable() >= 1 else Status.BUDGET

    def _in_generations(self, watch: Watch) -> None:
        planner, log = self.planner, self.planner.log
        while log.waiting or (count := min(self.size, planner.affordable())) >= 1:
            numbers = log.waiting or planner.propose(int(count))
            if not numbers or planner.steps_left < len(numbers):
                break
            # Only earlier generations prune, so the order in which trials end changes nothing.
            orders = planner.orders(numbers, planner.steps_left, before=log.generation)
            for part in [[order] for order in orders] if self._is_here else [orders]:
                self._run(part, watch)
            if self._is_hopeless():
                break
            watch.generation()

    def _each_at_its_own_pace(self, watch: Watch) -> None:
        planner, log = self.planner, self.planner.log
        orders: list[Order] = []
        shares: dict[int, float] = {}  # of the steps, for each trial under way

        def hand_out() -> None:
            reserved = sum(share for share in shares.values() if share < math.inf)
            room, steps = self.size - len(shares), planner.steps_left - reserved
            left_over = [number for number in log.waiting if number not in shares][
                : int(max(min(room, steps), 0))
            ]
            count = 0 if left_over or self._is_hopeless() else min(room, planner.affordable(reserved))
            numbers = left_over or (planner.propose(int(count)) if count >= 1 else [])
            for order in planner.orders(numbers, steps) if numbers else ():
                shares[order.number] = order.max_steps
                orders.append(order)
            if left_over:
                hand_out()

        def deliver(number: int, result: TrialResult) -> None:
            del shares[number]
            self._record(number, result, watch)
            watch.generation()
            if not self._is_here:
                hand_out()

        hand_out()
        while shares:
            self._run(orders, watch, deliver)
            orders.clear()
            hand_out()

    @property
    def _is_here(self) -> bool:
        return isinstance(self.evaluator, Calls) and self.evaluator.is_here

    def _run(self, orders: list[Order], watch: Watch, deliver: Deliver | None = None) -> None:
        """A crash in this process leaves no word of its trial, so the checkpoint is told beforehand."""
        starts, risked = self.planner.log.starts, orders[0].number if self._is_here else None
        try:
            if risked is not None:
                starts[risked] = starts.get(risked, 0) + 1
                watch.save_before_risk()
            self.evaluator.run(orders, deliver or partial(self._record, watch=watch), watch.wait)
        finally:
            if risked is not None:
                del starts[risked]

    def _record(self, number: int, result: TrialResult, watch: Watch) -> None:
        log = self.planner.log
        log.results[number] = result
        if result.is_misreturn and log.only_failures:
            raise RuntimeError(self._why_all_failed())
        if isinstance(self.evaluator, Calls) and not self._is_here:
            watch.save_before_risk()  # so that a kill loses only the trials in progress
        watch.tick()

    def _is_hopeless(self) -> bool:
        log = self.planner.log
        return log.only_failures and len(log.own) >= max(_PATIENCE, self.starts + 1)

    def _why_all_failed(self) -> str:
        trials = [trial for trial in self.planner.log.trials() if not trial.known]
        error, count = Counter(trial.error for trial in trials).most_common(1)[0]
        example = next(trial for trial in trials if trial.error == error)
        summary = (
            f"all of the first {len(trials)} trials failed, {count} of them as trial {example.number} did,"
        )
        if len(trials) == 1:
            summary = f"trial {example.number} failed,"
        message = f"{summary} with {example.params}:\n\n{example.traceback or error}"
        misreturn = self.planner.log.results[example.number].is_misreturn
        if isinstance(self.evaluator, Vmapped) and example.traceback and not misreturn:
            message += (
                "\nWith jit=True each Float and Int is traced. A shape or a Python `if` needs a Choice."
            )
        return message
