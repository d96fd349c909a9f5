"""The functions of COCO's suites, and runs on them that a study's `Meter` counts."""

import contextlib
import functools
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coa_jax.study.rivals import Meter, Rival
from experiments.runner import Case, Contender, Outcome, one_by_one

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


def function(suite: str, case: Case) -> Function:
    fun = problem(suite, int(case.problem[1:]), case)
    optimum = fun(best_point(fun))
    if not fun.final_target_hit:
        raise ValueError(f"COCO does not confirm the optimum of {fun.id}")
    bounds = np.column_stack([fun.lower_bounds, fun.upper_bounds])
    return Function(fun, optimum, bounds, np.arange(case.dim) < fun.number_of_integer_variables)


class Recording(NamedTuple):
    meter: Meter
    optimum: float

    def outcome(self, budget: int) -> Outcome:
        """Within so many evaluations, and up to the one that solved the function."""
        steps = self.meter.steps
        solved = steps.nfev[steps.values - self.optimum <= SOLVED]
        evals = min(budget, steps.spent, *solved)
        return Outcome(steps.best_by(evals) - self.optimum, evals)


def record(optimise: Callable, function: Function, budget: int, seed: int) -> Recording:
    """`optimise` is a plain function, as in a study. If any variable is whole, it also gets `whole`."""

    def rows(points: np.ndarray) -> np.ndarray:
        return np.array([function.fun(x) for x in points])

    # Unlike in a study, a point outside the box is evaluated where it is.
    meter = Meter(rows, [(-np.inf, np.inf)] * len(function.bounds), budget, function.optimum + SOLVED)
    settings = {"whole": function.whole} if function.whole.any() else {}
    Rival(optimise, settings).run(meter, function.bounds, budget, seed)
    return Recording(meter, function.optimum)


def seed_of(case: Case) -> int:
    """Numbered functions do not share their draws."""
    return 100 * case.run + (int(case.problem[1:]) if case.problem[1:].isdigit() else 0)


def contender(load: Callable[[Case], Function], library: str, optimise: Callable) -> Contender:
    return one_by_one(
        library, lambda case: record(optimise, load(case), case.budget, seed_of(case)).outcome(case.budget)
    )
