"""Running one cell, in whichever process."""

import contextlib
import platform
import time
from collections.abc import Iterator
from importlib import metadata
from typing import Any, NamedTuple

import jax

from coa_jax import __version__
from coa_jax.loops.compiled import stages
from coa_jax.study import recipes, searches
from coa_jax.study.design import Cell, canonical
from coa_jax.study.recipes import MethodRecipe, ProblemRecipe
from coa_jax.study.sources import Failure
from coa_jax.study.store import Record


class CellRecipe(NamedTuple):
    cell: Cell
    method: MethodRecipe
    problem: ProblemRecipe


def attempt(recipe: CellRecipe) -> Record | Failure:
    try:
        return _run(recipe)
    except (Exception, SystemExit) as error:
        return Failure.of(error)


def _run(recipe: CellRecipe) -> Record:
    cell, method = recipe.cell, recipe.method.make()
    if canonical(recipes.settings_of(method)) != canonical(cell.method.settings):
        raise ValueError("the method has other defaults on the worker; install the same coa-jax there")
    with stages.single_use(), _compilations() as spans:
        began = time.perf_counter()
        record = searches.run(cell, method, recipe.problem)
        seconds = time.perf_counter() - began
    packages = ["jax", "jaxlib", "numpy", *["ioh"] * bool(cell.problem.instances)]
    facts = {
        "seconds": seconds,
        "compile_seconds": _covered(spans, began),
        "optimum": cell.problem.optimum,  # from which the targets were measured
        "device": f"{jax.local_devices()[0].device_kind}, {platform.machine()}",
        "versions": {"coa-jax": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in packages}
        | (recipe.method.source.versions if recipe.method.source else {}),
    }
    return record._replace(facts=facts | record.facts)


@contextlib.contextmanager
def _compilations() -> Iterator[list[tuple[float, float]]]:
    """When JAX was tracing, lowering or compiling."""
    spans: list[tuple[float, float]] = []

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            now = time.perf_counter()
            spans.append((now - duration_secs, now))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield spans
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def _covered(spans: list[tuple[float, float]], since: float) -> float:
    """The length of the union of the spans, which nest and overlap."""
    total = 0.0
    for start, end in sorted(spans):
        total += max(0, end - max(start, since))
        since = max(since, end)
    return total
