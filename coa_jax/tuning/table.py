"""A tuning result's parameters as pandas columns that lose nothing."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from coa_jax.tuning.axes import Options
from coa_jax.tuning.space import Space


def parameter_column(pandas: ModuleType, space: Space, name: str, params: list[dict], index: Any) -> Any:
    """The space decides the dtype, since pandas would make floats of whole numbers and NaN of None."""
    columns = [column for column in space.columns if column.name == name]
    examples = [
        value
        for _, axis, _ in columns
        for value in (axis.options if isinstance(axis, Options) else [axis.definition.low])
    ]
    types = set(map(type, examples))
    conditional = any(column.condition is not None for column in columns)
    absent_is_nan = not (
        conditional and any(isinstance(each, float) and math.isnan(each) for each in examples)
    )
    values = [each.get(name, math.nan if absent_is_nan else pandas.NA) for each in params]
    if types == {int} and conditional and max(map(abs, examples)) < 2**63:
        return pandas.Series([each.get(name) for each in params], index, "Int64")
    if absent_is_nan and (types in ({float}, {str}) or (types in ({int}, {bool}) and not conditional)):
        return pandas.Series(values, index)
    return pandas.Series(np.fromiter(values, object, len(values)), index, object)
