"""The record of one cell, from the rows that a file of results has for it."""

import itertools
import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from coa_jax.study import bbob, steps
from coa_jax.study.design import Design, ProblemEntry
from coa_jax.study.steps import Steps
from coa_jax.study.store import Record


class Entry(NamedTuple):
    line: int
    run: str | None
    instance: int  # 0 if it is not given
    nfev: int  # likewise
    value: float


def record_of(
    entries: list[Entry], problem: ProblemEntry, dim: int, design: Design, file: str, improvements: bool
) -> Record:
    """With `improvements`, the rows hold every one of those, and so give the first hits."""
    budget, runs = design.max_evals[dim], _runs(entries)
    paths = [_steps(run, budget) for run in runs]
    curves = len(runs) < len(entries)
    counts = np.unique([min(entry.nfev, budget) for entry in entries]) if curves else np.array([budget])
    targets = None if problem.optimum is None else [problem.optimum + error for error in design.targets]
    arrays = steps.arrays(
        paths,
        counts if len(counts) <= steps.MOMENTS else steps.moments(budget),
        targets if improvements else None,
    )
    if number := problem.instances and bbob.number_in(problem.identity["name"]):
        arrays["instance"] = np.array(instances := [run[0].instance for run in runs])
        arrays["shift"] = np.array([bbob.optimum(number, each) if each else np.nan for each in instances])
    facts: dict = {
        "loop": "imported",
        "device": file,
        "dtype": "float64",
        "versions": {},
        "optimum": problem.optimum,
    }
    facts |= {
        "seconds": math.nan,
        "compile_seconds": math.nan,
        "counted": all(entry.nfev for entry in entries),
    }
    return Record(facts, best_x=np.full(dim, np.nan), **arrays)


def _runs(entries: list[Entry]) -> list[list[Entry]]:
    """In the order of their numbers, and each in the order of its evaluations."""
    if entries[0].run is None:
        pairs = list(itertools.pairwise(entries))
        if len(pairs) > 2 and 2 * sum(a.nfev < b.nfev and a.value >= b.value for a, b in pairs) > 1.6 * len(
            pairs
        ):
            raise ValueError(f"from line {entries[0].line} on, the rows look like curves; add a column run")
        return [[entry] for entry in entries]
    runs: dict[tuple, list[Entry]] = defaultdict(list)
    for entry in entries:
        runs[re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(entry.run)), entry.instance].append(entry)
    return [sorted(runs[key], key=lambda entry: entry.nfev) for key in sorted(runs)]


def _steps(run: list[Entry], budget: int) -> Steps:
    for a, b in itertools.pairwise(run):
        if a.nfev in (0, b.nfev):
            raise ValueError(
                f"lines {a.line} and {b.line} are both run {a.run} of the same method and problem; "
                "give each run its own number, or each row of a curve its nfev"
            )
    if run[0].nfev > budget:
        raise ValueError(
            f"line {run[0].line}: the run took {run[0].nfev:,} evaluations, but max_evals is {budget:,}"
        )
    within = [entry for entry in run if entry.nfev <= budget]
    nfev = [entry.nfev or budget for entry in within]
    return Steps.of(nfev, [entry.value for entry in within], min(run[-1].nfev or budget, budget))
