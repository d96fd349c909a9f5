"""The `problems` of a study file: the suites, and the user's functions."""

import math
from pathlib import Path
from typing import Any

from coa_jax import checks
from coa_jax.benchmarks import cec
from coa_jax.problem import bounds as bounds_parser
from coa_jax.study import bbob, keys, recipes
from coa_jax.study.design import ProblemEntry
from coa_jax.study.recipes import ProblemRecipe

_KEYS = ("function", "bounds", "label", "category", "optimum", "jit")
_FUNCTION_EXAMPLE = '{ function = "model.py:loss", bounds = [-5, 5] }'
_SUITES = {"cec2017": cec.NUMBERS, "bbob": bbob.NUMBERS}


def parse(
    entry: Any, folder: Path, dims: list[int], instances: list[int]
) -> list[tuple[ProblemEntry, ProblemRecipe]]:
    """`instances` has one for each run."""
    if isinstance(entry, dict):
        return [_own_problem(entry, folder, dims)]
    name = keys.line("a problem", entry)
    if ".py" in name:
        raise ValueError(f"a function of your own needs bounds, as in {_FUNCTION_EXAMPLE}")
    names = [f"{name}:{number}" for number in _SUITES.get(name.lower(), ())] or [name]
    return [_built_in_problem(name, dims, instances) for name in names]


def _built_in_problem(name: str, dims: list[int], instances: list[int]) -> tuple[ProblemEntry, ProblemRecipe]:
    if number := bbob.number_in(name):
        bbob.check(min(dims))
        name = f"bbob:{number}"
        identity = {"name": name, "instances": instances}
        return ProblemEntry(name, identity, bbob.category(number), 0.0, dims), ProblemRecipe(name)
    benchmark, *_ = [recipes.built_in(name, dim, also=["bbob"]) for dim in dims]
    entry = ProblemEntry(
        benchmark.name, {"name": benchmark.name}, benchmark.category, benchmark.optimum, dims
    )
    return entry, ProblemRecipe(benchmark.name)


def _own_problem(table: dict, folder: Path, dims: list[int]) -> tuple[ProblemEntry, ProblemRecipe]:
    keys.check_keys(table, _KEYS)
    if not isinstance(table.get("function"), str) or "bounds" not in table:
        raise ValueError(f"it needs a function and bounds, as in {_FUNCTION_EXAMPLE}")
    pairs, dims = _bounds(table["bounds"], dims)
    jit = checks.flag("jit", table["jit"]) if "jit" in table else None
    optimum = checks.real_number("optimum", table["optimum"]) if "optimum" in table else None
    if optimum is not None and math.isinf(optimum):
        raise ValueError("optimum must be finite")
    name, source = keys.source(table["function"], folder, "function")
    recipe = ProblemRecipe(name, source, pairs, jit)
    recipe.make(dims[0])
    label = keys.line("label", table.get("label", f"{source.files[0][0]}:{name}"))
    identity = {"name": name, "source": source.digest, "bounds": pairs, "jit": jit}
    return ProblemEntry(
        label, identity, keys.line("category", table.get("category", "own")), optimum, dims
    ), recipe


def _bounds(bounds: Any, dims: list[int]) -> tuple[list, list[int]]:
    """The pairs, and the dimensions at which they apply."""
    pairs = bounds if isinstance(bounds, list) and bounds and isinstance(bounds[0], list) else [bounds]
    for pair in pairs:
        if not (
            isinstance(pair, list) and len(pair) == 2 and set(map(type, keys.frozen(pair))) <= {int, float}
        ):
            raise ValueError(f"bounds must be [low, high], or one such pair per variable, not {pair!r}")
    bounds_parser.parse(pairs)
    if len(pairs) > 1:
        if len(pairs) not in dims:
            raise ValueError(f"bounds has {len(pairs)} pairs, so dims must include {len(pairs)}")
        dims = [len(pairs)]
    return [[float(side) for side in pair] for pair in pairs], dims
