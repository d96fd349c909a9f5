"""The suites that a study cannot express: how their runs are chosen, stored and resumed.

They have whole variables, constraints, several objectives or a peer that needs to leave the box, or they
judge a run by more than its best value.
"""

import argparse
import fnmatch
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import NamedTuple

from experiments import store

_SAVE_EVERY = 5.0  # seconds; some runs are quicker than a write


class Case(NamedTuple):
    """One run. `run` counts from 1, and is the seed and, in COCO's suites, the instance."""

    problem: str
    dim: int
    budget: int  # 0 leaves it to the contender
    run: int


class Key(NamedTuple):
    contender: str
    problem: str
    dim: int
    budget: int
    run: int


class Outcome(NamedTuple):
    error: float
    evals: int


class Row(NamedTuple):
    error: float
    evals: int
    library: str


Outcomes = Iterator[tuple[Case, tuple]]  # each with an `Outcome`, or one with further numbers


class Contender(NamedTuple):
    library: str
    run: Callable[[list[Case]], Outcomes]  # given the missing cases, so that it may share work among them


class Suite(NamedTuple):
    table: store.Table
    cases: list[Case]
    contenders: dict[str, Contender]


def table_of(name: str, row: type = Row) -> store.Table:
    """A suite whose outcomes have further numbers has a row of its own, with those before `library`."""
    return store.Table(store.RESULTS / f"auto-{name}.csv.gz", Key, row)


def one_by_one(library: str, search: Callable[[Case], tuple]) -> Contender:
    return Contender(library, lambda cases: ((case, search(case)) for case in cases))


def fill(table: store.Table, name: str, contender: Contender, cases: list[Case]) -> None:
    """Run the cases that are missing, and store them as they finish."""
    stored = store.read(table)
    if not (missing := [case for case in cases if Key(name, *case) not in stored]):
        return
    print(f"running {name} on {len(missing)} cases", flush=True)
    maker = f"{contender.library} {metadata.version(contender.library)}"
    fresh, saved = {}, time.monotonic()
    try:
        for case, (error, evals, *more) in contender.run(missing):
            fresh[Key(name, *case)] = [
                table.row(float(f"{error:.10g}"), int(evals), *map(float, more), maker)
            ]
            if time.monotonic() - saved > _SAVE_EVERY:
                store.update(table, fresh)
                fresh, saved = {}, time.monotonic()
    finally:
        if fresh:
            store.update(table, fresh)


def discard(table: store.Table, name: str, cases: list[Case]) -> None:
    stale = {Key(name, *case) for case in cases}
    store.write(table, {key: rows for key, rows in store.read(table).items() if key not in stale})


def _is_chosen(case: Case, options: argparse.Namespace) -> bool:
    wanted = [(case.dim, options.dims), (case.budget / case.dim, options.per_dim), (case.run, options.runs)]
    named = any(fnmatch.fnmatchcase(case.problem, pattern) for pattern in options.problems)
    return named and all(values is None or value in values for value, values in wanted)


def main(suites: dict[str, Suite], about: str | None, arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", choices=suites)
    parser.add_argument("contenders", nargs="+")
    parser.add_argument("--redo", action="store_true", help="first discard their runs of the chosen cases")
    parser.add_argument("--problems", nargs="+", metavar="PATTERN", default=["*"], help="such as F8 or 'G1*'")
    parser.add_argument("--dims", nargs="+", type=int, help="numbers of variables")
    parser.add_argument("--per-dim", nargs="+", type=int, help="budgets, in evaluations per variable")
    parser.add_argument("--runs", nargs="+", type=int, help="numbers of runs or instances, from 1")
    options = parser.parse_args(arguments)
    suite = suites[options.suite]
    if unknown := [name for name in options.contenders if name not in suite.contenders]:
        parser.error(f"{options.suite} has the contenders {', '.join(suite.contenders)}, not {unknown[0]}")
    if not (cases := [case for case in suite.cases if _is_chosen(case, options)]):
        parser.error(f"{options.suite} has no such case")
    for name in options.contenders:
        if options.redo:
            discard(suite.table, name, cases)
        fill(suite.table, name, suite.contenders[name], cases)
