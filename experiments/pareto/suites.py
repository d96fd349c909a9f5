"""The suites of the benchmark of `pareto`, and the contenders on each."""

import functools
import importlib
from collections.abc import Callable

import numpy as np

from experiments import store
from experiments.pareto import problems
from experiments.pareto.problems import Problem
from experiments.runner import Case, Contender, Key, Outcome, Row, Suite, one_by_one

BUDGETS = (2000, 25_000)
PEERS = {"nsga2": "nsga2.NSGA2", "sms-emoa": "sms.SMSEMOA", "gde3": "gde3.GDE3", "nsga3": "nsga3.NSGA3"}
SMALL_POPULATION = 40  # a peer is also run with this one where the budget is small, and the better counts


def ours(problem: Problem, case: Case) -> tuple[np.ndarray, int]:
    import coa_jax as coa

    def fun(rows: np.ndarray) -> object:
        values, constraints = problem.evaluate(rows)
        return coa.Evaluation(values, constraints) if problem.constraints else values

    result = coa.pareto(fun, problem.bounds, max_evals=case.budget, seed=case.run, batched=True, jit=False)
    return result.x, result.nfev


def peer(name: str, members: int, problem: Problem, case: Case) -> tuple[np.ndarray, int]:
    """With pymoo's default operators."""
    from pymoo.core.problem import Problem as Base
    from pymoo.optimize import minimize
    from pymoo.util.ref_dirs import get_reference_directions

    class Wrapped(Base):
        def _evaluate(self, rows: np.ndarray, out: dict, *_: object, **__: object) -> None:
            out["F"], out["G"] = problem.evaluate(rows)

    (low, high), count = problem.bounds.T, len(problem.ideal)
    module, cls = PEERS[name].split(".")
    settings: dict = {"pop_size": members}
    if name == "nsga3":
        settings["ref_dirs"] = _directions(get_reference_directions, count, members)
    algorithm = getattr(importlib.import_module(f"pymoo.algorithms.moo.{module}"), cls)(**settings)
    wrapped = Wrapped(n_var=len(low), n_obj=count, n_ieq_constr=problem.constraints, xl=low, xu=high)
    result = minimize(wrapped, algorithm, ("n_eval", case.budget), seed=case.run)
    return result.pop.get("X"), result.algorithm.evaluator.n_eval


@functools.cache
def _directions(make: Callable, objectives: int, members: int) -> np.ndarray:
    return make("energy", objectives, members, seed=1)


def _contender(library: str, search: Callable[[Problem, Case], tuple[np.ndarray, int]]) -> Contender:
    def run(case: Case) -> Outcome:
        problem = problems.load(case)
        x, evals = search(problem, case)
        return Outcome(problems.error(case, problem, x), evals)

    return one_by_one(library, run)


def _at_its_best(name: str) -> Contender:
    def search(problem: Problem, case: Case) -> tuple[np.ndarray, int]:
        sizes = (100, SMALL_POPULATION) if case.budget <= BUDGETS[0] else (100,)
        answers = [peer(name, members, problem, case) for members in sizes]
        return min(answers, key=lambda answer: problems.error(case, problem, answer[0]))

    return _contender("pymoo", search)


def _scalable(names: list[str], counts: tuple[int, ...]) -> list[tuple[str, int]]:
    return [(f"{name}-{count}", problems.variables(name, count)) for count in counts for name in names]


def _numbered(family: str, first: int, last: int) -> list[str]:
    return [f"{family}{number}" for number in range(first, last + 1)]


def _at_both_budgets(sized: list[tuple[str, int]]) -> list[Case]:
    return [Case(name, dim, budget, 1) for budget in BUDGETS for name, dim in sized]


def _suite(name: str, cases: list[Case], peers: tuple[str, ...] = ("nsga2", "sms-emoa", "gde3")) -> Suite:
    contenders = {"pareto": _contender("coa-jax", ours)} | {each: _at_its_best(each) for each in peers}
    return Suite(store.Table(store.RESULTS / f"pareto-{name}.csv.gz", Key, Row), cases, contenders)


_CONSTRAINED = ["c1dtlz1", "c1dtlz3", "c2dtlz2", "c3dtlz1", "c3dtlz4"]
_CLASSIC = [(name, 10 if name in ("zdt4", "zdt6") else 30) for name in problems.ZDT]
_CLASSIC += _scalable([*_numbered("dtlz", 1, 7), *_numbered("wfg", 1, 9), *_CONSTRAINED], (2, 3))
_FIVE = _scalable([*_numbered("dtlz", 1, 4), *_numbered("wfg", 4, 9)], (5,))
SUITES = {
    "classic": _suite("classic", _at_both_budgets(_CLASSIC)),
    "five": _suite("five", _at_both_budgets(_FIVE), ("nsga3",)),
    "biobj": _suite("biobj", [Case(f"F{n}", dim, 1000 * dim, 1) for dim in (5, 10) for n in range(1, 56)]),
    "designs": _suite("designs", [Case(name, row[0], 2000, 1) for name, row in problems.DESIGNS.items()]),
}
