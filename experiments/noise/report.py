"""Print the tables of the benchmark of noise and many variables from the stored runs.

`python -m experiments.auto.run` makes the runs of the suites noisy, largescale, thousand and control.
"""

import argparse
from pathlib import Path

import numpy as np

from coa_jax.study import statistics
from experiments import store
from experiments.auto import coco
from experiments.auto.report import Runs, comparison, runs_of, size, targets_reached
from experiments.auto.runs import Case
from experiments.auto.suites import SUITES
from experiments.markdown_table import markdown_table
from experiments.noise import noisy, scaling

GROUPS = ((1, 5), (6, 9), (10, 14), (15, 19), (20, 24))  # BBOB's own


def noisy_table(cells: store.Cells) -> str:
    """Ranks are on each function and instance, among the contenders that have run the whole column."""
    suite, entries = SUITES["noisy"], {}
    titles = dict.fromkeys(map(size, suite.cases))
    for title in titles:
        cases = [case for case in suite.cases if size(case) == title]
        field = {
            name: runs for name in suite.contenders if len(runs := runs_of(cells, name, cases)) == len(cases)
        }
        errors = [[max(runs[case].error, coco.SOLVED) for runs in field.values()] for case in cases]
        for name, rank in zip(
            field, statistics.ranks(np.array(errors)).mean(0) if field else [], strict=True
        ):
            entries.setdefault(name, {})[title] = f"{rank:.2f}, {targets_reached(field[name])}"
    rows = [[name, *(row.get(title, "not run") for title in titles)] for name, row in entries.items()]
    return markdown_table(["bbob-noisy: mean rank, targets reached", *titles], rows)


def coverage_table(cells: store.Cells) -> str:
    def kind(case: Case) -> str:
        return f"{'Severe' if noisy.strength(case) == 1 else 'Moderate'} {noisy.model(case)}"

    def score(runs: Runs) -> str:
        # Values near the optimum's are rounded to about 1e-14.
        covered = sum(abs(row.fun - row.expected) <= 2 * row.fun_error + 1e-12 for row in runs.values())
        return f"{covered}/{len(runs)}"

    suite = SUITES["noisy"]
    cases = [case for case in suite.cases if noisy.model(case) != "Cauchy"]
    ours = suite._replace(cases=cases, contenders={"auto": suite.contenders["auto"]})
    return comparison(cells, ours, kind, score, "Runs with the truth within two `fun_error`", total=True)


def largescale_table(cells: store.Cells) -> str:
    def group(case: Case) -> str:
        return next(f"F{low}–{high}" for low, high in GROUPS if int(case.problem[1:]) <= high)

    what = "bbob-largescale, targets reached"
    return comparison(cells, SUITES["largescale"], group, targets_reached, what, total=True)


def thousand_table(cells: store.Cells) -> str:
    def score(runs: Runs) -> str:
        [row] = runs.values()
        return f"solved in {row.evals:,}" if row.error <= coco.SOLVED else f"{row.error:.2g}"

    return comparison(cells, SUITES["thousand"], lambda case: case.problem, score, "D = 1,000: error")


def _task(case: Case) -> str:
    return f"{case.problem}, {case.dim:,} weights"


def return_table(cells: store.Cells) -> str:
    def score(runs: Runs) -> str:
        returns = [-row.error for row in runs.values()]
        return f"{np.mean(returns):.1f} ({min(returns):.1f} to {max(returns):.1f})"

    return comparison(cells, SUITES["control"], _task, score, "Held-out return: mean and range")


def seconds_table(cells: store.Cells) -> str:
    def score(runs: Runs) -> str:
        first, *later = (row.seconds for row in runs.values())
        return f"{first:.1f}" + (f", {min(later):.1f}" if later else "")

    return comparison(cells, SUITES["control"], _task, score, "Seconds: first call, best later call")


def scaling_table(figures: dict[str, dict[str, float]]) -> str:
    rows = [
        [f"{int(dim):,}", f"{each['us_per_eval']:,.1f}", f"{each['peak_mb']:,}", each["first_seconds"]]
        for dim, each in figures.items()
    ]
    return markdown_table(["Variables", "µs per evaluation", "Peak memory, MB", "First call, s"], rows)


TABLES = {
    "noisy": [noisy_table, coverage_table],
    "largescale": [largescale_table],
    "thousand": [thousand_table],
    "control": [return_table, seconds_table],
}


def tables(folder: Path = store.RESULTS) -> list[str]:
    """Those that have rows."""
    made = [make(store.read(SUITES[name].table_in(folder))) for name in TABLES for make in TABLES[name]]
    made.append(scaling_table(store.read_json(folder / scaling.PATH.name)))
    return [table for table in made if table.count("\n") > 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=store.RESULTS, help="the folder of the tables")
    print(*tables(parser.parse_args().out), sep="\n\n")


if __name__ == "__main__":
    main()
