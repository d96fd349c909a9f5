"""Each optimiser of the quality benchmark, run from its own library.

An entrant takes a case and the function numbers that are still missing, and yields each number with
the final errors of its runs.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import coa_jax as coa
from experiments.cec_runs import final_errors, final_errors_by_one_program

RUNS = 15
CEC_NUMBERS = (1, *range(3, 31))
BBOB_NUMBERS = tuple(range(1, 25))
SOLVED = 1e-8  # both suites count a smaller error as none


class Case(NamedTuple):
    suite: str
    dim: int
    evals_per_dim: int

    @property
    def budget(self) -> int:
        return self.dim * self.evals_per_dim

    @property
    def numbers(self) -> tuple[int, ...]:
        return CEC_NUMBERS if self.suite == "cec2017" else BBOB_NUMBERS


Errors = Iterator[tuple[int, list[float]]]
Entrant = Callable[[Case, list[int]], Errors]


class Problem:
    """A function of many points that remembers the least error within the budget."""

    def __init__(self, case: Case, number: int, run: int) -> None:
        if case.suite == "cec2017":
            import minionpy

            self._fun, self._optimum = minionpy.CEC2017Functions(number, case.dim), 100.0 * number
        else:
            import ioh

            self._fun = ioh.get_problem(number, instance=run + 1, dimension=case.dim)
            self._optimum = self._fun.optimum.y
        self.limit = 100.0 if case.suite == "cec2017" else 5.0
        self.bounds = [(-self.limit, self.limit)] * case.dim
        self.left, self.error = case.budget, np.inf

    def __call__(self, points: Any) -> np.ndarray:
        errors = np.subtract(self._fun(np.asarray(points).tolist()), self._optimum)
        self.error = min(self.error, errors[: self.left].min(initial=np.inf))
        self.left = max(self.left - len(errors), 0)
        return errors + self._optimum

    def finished(self, *_: Any, **__: Any) -> bool:
        return self.left == 0 or self.error < SOLVED


def _run_by_run(search: Callable[[Problem, int], Any], case: Case, numbers: list[int]) -> Errors:
    for number in numbers:
        problems = [Problem(case, number, run) for run in range(RUNS)]
        for run, problem in enumerate(problems):
            search(problem, run + 1)
        yield number, [problem.error for problem in problems]


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """minionpy prints from C++."""
    sys.stdout.flush()
    terminal, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        os.dup2(terminal, 1)
        os.close(terminal)
        os.close(nowhere)


def minion(algorithm: str, members_per_dim: int = 0) -> Entrant:
    """minionpy's own benchmark driver, which stays in C++. 0 members means its default."""

    def entrant(case: Case, numbers: list[int]) -> Errors:
        import minionpy

        with _silence():
            table = minionpy.run_benchmark(
                "cec",
                RUNS,
                case.dim,
                algorithm,
                members_per_dim * case.dim,
                2017,
                case.budget,
                dump_results=False,
            )
        for number in numbers:
            yield number, [row[number - 1] - 100.0 * number for row in table.results]

    return entrant


def scipy_de(members_per_dim: int) -> Entrant:
    def search(problem: Problem, seed: int) -> None:
        from scipy.optimize import differential_evolution

        differential_evolution(
            lambda columns: problem(columns.T),
            problem.bounds,
            popsize=members_per_dim,
            maxiter=problem.left,
            tol=0,
            polish=False,
            rng=seed,
            vectorized=True,
            updating="deferred",
            callback=lambda intermediate_result: problem.finished(),
        )

    return functools.partial(_run_by_run, search)


def restarted_cma(bipop: bool) -> Entrant:
    """Hansen's settings for BBOB: start in the inner 80% of the box, with a step of a fifth of its width."""

    def search(problem: Problem, seed: int) -> None:
        import cma

        rng, limit = np.random.default_rng(seed), problem.limit
        options = {
            "bounds": [-limit, limit],
            "seed": seed,
            "verbose": -9,
            "termination_callback": problem.finished,
        }
        cma.fmin2(
            None,
            lambda: rng.uniform(-0.8 * limit, 0.8 * limit, len(problem.bounds)),
            0.4 * limit,
            options,
            restarts=9,
            bipop=bipop,
            parallel_objective=lambda points: problem(points).tolist(),
        )

    return functools.partial(_run_by_run, search)


def ours(name: str, **settings: Any) -> Entrant:
    def entrant(case: Case, numbers: list[int]) -> Errors:
        options = {"method": coa.METHODS[name](**settings), "max_evals": case.budget}

        def ask_and_tell(problem: Problem, seed: int) -> None:
            optimizer = coa.Optimizer(problem.bounds, seed=seed, **options)
            while not problem.finished():
                optimizer.tell(problem(optimizer.ask()))

        if case.suite == "bbob":
            yield from _run_by_run(ask_and_tell, case, numbers)
            return
        errors = final_errors_by_one_program if name == "auto" else final_errors
        for number in numbers:
            yield number, errors(options["method"], number, case.dim, case.budget, RUNS).tolist()

    return entrant
