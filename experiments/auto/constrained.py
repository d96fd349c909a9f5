"""The G problems as plain Python, as given and with each constraint multiplied by a random factor.

An evaluation is one point, at which the objective and all constraints are computed. Contenders see the
multiplied constraints, and their answers are judged on those of the problem.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from experiments.auto import g_problems
from experiments.auto.g_problems import PROBLEMS, SOLVED, Problem
from experiments.runner import Case, Outcome, Suite, one_by_one, table_of

BUDGET, RUNS, SCALED = 20_000, 10, "-scaled"

Evaluate = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]


def problem_of(case: Case) -> Problem:
    return PROBLEMS[case.problem.removesuffix(SCALED)]


def factors(case: Case) -> list[np.ndarray]:
    """Of the inequalities and of the equalities. Each run has its own, the same for all contenders."""
    counts = g_problems.constraint_counts(problem_of(case))
    if not case.problem.endswith(SCALED):
        return [np.ones(count) for count in counts]
    rng = np.random.default_rng([case.run, *case.problem.encode()])
    return [10 ** rng.uniform(-3, 6, count) for count in counts]


def evaluator(case: Case, count: Callable[[], Any] = lambda: None) -> Evaluate:
    """Objective and constraints are asked for in separate calls, so recent points are remembered."""
    formula, (of_g, of_h) = problem_of(case).formula, factors(case)

    @functools.lru_cache(maxsize=1024)
    def at(*x: float) -> tuple[float, np.ndarray, np.ndarray]:
        count()
        f, g, h = formula(*x)
        return f, of_g * g, of_h * h

    return lambda x: at(*x.tolist())


def ours(method: str, case: Case) -> Outcome:
    import coa_jax as coa

    problem, evaluate = problem_of(case), evaluator(case)
    kinds = [lambda x: evaluate(x)[1], optimize.NonlinearConstraint(lambda x: evaluate(x)[2], 0, 0)]
    result = coa.minimize(
        lambda x: evaluate(x)[0],
        problem.bounds,
        method=method,
        max_evals=case.budget,
        seed=case.run,
        constraints=g_problems.present(problem, kinds),
        target=problem.best + 0.9 * SOLVED * abs(problem.best),
        jit=False,
    )
    return Outcome(g_problems.relative_error(problem, result.x), result.nfev)


def slsqp(case: Case) -> Outcome:
    """From random starts, at its defaults: tighter tolerances and more iterations solve no more.

    Its answer is whichever end point the judge likes best, which favours it.
    """
    problem, rng = problem_of(case), np.random.default_rng(case.run)
    low, high = np.transpose(problem.bounds)
    error, evals = np.inf, 0

    def count() -> None:
        nonlocal evals
        if evals == case.budget:
            raise TimeoutError
        evals += 1

    evaluate = evaluator(case, count)

    def inside(x: np.ndarray) -> np.ndarray:
        return np.clip(x, low, high)  # SLSQP may overstep by a rounding error

    kinds = [
        {"type": "ineq", "fun": lambda x: -evaluate(inside(x))[1]},
        {"type": "eq", "fun": lambda x: evaluate(inside(x))[2]},
    ]
    constraints = g_problems.present(problem, kinds)
    with contextlib.suppress(TimeoutError), warnings.catch_warnings(action="ignore"):
        while error > SOLVED:
            end = optimize.minimize(
                lambda x: evaluate(inside(x))[0],
                rng.uniform(low, high),
                method="SLSQP",
                bounds=problem.bounds,
                constraints=constraints,
            )
            error = min(error, g_problems.relative_error(problem, inside(end.x)))
    return Outcome(error, evals)


SUITE = Suite(
    table_of("constrained"),
    [
        Case(name + variant, len(problem.bounds), BUDGET, run)
        for variant in ("", SCALED)
        for name, problem in PROBLEMS.items()
        for run in range(1, RUNS + 1)
    ],
    {"slsqp": one_by_one("scipy", slsqp)}
    | {name: one_by_one("coa-jax", functools.partial(ours, name)) for name in ("coa", "coa-plus", "auto")},
)
