"""The functions of COCO's suites, with a count of evaluations that does not rely on the contender."""

import contextlib
import functools
import tempfile
from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from experiments.auto.runs import Case, Contender, Outcome, Outcomes, one_by_one

TARGETS = np.logspace(2, -8, 51)  # BBOB's own
SOLVED = 1e-8


class Function(NamedTuple):
    fun: Callable[[np.ndarray], float]
    optimum: float
    bounds: np.ndarray  # (D, 2)
    whole: np.ndarray  # a flag for each variable


def cases(
    instances: dict[int, int], evals_per_dim: tuple[int, ...], numbers: range = range(1, 25)
) -> list[Case]:
    """`instances` has their number for each dimension. A job that is cut short has whole instances."""
    return [
        Case(f"F{number}", dim, dim * evals, instance)
        for dim, count in instances.items()
        for instance in range(1, count + 1)
        for number in numbers
        for evals in evals_per_dim
    ]


def bbob(case: Case) -> Function:
    import cocoex

    fun = cocoex.BareProblem("bbob", int(case.problem[1:]), case.dim, case.run)
    return Function(fun, fun.best_value(), np.tile([-5.0, 5.0], (case.dim, 1)), np.zeros(case.dim, bool))


@functools.cache  # a problem must not outlive its suite
def _suite(name: str) -> Any:
    import cocoex

    return cocoex.Suite(name, "", "")


def problem(suite: str, number: int, case: Case) -> Any:
    return _suite(suite).get_problem_by_function_dimension_instance(number, case.dim, case.run)


def best_point(fun: Any) -> np.ndarray:
    """COCO gives it away only as a file in the working directory."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        fun._best_parameter("print")
        return np.loadtxt("._bbob_problem_best_parameter.txt")


def _from_suite(suite: str, case: Case) -> Function:
    fun = problem(suite, int(case.problem[1:]), case)
    optimum = fun(best_point(fun))
    if not fun.final_target_hit:
        raise ValueError(f"COCO does not confirm the optimum of {fun.id}")
    bounds = np.column_stack([fun.lower_bounds, fun.upper_bounds])
    return Function(fun, optimum, bounds, np.arange(case.dim) < fun.number_of_integer_variables)


mixint = functools.partial(_from_suite, "bbob-mixint")
largescale = functools.partial(_from_suite, "bbob-largescale")


class Finished(Exception):
    """The budget is spent, or the function is solved."""


class Recorder:
    """A function that notes each improvement, and raises `Finished` instead of going on for too long."""

    def __init__(self, function: Function, budget: int) -> None:
        self._fun, self._optimum = function.fun, function.optimum
        self.bounds, self.whole, self.budget = function.bounds, function.whole, budget
        self.evals, self._improvements = 0, [Outcome(np.inf, 0)]

    def __call__(self, x: np.ndarray) -> float:
        least = self._improvements[-1].error
        if self.evals == self.budget or least <= SOLVED:
            raise Finished
        value = float(self._fun(x))
        self.evals += 1
        if value - self._optimum < least:
            self._improvements.append(Outcome(value - self._optimum, self.evals))
        return value

    def outcome(self, budget: int) -> Outcome:
        error = min(each.error for each in self._improvements if each.evals <= budget)
        return Outcome(error, min(self.evals, budget))


Load = Callable[[Case], Function]
Search = Callable[[Recorder, int], Any]  # given a seed; it need never return


def record(search: Search, function: Function, budget: int, seed: int) -> Recorder:
    recorder = Recorder(function, budget)
    with contextlib.suppress(Finished):
        search(recorder, seed)
    return recorder


def seed_of(case: Case) -> int:
    """Numbered functions do not share their draws."""
    return 100 * case.run + (int(case.problem[1:]) if case.problem[1:].isdigit() else 0)


def budgeted(library: str, search: Search, load: Load) -> Contender:
    """For a search that plans by its budget, and so needs a run for each."""
    return one_by_one(
        library, lambda case: record(search, load(case), case.budget, seed_of(case)).outcome(case.budget)
    )


def anytime(library: str, search: Search, load: Load) -> Contender:
    """For a search that is blind to its budget, so that the longest run gives the shorter ones."""

    def run(missing: list[Case]) -> Outcomes:
        for shared, group in groupby(missing, lambda case: case._replace(budget=0)):
            budgets = [case.budget for case in group]
            recorder = record(search, load(shared), max(budgets), seed_of(shared))
            yield from ((shared._replace(budget=budget), recorder.outcome(budget)) for budget in budgets)

    return Contender(library, run)
