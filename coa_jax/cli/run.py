"""`coa run`."""

import argparse
import contextlib
import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from coa_jax.api.front.result import ParetoResult
from coa_jax.api.maximize import maximize
from coa_jax.api.minimize import minimize
from coa_jax.api.pareto import pareto
from coa_jax.api.plotting import plot_convergence
from coa_jax.api.result import SIGNS, Result
from coa_jax.cli import figures, fronts, problems, summary
from coa_jax.cli.command import Command
from coa_jax.methods import canonical_name
from coa_jax.problem import seeds
from coa_jax.problem.returns import SeveralValues
from coa_jax.runtime.compiling import disk
from coa_jax.runtime.status import Status
from coa_jax.runtime.workers import pool as worker_pools

_SOLVED = 1e-8  # CEC's convention: a smaller error counts as none


def run(options: argparse.Namespace) -> int:
    figure = figures.blank(Path(options.plot)) if options.plot else None  # so that a mistake costs no search
    disk.remove_programs_of_version_0_1_0()
    failure = None
    with _output_to_stderr() if options.json else contextlib.nullcontext():
        problem = problems.choose(options)
        if options.maximize:  # what is known is the least value
            problem = problem._replace(optimum=None)
        resumed = options.checkpoint and Path(options.checkpoint).expanduser().exists()
        began = time.perf_counter()
        try:
            result = _search(problem, options)
        except (Exception, SystemExit) as error:
            if (so_far := getattr(error, "partial_result", None)) is None:
                raise
            result, failure = so_far, error
        seconds = time.perf_counter() - began
    several, labels = isinstance(result, ParetoResult), options.metric and options.metric.split(",")
    own = (fronts if several else summary).of_result(result)
    facts = summary.gather(problem, canonical_name(options.method), result, own, seconds, not resumed)
    if options.json:
        print(summary.as_json(facts))
    else:
        print(fronts.as_text(facts, result, labels) if several else summary.as_text(facts))
    if figure is not None:
        drawn = (
            fronts.draw(figure, result, problem.name, labels) if several else _draw(figure, problem, result)
        )
        drawn.savefig(options.plot)
    if failure is not None:
        raise failure
    if isinstance(problem.fun, Command) and (why := problem.fun.why_all_failed()):
        print(f"coa: {why}", file=sys.stderr)
    return 130 if (result.status == Status.INTERRUPTED).any() else 0 if result.success else 1


def _search(problem: problems.Problem, options: argparse.Namespace) -> Any:
    workers, jit = worker_pools.parse(options.workers), False if options.no_jit else None
    passed_on = (
        "method",
        "max_evals",
        "target",
        "tol",
        "max_time",
        "max_stall",
        "polish",
        "noisy",
        "keyed",
        "dtype",
        "checkpoint",
    )
    with contextlib.ExitStack() as cleanup:
        if isinstance(problem.fun, Command):
            jit = False
            # Each call is a process already. A thread for it leaves this one free to watch the clock.
            if workers > 1 or options.max_time is not None:
                workers = cleanup.enter_context(ThreadPoolExecutor(workers))
            cleanup.callback(problem.fun.close)
        given = {name: getattr(options, name) for name in passed_on} | {
            "runs": problem.default_runs if options.runs is None else options.runs,
            "jit": jit,
            "workers": workers,
            "progress": sys.stderr.isatty(),
        }
        return _of_its_kind(problem, options, given)


def _of_its_kind(problem: problems.Problem, options: argparse.Namespace, given: dict[str, Any]) -> Any:
    """Unless the options say so, only a call shows that there are several values."""
    count, checkpoint = (
        fronts.count_known(options),
        options.checkpoint and Path(options.checkpoint).expanduser(),
    )
    resumed = checkpoint and checkpoint.exists()
    # With one seed both searches begin at the same points, so a program need not run twice for any.
    given["seed"] = options.seed if resumed else seeds.parse(options.seed)
    if count is None and options.front_size is None:
        try:
            return (maximize if options.maximize else minimize)(problem.fun, problem.bounds, **given)
        except SeveralValues as error:
            if resumed or np.isfinite(getattr(getattr(error, "partial_result", None), "fun", np.nan)).any():
                raise
            count = error.count
        if checkpoint:
            checkpoint.unlink(missing_ok=True)
    if isinstance(problem.fun, Command):
        problem.fun.expect(count)
    return pareto(problem.fun, problem.bounds, **fronts.options_for(options, count), **given)


@contextlib.contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keep what the user's code, its libraries and its workers print out of the JSON."""
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _draw(figure: Any, problem: problems.Problem, result: Result) -> Any:
    values, label = result.history.fun, "best value"
    if problem.optimum is not None:
        values, label = np.maximum(values - problem.optimum, _SOLVED), "best value − optimum"
    ax = plot_convergence(result.history.nfev, values, figure.subplots(), label, SIGNS[result.direction])
    ax.set_title(f"{problem.name}, {len(problem.bounds)} variables", parse_math=False)
    return figure
