"""A `Result` as pandas tables."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from coa_jax import checks

Columns = dict[str, Any]


def to_dataframe(result: Any, table: str) -> Any:
    if table not in ("runs", "history", "population"):
        raise ValueError(checks.unknown("table", str(table), ("runs", "history", "population")))
    pandas = checks.import_extra("pandas", "study")
    if table == "runs":
        return pandas.DataFrame(_runs(result)).rename_axis("run")
    return pandas.DataFrame(history(result) if table == "history" else _population(result))


def by_run(result: Any, field: Any) -> np.ndarray:
    """A field with a leading axis of runs, also if the result has none."""
    return np.asarray(field)[None] if result.runs is None else np.asarray(field)


def leaves_of_x(result: Any) -> list:
    """The population has the form of the bounds, also where an option of a `Choice` is itself a pytree."""
    structure: Any = jax.tree.structure(result.population)
    return structure.flatten_up_to(result.x)


def _runs(result: Any) -> Columns:
    names = ("fun", "fun_error", "maxcv", "nfev", "nit", "status", "converged")
    facts = {name: by_run(result, value) for name in names if (value := getattr(result, name)) is not None}
    leaves = leaves_of_x(result)
    if result.runs is None:
        leaves = list(map(_as_row, leaves, jax.tree.leaves(result.population)))
    facts |= infos(result._infos or [])
    return variables(result.population, leaves, taken=facts) | facts


def _as_row(leaf: Any, like: Any) -> Any:
    if not isinstance(like, np.ndarray):  # a part of a model that was not searched
        return None
    row = np.empty((1, *like.shape[1:]), like.dtype)
    row[0] = leaf
    return row


def history(result: Any) -> Columns:
    columns = {name: by_run(result, column) for name, column in result.history._asdict().items()}
    fresh = np.diff(columns["nfev"], axis=1, prepend=0) > 0
    return {"run": fresh.nonzero()[0]} | {name: column[fresh] for name, column in columns.items()}


def _population(result: Any) -> Columns:
    values = by_run(result, result.population_energies)
    live = np.arange(values.shape[1]) < by_run(result, result._members)[:, None]
    leaves = [
        by_run(result, leaf)[live] if isinstance(leaf, np.ndarray) else None
        for leaf in jax.tree.leaves(result.population)
    ]
    columns = variables(result.population, leaves, taken={"run", "fun"})
    return {"run": live.nonzero()[0]} | columns | {"fun": values[live]}


def variables(form: Any, leaves: list, taken: Any) -> Columns:
    """A column for each variable, in the order of the bounds."""
    paths = [path for path, _ in jax.tree.leaves_with_path(form)]
    # JAX sorts a dict's keys.
    order = {key: place for place, key in enumerate(form)} if isinstance(form, dict) else {}
    numeric = (pair for pair in zip(paths, leaves, strict=True) if isinstance(pair[1], np.ndarray))
    named = sorted(numeric, key=lambda pair: order[pair[0][0].key] if order else 0)
    columns: Columns = {}
    for path, leaf in named:
        name = "".join(f"[{key.idx}]" if hasattr(key, "idx") else f".{_text(key)}" for key in path)
        name = name[1:] if name.startswith(".") else f"x{name}"
        for index in np.ndindex(leaf.shape[1:]):
            label = name + "".join(f"[{i}]" for i in index)
            while label in taken or label in columns:
                label = f"x.{label}"
            columns[label] = leaf[(slice(None), *index)]
    return columns


def _text(key: Any) -> str:
    return jax.tree_util.keystr((key,), simple=True)


def infos(each: list) -> Columns:
    rows = [dict(_entries("info", info)) for info in each]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _entries(name: str, info: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(info, dict):
        for key, item in info.items():
            yield from _entries(f"{name}.{key}", item)
    elif info is not None:
        yield name, np.asarray(info)[()] if isinstance(info, np.ndarray | jax.Array) else info
