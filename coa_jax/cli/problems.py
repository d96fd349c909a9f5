"""From the words of a command line to a function and its bounds."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from coa_jax import checks
from coa_jax.cli.command import Command
from coa_jax.cli.errors import explain
from coa_jax.problem.around import Around
from coa_jax.study import recipes, sources


class Problem(NamedTuple):
    name: str
    fun: Callable
    bounds: Any
    default_runs: int = 1
    optimum: float | None = None


def choose(options: argparse.Namespace) -> Problem:
    name, bounds, dim = options.problem, options.bounds, options.dim
    if options.around is not None:
        if bounds is not None:
            raise ValueError("give either --bounds or --around")
        bounds = [Around(*pair) for pair in options.around]
    if dim is not None:
        checks.whole_number("--dim", dim, 1, checks.MAX_DIM)
    if options.timeout is not None and (options.command is None or not options.timeout > 0):
        raise ValueError("--timeout takes a positive number of seconds, and goes with --command")
    if (patience := options.max_failures) is not None:
        if options.command is None:
            raise ValueError("--max-failures goes with --command")
        patience = checks.whole_number("--max-failures", patience, 1, checks.MAX_EVALS)
    if options.metric is not None and options.command is None:
        raise ValueError("--metric goes with --command")
    if options.command is not None:
        if name is not None:
            raise ValueError(f"give either a problem ({name}) or --command")
        command = Command(options.command, options.timeout, patience, options.metric)
        if options.keyed and "{seed}" not in options.command:
            raise ValueError(
                'with --keyed, the command must say where the seed goes, as in "./simulate {x} {seed}"'
            )
        if "{seed}" in options.command and not options.keyed:
            print("coa: {seed} is passed on as it is; --keyed puts a number in its place", file=sys.stderr)
        return Problem(options.command, command, _spread(bounds, dim))
    if name is not None and ".py" in name:
        return Problem(name, _load(name), _spread(bounds, dim))
    if options.keyed:
        raise ValueError("a built-in problem takes no key; --keyed goes with FILE.py:FUNCTION or --command")
    if dim is None:
        dim = len(bounds) if bounds and len(bounds) > 1 else 10
    benchmark = recipes.built_in(name or "cec2017:5", dim)
    if bounds:  # the optimum may lie outside them
        return Problem(benchmark.name, benchmark, _spread(bounds, dim), 30)
    return Problem(benchmark.name, benchmark, benchmark.bounds, 30, benchmark.optimum)


def _spread(bounds: list | None, dim: int | None) -> list:
    if bounds is None:
        raise ValueError("this problem needs --bounds, as in --bounds=-5:5 --dim 8, or --around")
    if len(bounds) == 1:
        if dim is None:
            raise ValueError(
                "with one pair of --bounds or --around, say how many variables there are with --dim"
            )
        return bounds * dim
    if dim not in (None, len(bounds)):
        flag = "--around" if isinstance(bounds[0], Around) else "--bounds"
        raise ValueError(f"{flag} has {len(bounds)} pairs, but --dim is {dim}")
    return bounds


def _load(reference: str) -> Callable:
    path, name = sources.split(reference, Path(), "function")
    try:
        module = sources.import_file(path)
    except SystemExit as stop:
        raise ValueError(
            f"{explain(stop)} while it was being imported; "
            'put what only a script should do under if __name__ == "__main__"'
        ) from None
    return sources.member(module, name, "function")
