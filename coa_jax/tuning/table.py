"""A tuning result as columns that lose nothing."""

import math
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.tuning.axes import Options
from coa_jax.tuning.space import Space
from coa_jax.tuning.trial import Trial


def to_dataframe(space: Space, trials: list[Trial], front: list[Trial] | None) -> Any:
    pandas = checks.import_extra("pandas", "study")
    numbers = pandas.Index([trial.number for trial in trials], name="number")
    tried, others = [trial.params for trial in trials], outcomes(trials, front)
    names = labels(space, trials, others)
    params = {label: _parameter_column(pandas, space, name, tried, numbers) for name, label in names.items()}
    return pandas.DataFrame(params | others, index=numbers)


def labels(space: Space, trials: list[Trial], taken: Any) -> dict[str, str]:
    """The heading of each parameter's column."""
    names = dict.fromkeys(
        [*(column.name for column in space.columns), *(n for t in trials for n in t.params)]
    )
    found = {}
    for name in names:
        label = name
        while label in taken or (label != name and label in names):
            label = f"param_{label}"
        found[name] = label
    return found


def outcomes(trials: list[Trial], front: list[Trial] | None) -> dict[str, list]:
    """The columns other than parameters. Most appear only if a trial has something to put there."""
    rows = [
        dict(_entries("value", trial.value)) | {"seconds": trial.seconds, "error": trial.error}
        for trial in trials
    ]
    curves, constrained = (any(getattr(trial, name) for trial in trials) for name in ("curve", "constraints"))
    flags = [name for name in ("known", "outside") if any(getattr(trial, name) for trial in trials)]
    on_front = {trial.number for trial in front or ()}
    for row, trial in zip(rows, trials, strict=True):
        if front is not None:
            row["front"] = trial.number in on_front
        if curves:
            row |= {"pruned": trial.pruned, "steps": len(trial.curve)}
            row |= _entries("last", trial.curve[-1] if trial.curve else None)
        if constrained:
            row["maxcv"] = trial.maxcv if trial.constraints else None
            row |= _entries("constraint", trial.constraints)
        row |= {name: getattr(trial, name) for name in flags} | dict(_entries("info", trial.info))
    names = dict.fromkeys(name for row in rows for name in row) or ("value", "seconds", "error")
    return {name: [row.get(name) for row in rows] for name in names}


def _entries(name: str, entry: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(entry, Mapping):
        for key, item in entry.items():
            yield from _entries(f"{name}.{key}", item)
    elif isinstance(entry, tuple) and name in ("value", "last"):
        yield from ((f"{name}.{k}", item) for k, item in enumerate(entry))
    elif entry is not None:
        yield name, entry.item() if getattr(entry, "shape", None) == () else entry


def _parameter_column(pandas: ModuleType, space: Space, name: str, params: list[dict], index: Any) -> Any:
    """The space decides the dtype, since pandas would make floats of whole numbers and NaN of None."""
    columns = [column for column in space.columns if column.name == name]
    examples = [
        value
        for _, axis, _ in columns
        for value in (axis.options if isinstance(axis, Options) else [axis.definition.low])
    ]
    examples += [each[name] for each in params if name in each]  # a trial may come from another space
    types = set(map(type, examples))
    conditional = any(c.condition is not None for c in columns) or any(name not in each for each in params)
    absent_is_nan = not (
        conditional and any(isinstance(each, float) and math.isnan(each) for each in examples)
    )
    values = [each.get(name, math.nan if absent_is_nan else pandas.NA) for each in params]
    if types == {int} and conditional and max(map(abs, examples)) < 2**63:
        return pandas.Series([each.get(name) for each in params], index, "Int64")
    if absent_is_nan and (types in ({float}, {str}) or (types in ({int}, {bool}) and not conditional)):
        return pandas.Series(values, index)
    return pandas.Series(np.fromiter(values, object, len(values)), index, object)
