"""The problems of the benchmark of `pareto`, and the score of a front on each."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import moocore
import numpy as np

from experiments.runner import Case

REFERENCE = 1.1  # in each objective, where the true front runs from 0 to 1
ZDT = {
    "zdt1": ([0, 0], [1, 1]),
    "zdt2": ([0, 0], [1, 1]),
    "zdt3": ([0, -0.7734], [0.8518, 1]),
    "zdt4": ([0, 0], [1, 1]),
    "zdt6": ([0.2808, 0], [1, 0.9212]),
}
# The number of variables, and the corners of the best front that is known.
DESIGNS = {
    "bnh": (2, [0, 4], [136, 50]),
    "carside": (7, [23.59, 3.585, 10.61], [42.77, 4, 12.52]),
    "osy": (6, [-274, 4], [-42, 76]),
    "srn": (2, [10.1, -217.7], [223, 2.61]),
    "tnk": (2, [0.0417, 0.0417], [1.0384, 1.0384]),
    "truss2d": (3, [0.004, 8433], [0.0514, 1e5]),
    "welded_beam": (4, [2.381, 0.000439], [36.42, 0.01576]),
}
_NADIRS = {"dtlz1": 0.5, "c1dtlz1": 0.5, "c3dtlz4": 2}


class Problem(NamedTuple):
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # rows -> values, constraints
    bounds: np.ndarray
    ideal: np.ndarray
    nadir: np.ndarray
    constraints: int = 0


def variables(name: str, objectives: int) -> int:
    """As the suites' authors advise. WFG has 10 distance variables."""
    if name.startswith("wfg"):
        return max(4, 2 * (objectives - 1)) + 10
    return objectives - 1 + (5 if name.endswith(("dtlz1", "c3dtlz4")) else 20 if name == "dtlz7" else 10)


def load(case: Case) -> Problem:
    """The names are pymoo's, as in zdt1 and wfg4-3 with its number of objectives, or as in F12 COCO's."""
    name, _, count = case.problem.partition("-")
    if name.startswith("F"):
        return _biobj(int(name[1:]), case.dim, case.run)
    from pymoo.problems import get_problem

    if count:
        problem, corners = get_problem(name, n_var=case.dim, n_obj=int(count)), _corners(name, int(count))
    else:
        problem, corners = get_problem(name), (ZDT | DESIGNS)[name][-2:]
    evaluate = functools.partial(problem.evaluate, return_values_of=["F", "G"])
    return Problem(evaluate, np.column_stack(problem.bounds()), *np.array(corners), problem.n_ieq_constr)


def _corners(name: str, count: int) -> tuple:
    ideal, nadir = np.zeros(count), np.full(count, _NADIRS.get(name, 1.0))
    if name.startswith("wfg"):
        nadir = 2.0 * np.arange(1, count + 1)
    if name in ("dtlz5", "dtlz6"):
        nadir = 0.5 ** (np.minimum(np.arange(count)[::-1], count - 2) / 2)
    if name == "dtlz7":
        ideal[-1], nadir = 2 * count - 1.693 * (count - 1), np.append(0.8594 * nadir[1:], 2 * count)
    return ideal, nadir


@functools.cache  # a problem must not outlive its suite
def _biobj_suite() -> Any:
    import cocoex

    return cocoex.Suite("bbob-biobj", "", "dimensions: 5,10")


def _biobj(number: int, dim: int, instance: int) -> Problem:
    """Within [−5, 5], which holds both objectives' optima."""
    import cocoex

    fun = _biobj_suite().get_problem_by_function_dimension_instance(number, dim, instance)
    parts = [
        cocoex.BareProblem("bbob", int(f), dim, int(i)) for f, i in re.findall(r"f(\d+)_i(\d+)", fun.name)
    ]
    return Problem(
        lambda rows: (np.array([fun(x) for x in rows]), np.zeros((len(rows), 0))),
        np.tile([-5.0, 5.0], (dim, 1)),
        np.array([part.best_value() for part in parts]),
        np.array(fun.largest_fvalues_of_interest),
    )


def error(case: Case, problem: Problem, x: np.ndarray) -> float:
    """Of a contender's points, which are evaluated anew. Infeasible ones do not count.

    Up to three objectives, it is the share of the reference box that they leave undominated. If they are all
    outside that box, it is 1 plus their distance from it, as in COCO. With more objectives it is IGD+.
    """
    if len(x) > 100:
        raise ValueError(f"a contender is scored on at most 100 points, not {len(x)}")
    values, constraints = problem.evaluate(x)
    front = ((values - problem.ideal) / (problem.nadir - problem.ideal))[(constraints <= 0).all(axis=1)]
    count = len(problem.ideal)
    if len(front) == 0:
        return np.inf
    if count > 3:
        return moocore.igd_plus(front, ref=_true_front(case.problem, count))
    distance = np.linalg.norm(np.maximum(front - REFERENCE, 0), axis=1).min()
    return 1 + distance - moocore.hypervolume(front, ref=np.full(count, REFERENCE)) / REFERENCE**count


def _true_front(name: str, count: int) -> np.ndarray:
    """10,000 uniform points of the simplex for DTLZ1, and of the sphere for DTLZ2 to 4 and WFG4 to 9."""
    shape = "simplex" if name.startswith("dtlz1") else "sphere"
    return moocore.generate_ndset(10_000, count, shape, seed=0)
