"""Calls that a new user might well make and that are hard to get right, with compiled objectives."""

import functools
from collections.abc import Callable
from itertools import groupby
from math import pi
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint

from experiments.auto import coco, g_problems
from experiments.auto.g_formulas import Values
from experiments.auto.g_problems import PROBLEMS, Problem
from experiments.rivals import restarted_cma
from experiments.runner import Case, Contender, Outcome, Outcomes, Suite, table_of

RUNS, VOLUME = 10, 1_296_000

_rng = np.random.default_rng(0)
_CENTRE = _rng.uniform(-4, 4, 20)
_AXES = np.logspace(0, 3, 20)[:, None] * np.linalg.qr(_rng.standard_normal((20, 20))).Q


def ellipsoid(x: Any) -> Any:
    z = _AXES @ (x - _CENTRE)
    return z @ z


def vessel(*x: float) -> Values:
    shell, head, radius, length = x
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost = material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head], [volume / VOLUME - 1]


def hyperbola(*x: float) -> Values:
    return sum(v * v for v in x), [], [x[0] * x[1] - 1]


class Call(NamedTuple):
    fun: Callable
    bounds: list[tuple[float, float]]
    options: dict[str, Any]
    error: Callable[[np.ndarray], float]  # absolute, and infinite if the point is not feasible
    solved: float


def constrained(problem: Problem, equality_factor: float = 1, **options: Any) -> Call:
    """The search sees the equalities multiplied by the factor, and the judge does not."""
    kinds = [
        lambda x: problem.formula(*x)[1],
        NonlinearConstraint(lambda x: [equality_factor * h for h in problem.formula(*x)[2]], 0, 0),
    ]
    return Call(
        lambda x: problem.formula(*x)[0],
        problem.bounds,
        {"constraints": g_problems.present(problem, kinds), **options},
        lambda x: abs(problem.best) * g_problems.relative_error(problem, x),
        abs(problem.best) * g_problems.SOLVED,
    )


CALLS = {
    "ellipsoid": Call(ellipsoid, [(-5, 5)] * 20, {"target": coco.SOLVED}, ellipsoid, coco.SOLVED),
    "vessel": constrained(Problem(vessel, 5885.3327736, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2), VOLUME),
    "scaled-equality": constrained(Problem(hyperbola, 2.0, [(-5, 5)] * 4), 1e6),
    "G6": constrained(PROBLEMS["G6"]),
    "G7": constrained(PROBLEMS["G7"], max_evals=9400),
    "G7-polish": constrained(PROBLEMS["G7"], max_evals=9400, polish=True),
}


def ours(method: str, missing: list[Case]) -> Outcomes:
    import coa_jax as coa

    for name, group in groupby(missing, lambda case: case.problem):
        call = CALLS[name]
        result = coa.minimize(
            call.fun, call.bounds, method=method, runs=RUNS, seed=0, jit=True, **call.options
        )
        for case in group:
            yield case, Outcome(call.error(result.x[case.run - 1]), result.nfev[case.run - 1])


def cma(missing: list[Case]) -> Outcomes:
    """Only the ellipsoid, which it solves before any restart."""
    function = coco.Function(ellipsoid, 0.0, np.array(CALLS["ellipsoid"].bounds, float), np.zeros(20, bool))
    for case in missing:
        if case.problem == "ellipsoid":
            yield case, coco.record(restarted_cma, function, 200_000, case.run).outcome(200_000)


SUITE = Suite(
    table_of("first-calls"),
    [
        Case(name, len(call.bounds), call.options.get("max_evals", 0), run)
        for name, call in CALLS.items()
        for run in range(1, RUNS + 1)
    ],
    {"cma": Contender("cma", cma)}
    | {name: Contender("coa-jax", functools.partial(ours, name)) for name in ("coa", "coa-plus", "auto")},
)
