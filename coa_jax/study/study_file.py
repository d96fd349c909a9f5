"""From a study file to a checked design, with the recipes that run it."""

import contextlib
import dataclasses
import math
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from coa_jax import checks
from coa_jax.benchmarks import cec
from coa_jax.loops.planning import parse_budget
from coa_jax.methods import canonical_name
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem import seeds
from coa_jax.study import recipes, sources, text
from coa_jax.study.design import Design, MethodEntry, ProblemEntry
from coa_jax.study.recipes import MethodRecipe, ProblemRecipe
from coa_jax.study.sources import Source

_KEYS = ("methods", "problems", "dims", "runs", "max_evals", "seed")
_PROBLEM_KEYS = ("function", "bounds", "label", "category", "optimum", "jit")
_FUNCTION_EXAMPLE = '{ function = "model.py:loss", bounds = [-5, 5] }'


class Study(NamedTuple):
    design: Design
    methods: dict[str, MethodRecipe]  # by label
    problems: dict[str, ProblemRecipe]


def read(path: Path) -> Study:
    """Everything is checked and imported here, so that a mistake costs no search."""
    if not path.is_file():
        raise ValueError(f"there is no study file {path}")
    with _within(path.name):
        table = text.read_toml(path)
        _check_keys(table, _KEYS)
        for key in ("dims", "runs", "max_evals", "seed"):
            _check_unambiguous(key, table.get(key))
        dims = [checks.whole_number("dims", dim, 1, checks.MAX_DIM) for dim in _entries(table, "dims", "10")]
        _check_distinct("dims has {} twice", dims)
        budgets = _budgets(table.get("max_evals"), dims)
        runs = checks.whole_number("runs", table.get("runs", 30), 1, checks.MAX_RUNS)
        seed = table.get("seed", 0)
        if type(seed) is not int:
            raise TypeError(f"seed must be a whole number, not {seed!r}")

        methods, problems = [], []
        for number, entry in enumerate(_entries(table, "methods", '"coa"'), 1):
            with _within(f"method {number}"):
                methods.append(_method(entry, path.parent))
        for number, entry in enumerate(_entries(table, "problems", '"cec2017:5"'), 1):
            with _within(f"problem {number}"):
                problems += _problems(entry, path.parent, dims)
        _check_distinct("two methods are called {!r}; give one a label", [m.label for m, _ in methods])
        _check_distinct("two problems are called {!r}", [p.label for p, _ in problems])
        return Study(
            Design([m for m, _ in methods], [p for p, _ in problems], budgets, runs, seeds.parse(seed)),
            {entry.label: recipe for entry, recipe in methods},
            {entry.label: recipe for entry, recipe in problems},
        )


class EntryError(ValueError):
    """What went wrong in one part of a study file."""

    def __init__(self, entry: str, cause: BaseException) -> None:
        super().__init__(f"{entry}: {cause}")
        self.entry, self.cause = entry, cause


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:  # importing the user's file can raise anything
        raise EntryError(place, error) from error


def _check_keys(table: dict, valid: tuple[str, ...]) -> None:
    for key in table:
        if key not in valid:
            raise ValueError(checks.unknown("key", key, valid))


def _check_unambiguous(key: str, count: Any) -> None:
    if isinstance(count, list | dict):
        for item in count.values() if isinstance(count, dict) else count:
            _check_unambiguous(key, item)
    elif isinstance(written := getattr(count, "text", count), str) and (doubt := text.ambiguity(written)):
        raise ValueError(f"{key} = {doubt}")
    elif isinstance(count, str) and count.isdecimal():
        raise TypeError(f"{key} must be a whole number, not {count!r}; write it without quotes")


def _check_distinct(message: str, names: list) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(message.format(name))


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


def _line(key: str, value: Any) -> str:
    """Text on one line."""
    if not isinstance(value, str) or not value.strip():
        raise TypeError(f"{key} must be some text in quotes, not {value!r}")
    line = " ".join(value.split())
    if any(unicodedata.category(letter) == "Cc" for letter in line):
        raise ValueError(f"{key} has a control character: {value!r}")
    return line


def _source(reference: str, folder: Path, kind: str) -> tuple[str, Source]:
    if any(letter < " " for letter in reference):  # TOML read the \n of sub\new.py as an escape
        raise ValueError(f"write paths with / in place of \\, in {reference!r}")
    path, name = sources.split(reference.strip(), folder, kind)
    return name, Source.read(path)


def _frozen(value: Any) -> Any:
    """A static setting must be hashable."""
    if isinstance(value, text.Ambiguous):
        return float(value)
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _method(entry: Any, folder: Path) -> tuple[MethodEntry, MethodRecipe]:
    table = entry if isinstance(entry, dict) else {"name": entry}
    if "name" not in table:
        raise ValueError(
            f'it needs the key name, as in {{ name = "coa" }} or {{ name = "search.py:MyMethod" }}, '
            f"and has {', '.join(table) or 'none'}"
        )
    given = {key: _frozen(value) for key, value in table.items() if key not in ("name", "label")}
    name, source = _line("name", table["name"]), None
    if ".py" in name:
        name, source = _source(table["name"], folder, "class")
    else:
        name = canonical_name(name)
    recipe = MethodRecipe(name, given, source)
    method: Any = recipe.make()
    for key in given:
        if type(getattr(method, key, None)) is int:
            _check_unambiguous(key, table[key])
    defaults = {field.name: field.default for field in dataclasses.fields(method)}
    chosen = sorted(key for key, value in given.items() if value != defaults.get(key))
    shown = ", ".join(f"{key}={value}" for key, value in given.items())
    label = _line("label", table.get("label", f"{name} ({shown})" if shown else name))
    identity = {"name": name} | ({"source": source.digest} if source else {})
    return MethodEntry(label, identity, recipes.settings_of(method), chosen), recipe


def _problems(entry: Any, folder: Path, dims: list[int]) -> list[tuple[ProblemEntry, ProblemRecipe]]:
    if isinstance(entry, dict):
        return [_own_problem(entry, folder, dims)]
    name = _line("a problem", entry)
    if ".py" in name:
        raise ValueError(f"a function of your own needs bounds, as in {_FUNCTION_EXAMPLE}")
    names = [f"cec2017:{number}" for number in cec.NUMBERS] if name.lower() == "cec2017" else [name]
    return [_built_in_problem(name, dims) for name in names]


def _built_in_problem(name: str, dims: list[int]) -> tuple[ProblemEntry, ProblemRecipe]:
    benchmark, *_ = [recipes.built_in(name, dim) for dim in dims]
    entry = ProblemEntry(
        benchmark.name, {"name": benchmark.name}, benchmark.category, benchmark.optimum, dims
    )
    return entry, ProblemRecipe(benchmark.name)


def _own_problem(table: dict, folder: Path, dims: list[int]) -> tuple[ProblemEntry, ProblemRecipe]:
    _check_keys(table, _PROBLEM_KEYS)
    if not isinstance(table.get("function"), str) or "bounds" not in table:
        raise ValueError(f"it needs a function and bounds, as in {_FUNCTION_EXAMPLE}")
    pairs, dims = _bounds(table["bounds"], dims)
    jit = checks.flag("jit", table["jit"]) if "jit" in table else None
    optimum = checks.real_number("optimum", table["optimum"]) if "optimum" in table else None
    if optimum is not None and math.isinf(optimum):
        raise ValueError("optimum must be finite")
    name, source = _source(table["function"], folder, "function")
    recipe = ProblemRecipe(name, source, pairs, jit)
    recipe.make(dims[0])
    label = _line("label", table.get("label", f"{source.files[0][0]}:{name}"))
    identity = {"name": name, "source": source.digest, "bounds": pairs, "jit": jit}
    return ProblemEntry(
        label, identity, _line("category", table.get("category", "own")), optimum, dims
    ), recipe


def _bounds(bounds: Any, dims: list[int]) -> tuple[list, list[int]]:
    """The pairs, and the dimensions at which they apply."""
    pairs = bounds if isinstance(bounds, list) and bounds and isinstance(bounds[0], list) else [bounds]
    for pair in pairs:
        if not (isinstance(pair, list) and len(pair) == 2 and set(map(type, _frozen(pair))) <= {int, float}):
            raise ValueError(f"bounds must be [low, high], or one such pair per variable, not {pair!r}")
    bounds_parser.parse(pairs)
    if len(pairs) > 1:
        if len(pairs) not in dims:
            raise ValueError(f"bounds has {len(pairs)} pairs, so dims must include {len(pairs)}")
        dims = [len(pairs)]
    return [[float(side) for side in pair] for pair in pairs], dims
