"""Print the tables of the benchmark of `method="auto"` from the stored runs."""

from collections.abc import Iterable

import numpy as np

from experiments.auto import compare, constrained, first_calls, g_problems, mixint
from experiments.auto.constrained import SCALED
from experiments.runner import Case, Row
from experiments.scores import Runs, of_studies, of_suite, size, table, targets_reached


def variant(case: Case) -> str:
    return "Scaled" if case.problem.endswith(SCALED) else "As given"


def median_evals(rows: Iterable[Row]) -> str:
    return f"{np.median([row.evals for row in rows]):,.0f}"


def solved(runs: Runs) -> str:
    rows = [row for row in runs.values() if row.error <= g_problems.SOLVED]
    return f"{len(rows)}/{len(runs)}" + (f", {median_evals(rows)}" if rows else "")


def unsolved(runs: Runs) -> str:
    failed = [case.problem.removesuffix(SCALED) for case in runs if runs[case].error > g_problems.SOLVED]
    return ", ".join(f"{name} ×{failed.count(name)}" for name in dict.fromkeys(failed)) or "none"


def default_call(runs: Runs) -> str:
    return f"{targets_reached(runs)}, {median_evals(runs.values())}"


def first_call(runs: Runs) -> str:
    count = sum(row.error <= first_calls.CALLS[case.problem].solved for case, row in runs.items())
    error = np.median([row.error for row in runs.values()])
    quality = f"{error:.1e}" if np.isfinite(error) else "infeasible"
    return f"{count}/{len(runs)}, {quality}, {median_evals(runs.values())}"


def tables() -> list[str]:
    bbob, defaults = (of_studies(compare.SUITES[name]) for name in ("bbob", "scipy-defaults"))
    whole, g, calls = (of_suite(module.SUITE) for module in (mixint, constrained, first_calls))
    return [
        table(bbob, size, targets_reached, "BBOB, targets reached"),
        table(whole, size, targets_reached, "bbob-mixint, targets reached"),
        table(g, variant, solved, "G problems: runs solved, their median evaluations"),
        table(g, variant, unsolved, "G problems: runs not solved"),
        table(
            defaults,
            lambda case: f"D = {case.dim}",
            default_call,
            "Default call on BBOB: targets reached, median evaluations",
        ),
        table(calls, lambda case: case.problem, first_call, "Runs solved, median error and evaluations"),
    ]


if __name__ == "__main__":
    print(*tables(), sep="\n\n")
