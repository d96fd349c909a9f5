"""Run contenders on one suite of the benchmark of `method="auto"`. Stored runs are not repeated.

    pip install ".[bench]"
    python -m experiments.auto.run constrained slsqp auto
    python -m experiments.auto.run constrained auto --redo --problems G5 "G1?-scaled" --runs 1 2 3
    python -m experiments.auto.report
    python -m experiments.noise.report    # noisy, largescale, thousand and control

The runs go to experiments/results/auto-SUITE.csv.gz. `ngopt` needs an environment of its own, with
`pip install nevergrad "numpy<2.4"` as well: Nevergrad 1.0.12 fails under later versions of NumPy.
"""

import argparse
import fnmatch
from pathlib import Path

from experiments import store
from experiments.auto import runs
from experiments.auto.runs import Case
from experiments.auto.suites import SUITES


def is_chosen(case: Case, options: argparse.Namespace) -> bool:
    wanted = [(case.dim, options.dims), (case.budget / case.dim, options.per_dim), (case.run, options.runs)]
    named = any(fnmatch.fnmatchcase(case.problem, pattern) for pattern in options.problems)
    return named and all(values is None or value in values for value, values in wanted)


def main(arguments: list[str] | None = None, suites: dict = SUITES, about: str | None = __doc__) -> None:
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", choices=suites)
    parser.add_argument("contenders", nargs="+")
    parser.add_argument("--redo", action="store_true", help="first discard their runs of the chosen cases")
    parser.add_argument("--problems", nargs="+", metavar="PATTERN", default=["*"], help="such as F8 or 'G1*'")
    parser.add_argument("--dims", nargs="+", type=int, help="numbers of variables")
    parser.add_argument("--per-dim", nargs="+", type=int, help="budgets, in evaluations per variable")
    parser.add_argument("--runs", nargs="+", type=int, help="numbers of runs or instances, from 1")
    parser.add_argument("--out", type=Path, default=store.RESULTS, help="the folder of the tables")
    options = parser.parse_args(arguments)
    suite = suites[options.suite]
    if unknown := [name for name in options.contenders if name not in suite.contenders]:
        parser.error(f"{options.suite} has the contenders {', '.join(suite.contenders)}, not {unknown[0]}")
    if not (cases := [case for case in suite.cases if is_chosen(case, options)]):
        parser.error(f"{options.suite} has no such case")
    table = suite.table_in(options.out)
    for name in options.contenders:
        if options.redo:
            runs.discard(table, name, cases)
        runs.fill(table, name, suite.contenders[name], cases)


if __name__ == "__main__":
    main()
