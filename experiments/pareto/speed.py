"""Time 30 runs of `pareto` beside pymoo's NSGA-II. Run it on an idle machine.

    python -m experiments.pareto.speed

Each contender gets a fresh process with no cache of programs. The cold time includes the imports. pymoo
evaluates whole generations in NumPy, and is timed on a few runs, whose mean stands for the others.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from experiments import store
from experiments.markdown_table import markdown_table

RUNS, PEER_RUNS, BUDGET = 30, 3, 25_000
PATH = store.RESULTS / "pareto-speed.json"
SIZES = {"zdt1": (30, 2), "dtlz2": (12, 3)}


def zdt1(x: Any, xp: Any) -> tuple:
    g = 1 + 9 * x[1:].mean(0)
    return x[0], g * (1 - xp.sqrt(x[0] / g))


def dtlz2(x: Any, xp: Any) -> tuple:
    g, cos, sin = 1 + ((x[2:] - 0.5) ** 2).sum(0), xp.cos(x[:2] * xp.pi / 2), xp.sin(x[:2] * xp.pi / 2)
    return g * cos[0] * cos[1], g * cos[0] * sin[1], g * sin[0]


def ours(fun: Callable, dim: int, _: int) -> Callable[[int], Any]:
    import jax.numpy as jnp

    import coa_jax as coa

    return lambda seed: coa.pareto(
        lambda x: fun(x, jnp), [(0, 1)] * dim, max_evals=BUDGET, runs=RUNS, seed=seed
    )


def nsga2(fun: Callable, dim: int, objectives: int) -> Callable[[int], Any]:
    import numpy as np
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Batched(Problem):
        def _evaluate(self, rows: np.ndarray, out: dict, *_: object, **__: object) -> None:
            out["F"] = np.column_stack(fun(rows.T, np))

    problem = Batched(n_var=dim, n_obj=objectives, xl=0, xu=1)
    return lambda seed: minimize(problem, NSGA2(), ("n_eval", BUDGET), seed=seed)


def measure(contender: str, problem: str) -> dict:
    """Seconds for all runs."""
    marks = [time.perf_counter()]
    call = (ours if contender == "pareto" else nsga2)(globals()[problem], *SIZES[problem])
    for seed in range(1 + PEER_RUNS):
        call(seed)
        marks.append(time.perf_counter())
    first, later = marks[1] - marks[0], (marks[-1] - marks[1]) / PEER_RUNS
    calls = 1 if contender == "pareto" else RUNS
    return {"cold": first + (calls - 1) * later, "warm": calls * later}


def in_a_fresh_process(*words: str) -> dict:
    command = [sys.executable, "-m", "experiments.pareto.speed", "--only", *words]
    return json.loads(subprocess.check_output(command, env=os.environ | {"COA_JAX_CACHE": "0"}))


def table(times: dict) -> str:
    header = ["Problem", "pareto, warm", "NSGA-II", "Ratio", "pareto, cold", "NSGA-II, cold"]
    rows = [
        [
            problem,
            *(f"{RUNS * BUDGET / each['warm']:,.0f} evaluations/s" for each in pair.values()),
            f"{pair['nsga2']['warm'] / pair['pareto']['warm']:.1f}",
            *(f"{each['cold']:.1f} s" for each in pair.values()),
        ]
        for problem, pair in times.items()
    ]
    return markdown_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs=2, metavar=("CONTENDER", "PROBLEM"), help="print one timing as JSON")
    if only := parser.parse_args().only:
        print(json.dumps(measure(*only)))
        return
    times = {each: {name: in_a_fresh_process(name, each) for name in ("pareto", "nsga2")} for each in SIZES}
    store.write_json(PATH, times)
    print(table(times))


if __name__ == "__main__":
    main()
