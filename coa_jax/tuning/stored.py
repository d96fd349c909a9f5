"""A search space as plain data, so that a file of trials can be read without the call that made it."""

import dataclasses

import numpy as np

from coa_jax.problem.parameters import Float, Int
from coa_jax.runtime.saving import plain
from coa_jax.tuning.axes import Axis, Options, Range
from coa_jax.tuning.space import Column, Condition, Space


def encode_space(space: Space) -> list:
    return [
        {"name": name, "condition": condition and [condition.parent, condition.codes], **_encode_axis(axis)}
        for name, axis, condition in space.columns
    ]


def decode_space(data: list) -> Space:
    def column(name: str, condition: list | None, **axis: dict) -> Column:
        return Column(
            name, _decode_axis(axis), Condition(condition[0], tuple(condition[1])) if condition else None
        )

    return Space([column(**each) for each in data])


def guess_space(names: list[str], settings: np.ndarray) -> Space:
    """For a file of version 1, which has only the names: ranges that hold its codes."""

    def column(name: str, codes: np.ndarray) -> Column:
        present = codes[~np.isnan(codes)]
        kind = Int if (present == present.round()).all() and (abs(present) < 2**52).all() else Float
        axis = Range(kind(present.min(), present.max()) if len(present) else Int(0, 0))
        # Which option it depends on is not known, so any code of the first parameter allows it.
        return Column(name, axis, None if len(present) == len(codes) else Condition(0, (), (-np.inf, np.inf)))

    return Space(list(map(column, names, settings.T)))


def _encode_axis(axis: Axis) -> dict:
    if isinstance(axis, Options):
        return {"options": list(map(plain.encode, axis.options))}
    return {"int" if isinstance(axis.definition, Int) else "float": dataclasses.asdict(axis.definition)}


def _decode_axis(data: dict) -> Axis:
    ((kind, content),) = data.items()
    if kind == "options":  # two objects may have had the same repr
        return Options(map(plain.decode, content), repeats=True)
    return Range(Int(**content) if kind == "int" else Float(**content))
