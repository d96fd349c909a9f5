"""From a study file to a checked design, with the recipes that run it."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from coa_jax import checks
from coa_jax.loops.planning import parse_budget
from coa_jax.problem import seeds
from coa_jax.study import bbob, keys, method_entries, problem_entries, text
from coa_jax.study.design import TARGETS, Cell, Design
from coa_jax.study.imported import Records
from coa_jax.study.recipes import MethodRecipe, ProblemRecipe
from coa_jax.study.store import Record

_COUNTS = ("dims", "runs", "max_evals", "seed", "instances")
_KEYS = ("methods", "problems", *_COUNTS, "targets", "stop_when_solved")
_MOST_TARGETS = 1000


class Study(NamedTuple):
    design: Design
    methods: dict[str, MethodRecipe]  # by label
    problems: dict[str, ProblemRecipe]
    imported: dict[str, Records]  # the methods that are not run
    notes: list[str]

    def imported_record(self, cell: Cell) -> Record | None:
        return self.imported.get(cell.method.label, {}).get((cell.problem.label, cell.dim))


def read(path: Path) -> Study:
    if not path.is_file():
        raise ValueError(f"there is no study file {path}")
    with keys.within(path.name):
        return parse(text.read_toml(path), path.parent)


def parse(table: dict, folder: Path) -> Study:
    """Everything is checked and imported here, so that a mistake costs no search."""
    keys.check_keys(table, _KEYS)
    for key in _COUNTS:
        keys.check_unambiguous(key, table.get(key))
    dims = [checks.whole_number("dims", dim, 1, checks.MAX_DIM) for dim in _entries(table, "dims", "10")]
    keys.check_distinct("dims has {} twice", dims)
    runs, instances = _runs(table)
    if type(seed := table.get("seed", 0)) is not int:
        raise TypeError(f"seed must be a whole number, not {seed!r}")
    stop = checks.flag("stop_when_solved", table.get("stop_when_solved", False))
    design = Design(
        [], [], _budgets(table.get("max_evals"), dims), runs, seeds.parse(seed), _targets(table), stop
    )
    study = Study(design, {}, {}, {}, [])

    for number, entry in enumerate(_entries(table, "problems", '"cec2017:5"'), 1):
        with keys.within(f"problem {number}"):
            for problem, recipe in problem_entries.parse(entry, folder, dims, instances):
                design.problems.append(problem)
                study.problems[problem.label] = recipe
    keys.check_distinct("two problems are called {!r}", [problem.label for problem in design.problems])
    if "instances" in table and not any(problem.instances for problem in design.problems):
        raise ValueError("instances is for BBOB, and problems has none of its functions")
    for key in ("targets", "stop_when_solved"):
        if table.get(key) and all(problem.optimum is None for problem in design.problems):
            raise ValueError(f"{key} needs errors, so give a problem its optimum")

    for number, entry in enumerate(_entries(table, "methods", '"coa"'), 1):
        with keys.within(f"method {number}"):
            for method, how in method_entries.parse(entry, folder, design, study.notes):
                design.methods.append(method)
                if isinstance(how, MethodRecipe):
                    study.methods[method.label] = how
                else:
                    study.imported[method.label] = how
    keys.check_distinct("two methods are called {!r}; give one a label", [m.label for m in design.methods])
    return study


def _runs(table: dict) -> tuple[int, list[int]]:
    """Their number, and the BBOB instance of each."""
    given = table.get("instances")
    if given is not None and not isinstance(given, list):
        given = list(range(1, 1 + checks.whole_number("instances", given, 1, bbob.MOST_INSTANCE)))
    if given == []:
        raise ValueError("instances is empty; write, for example, instances = [1, 2, 3]")
    instances = [checks.whole_number("instances", each, 1, bbob.MOST_INSTANCE) for each in given or []]
    runs = checks.whole_number("runs", table.get("runs", len(instances) or 30), 1, checks.MAX_RUNS)
    if runs < len(instances):
        raise ValueError(f"runs is {runs}, which is too few for {len(instances)} instances")
    instances = instances or list(range(1, 1 + min(runs, bbob.MOST_INSTANCE)))
    return runs, (instances * math.ceil(runs / len(instances)))[:runs]


def _targets(table: dict) -> tuple[float, ...]:
    if "targets" not in table:
        return TARGETS
    errors = {checks.real_number("targets", each, 0, 1e300) for each in _entries(table, "targets", "1e-8")}
    if len(errors) > _MOST_TARGETS:
        raise ValueError(f"targets may have {_MOST_TARGETS:,} errors at most")
    return tuple(sorted(errors, reverse=True))


def _entries(table: dict, key: str, example: str) -> list:
    entries = table.get(key, [])
    if entries == []:
        raise ValueError(f"{key} is missing or empty; write, for example, {key} = [{example}]")
    return entries if isinstance(entries, list) else [entries]


def _budgets(max_evals: Any, dims: list[int]) -> dict[int, int]:
    if not isinstance(max_evals, dict):
        return {dim: parse_budget(max_evals, dim) for dim in dims}
    for key in max_evals:
        if not key.isdecimal():
            raise ValueError(f"the keys of max_evals must be dimensions, not {key!r}")
    for dim in dims:
        if str(dim) not in max_evals:
            raise ValueError(f"max_evals has no budget for dimension {dim}")
    return {dim: parse_budget(max_evals[str(dim)], dim) for dim in dims}
