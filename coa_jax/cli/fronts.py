"""What `coa run` and `coa show` do for a function or a program that gives several values."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from coa_jax.api.front import plotting, views
from coa_jax.api.front.result import ParetoResult
from coa_jax.cli import summary
from coa_jax.runtime.saving import storage

_ROWS, _VARIABLES = 11, 6  # that the text shows


def count_known(options: argparse.Namespace) -> int | None:
    """The number of objectives, if the options or the checkpoint say that there are several."""
    if options.directions:
        return len(options.directions.split(","))
    if options.metric and "," in options.metric:
        return len(options.metric.split(","))
    if options.checkpoint and (path := Path(options.checkpoint).expanduser()).is_file():
        return storage.read(path).header.get("call", {}).get("method", {}).get("objectives")
    return None


def options_for(options: argparse.Namespace, count: int | None) -> dict[str, Any]:
    if options.directions and options.maximize:
        raise ValueError("give either --directions or --maximize")
    every = "maximize" if options.maximize else "minimize"
    named = options.directions and [each.strip() for each in options.directions.split(",")]
    size = {} if options.front_size is None else {"front_size": options.front_size}
    return {"directions": named or ([every] * count if count else every), **size}


def of_result(result: ParetoResult) -> dict[str, Any]:
    """As `summary.of_result`. `x` and `fun` hold a front for each run."""
    runs = [result.run(index) for index in range(result.runs or 1)]
    pick = result.pick() if np.any(result.size) else None
    return {
        "ran": result.method,
        "directions": result.directions,
        "runs": len(runs),
        "seed": result.seed,
        "success": result.success,
        "message": result.message,
        "pick": pick and {"x": pick.x, "fun": pick.fun, "run": pick.run, "row": pick.row},
        "hypervolume": np.ravel(result.hypervolume()),
        **{
            name: [getattr(run, name) for run in runs]
            for name in ("x", "fun", "size", "nfev", "nit", "status", "maxcv")
        },
        "loop": result.loop,
        "dtype": result.dtype.name,
        "note": result.note,
    }


def as_text(facts: dict[str, Any], result: ParetoResult, labels: list[str] | None) -> str:
    title = f"{summary.title(facts)}, {len(result.directions)} objectives"
    rows = views.lines(result, labels) | summary.costs(facts)
    lines = [title, *(f"  {name:<12} {value}" for name, value in rows.items())]
    if size := (best := result.best).size:
        shown = np.unique(np.linspace(0, size - 1, _ROWS).round().astype(int))
        whose = "the front" if facts["runs"] == 1 else "the best run's front"
        lines.append(
            f"{len(shown)} of the {size} points of {whose}" + " (--json has all)" * (len(shown) < size) + ":"
        )
        names = [*(labels or views.names(result)), *(f"x[{i}]" for i in range(min(facts["dim"], _VARIABLES)))]
        table = [[f"{number:.6g}" for number in (*best.fun[row], *best.x[row, :_VARIABLES])] for row in shown]
        more = " ..." * (facts["dim"] > _VARIABLES)
        lines += [" ".join(f"{cell:>12}" for cell in row) + more for row in (names, *table)]
    return "\n".join([*lines, result.message])


def draw(figure: Any, result: ParetoResult, title: str, labels: list[str] | None = None) -> Any:
    result.plot(plotting.axes_for(figure, len(result.directions)), labels)
    figure.suptitle(title, parse_math=False)
    return figure
