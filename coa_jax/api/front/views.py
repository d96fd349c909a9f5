"""A `ParetoResult` as arrays over all its runs, as pandas tables and in words."""

from typing import Any

import jax
import numpy as np

from coa_jax import checks
from coa_jax.api import tables
from coa_jax.api.front import indicators
from coa_jax.api.tables import Columns, by_run
from coa_jax.problem.directions import signs_of


def minimised(result: Any) -> np.ndarray:
    """The values in the search's signs, with an axis of runs."""
    return by_run(result, result.fun).astype(float) * signs_of(result.directions)


def rows(result: Any) -> tuple[np.ndarray, ...]:
    """The run and the row of each point."""
    return np.nonzero(np.arange(result.fun.shape[-2]) < by_run(result, result.size)[:, None])


def pooled(result: Any) -> tuple[np.ndarray, np.ndarray]:
    """The front of all runs together: its places in `rows`, and its minimised values."""
    owners, own_rows = rows(result)
    values, maxcv = minimised(result)[owners, own_rows], by_run(result, result.maxcv)[owners]
    places = np.flatnonzero(maxcv == maxcv.min(initial=np.inf))
    if result.runs is not None and len(places):
        places = places[indicators.undominated(values[places])]
    return places, values[places]


def names(result: Any) -> list[str]:
    return [f"fun[{index}]" for index in range(len(result.directions))]


def to_dataframe(result: Any, table: str) -> Any:
    if table not in ("front", "runs", "history"):
        raise ValueError(checks.unknown("table", str(table), ("front", "runs", "history")))
    pandas = checks.import_extra("pandas", "study")
    if table == "runs":
        facts = {name: getattr(result, name) for name in ("size", "maxcv", "nfev", "nit", "status")}
        facts = {"hypervolume": result.hypervolume()} | facts
        return pandas.DataFrame({name: by_run(result, each) for name, each in facts.items()}).rename_axis(
            "run"
        )
    return pandas.DataFrame(tables.history(result) if table == "history" else _front(result))


def _front(result: Any) -> Columns:
    owners, own_rows = rows(result)
    facts = dict(zip(names(result), by_run(result, result.fun)[owners, own_rows].T, strict=True))
    if np.any(result.maxcv > 0):
        facts["maxcv"] = by_run(result, result.maxcv)[owners]
    facts |= tables.infos(result._infos or [])
    run = {} if result.runs is None else {"run": owners}
    return run | tables.variables(result._points, jax.tree.leaves(result._points), run | facts) | facts


def size_in_words(result: Any) -> str:
    least, most = np.min(result.size), np.max(result.size)
    words = f"{most} point{'s' * int(most != 1)}" if least == most else f"{least} to {most} points"
    words += "" if result.runs is None else f" in each of {result.runs} runs" * (result.runs > 1)
    return words + (f", violation {maxcv:.3g}" if (maxcv := np.min(result.maxcv)) > 0 else "")


def lines(result: Any, labels: list[str] | None = None) -> dict[str, str]:
    """On the front itself."""
    said, values = {"front": size_in_words(result)}, pooled(result)[1]
    if not len(values):
        return said
    for name, column, sign in zip(
        labels or names(result), values.T, signs_of(result.directions), strict=True
    ):
        said[name] = (
            f"best {sign * column.min():.6g}, worst {sign * column.max():.6g}"
            + " (maximised)" * int(sign < 0)
        )
    pick = result.pick()
    with np.printoptions(precision=6, threshold=12, edgeitems=3, linewidth=100):
        return said | {"pick": f"{pick.fun}", "at x": f"{jax.tree.map(_shortened, pick.x)}"}


def _shortened(leaf: Any) -> Any:
    return float(f"{leaf:.6g}") if isinstance(leaf, float | np.floating) else leaf


def as_text(result: Any) -> str:
    said = {"message": result.message, "success": result.success, **lines(result)}
    said |= {"nfev": np.max(result.nfev), "nit": np.max(result.nit), "seed": result.seed}
    said["loop"] = f"{result.loop}, {result.dtype}" + (f" ({result.note})" if result.note else "")
    return "\n".join(f"{name:>8}: {value}" for name, value in said.items())
