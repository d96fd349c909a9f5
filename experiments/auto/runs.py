"""What a suite is, and how its runs are stored and resumed."""

import time
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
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

    @property
    def case(self) -> Case:
        return Case(*self[1:])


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

    def table_in(self, folder: Path) -> store.Table:
        return self.table._replace(path=folder / self.table.path.name)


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
