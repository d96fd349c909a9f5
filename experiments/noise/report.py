"""Print the tables of the benchmark of noise and many variables from the stored runs.

`python -m experiments.auto.run` makes the runs of the suites noisy, largescale, thousand and control.
"""

import numpy as np

from coa_jax.study import statistics
from experiments import store
from experiments.auto import coco
from experiments.markdown_table import markdown_table
from experiments.noise import control, large, noisy, scaling
from experiments.runner import Case
from experiments.scores import ABSENT, BBOB_GROUPS, Results, Runs, of_suite, size, table, targets_reached


def noisy_table(results: Results) -> str:
    """Ranks are on each function and instance, among the contenders that have run the whole column."""
    entries: dict[str, dict[str, str]] = {}
    titles = dict.fromkeys(map(size, results.cases))
    for title in titles:
        cases = [case for case in results.cases if size(case) == title]
        field = {name: runs for name in results.runs if len(runs := results.of(name, cases)) == len(cases)}
        errors = [[max(runs[case].error, coco.SOLVED) for runs in field.values()] for case in cases]
        for name, rank in zip(
            field, statistics.ranks(np.array(errors)).mean(0) if field else [], strict=True
        ):
            entries.setdefault(name, {})[title] = f"{rank:.2f}, {targets_reached(field[name])}"
    rows = [[name, *(row.get(title, ABSENT) for title in titles)] for name, row in entries.items()]
    return markdown_table(["bbob-noisy: mean rank, targets reached", *titles], rows)


def coverage_table(results: Results) -> str:
    def kind(case: Case) -> str:
        return f"{'Severe' if noisy.strength(case) == 1 else 'Moderate'} {noisy.model(case)}"

    def score(runs: Runs) -> str:
        # Values near the optimum's are rounded to about 1e-14.
        covered = sum(abs(row.fun - row.expected) <= 2 * row.fun_error + 1e-12 for row in runs.values())
        return f"{covered}/{len(runs)}"

    cases = [case for case in results.cases if noisy.model(case) != "Cauchy"]
    ours = Results(cases, {"auto": results.runs["auto"]})
    return table(ours, kind, score, "Runs with the truth within two `fun_error`", total=True)


def largescale_table(results: Results) -> str:
    def group(case: Case) -> str:
        return next(name for name, numbers in BBOB_GROUPS.items() if int(case.problem[1:]) in numbers)

    what = "bbob-largescale, targets reached"
    return table(results, group, targets_reached, what, total=True)


def thousand_table(results: Results) -> str:
    def score(runs: Runs) -> str:
        [row] = runs.values()
        return f"solved in {row.evals:,}" if row.error <= coco.SOLVED else f"{row.error:.2g}"

    return table(results, lambda case: case.problem, score, "D = 1,000: error")


def _task(case: Case) -> str:
    return f"{case.problem}, {case.dim:,} weights"


def return_table(results: Results) -> str:
    def score(runs: Runs) -> str:
        returns = [-row.error for row in runs.values()]
        return f"{np.mean(returns):.1f} ({min(returns):.1f} to {max(returns):.1f})"

    return table(results, _task, score, "Held-out return: mean and range")


def seconds_table(results: Results) -> str:
    def score(runs: Runs) -> str:
        first, *later = (row.seconds for row in runs.values())
        return f"{first:.1f}" + (f", {min(later):.1f}" if later else "")

    return table(results, _task, score, "Seconds: first call, best later call")


def scaling_table(figures: dict[str, dict[str, float]]) -> str:
    rows = [
        [f"{int(dim):,}", f"{each['us_per_eval']:,.1f}", f"{each['peak_mb']:,}", each["first_seconds"]]
        for dim, each in figures.items()
    ]
    return markdown_table(["Variables", "µs per evaluation", "Peak memory, MB", "First call, s"], rows)


def tables() -> list[str]:
    noise, policies = of_suite(noisy.SUITE), of_suite(control.SUITE)
    return [
        noisy_table(noise),
        coverage_table(noise),
        largescale_table(of_suite(large.LARGESCALE)),
        thousand_table(of_suite(large.THOUSAND)),
        return_table(policies),
        seconds_table(policies),
        scaling_table(store.read_json(scaling.PATH)),
    ]


if __name__ == "__main__":
    print(*tables(), sep="\n\n")
