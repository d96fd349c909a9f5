"""Reading what the user's functions return, in NumPy or under a trace. `xp` is NumPy or `jax.numpy`."""

import numbers
import reprlib
from collections.abc import Mapping
from typing import Any, Literal

import jax
import numpy as np

from coa_jax.problem import missing
from coa_jax.problem.evaluation import Evaluation
from coa_jax.problem.layout import refill

Convention = Literal["point", "batched", "vectorized"]
_USE_PARETO = "; for several objectives, use coa.pareto"


class SeveralValues(ValueError):
    """The objective gave a vector where one value was wanted."""

    count: int


def values(convention: Convention, output: Any, count: int, xp: Any) -> Any:
    one = convention == "point"
    wanted = "one real number" if one else f"one real number for each of its {count} points"
    array = real_array(output, xp, f"the objective must return {wanted}")
    if array.size != count or max(array.shape, default=1) != count:
        complaint = f"the objective must return {wanted}, but it returned {describe(output)}"
        if one:
            hint = "; for more outputs, return an Evaluation" * isinstance(output, tuple)
            if array.ndim == 1 and array.size > 1:
                error = SeveralValues(f"{complaint}{hint}{_USE_PARETO}")
                error.count = array.size
                raise error
            raise ValueError(complaint + hint)
        raise ValueError(complaint + _USE_PARETO * (array.ndim == 2 and count in array.shape))
    return array.reshape(count)


def constraint_table(convention: Convention, output: Any, count: int, xp: Any) -> Any:
    if isinstance(output, Mapping):
        return own_table(convention, output, count, xp)
    array = real_array(output, xp, "a constraint must return real numbers")
    if array.dtype == bool:
        raise TypeError("a constraint must return a number that is ≤ 0 where it holds, not a bool")
    if convention == "point":
        return array.reshape(1, -1)
    table = array.T if convention == "vectorized" else array
    if table.ndim not in (1, 2) or len(table) != count:
        shapes = f"({count},) or " + (f"({count}, m)" if convention == "batched" else f"(m, {count})")
        raise ValueError(
            f"with {convention}=True a constraint also receives many points, and must return "
            f"shape {shapes}, but it returned {describe(output)}"
        )
    return table.reshape(count, -1)


def own_table(convention: Convention, constraints: Any, count: int, xp: Any) -> Any:
    """The entries of a dict or a list are each a constraint's output."""
    if isinstance(constraints, Mapping):
        constraints = [constraints[key] for key in sorted(constraints, key=str)]
    if not isinstance(constraints, list | tuple):
        return constraint_table(convention, constraints, count, xp)
    if convention == "point" and all(isinstance(each, float) for each in constraints):
        return xp.asarray([constraints], float)
    tables = [constraint_table(convention, each, count, xp) for each in constraints]
    return xp.concatenate([xp.zeros((count, 0), np.float32), *tables], axis=1)


def infos(convention: Convention, output: Any, count: int) -> list:
    """The `info` of each point of a call, or none."""
    if not isinstance(output, Evaluation) or output.info is None:
        return []
    if convention == "point":
        return [output.info]
    axis = 0 if convention == "batched" else -1

    def is_column(node: Any) -> bool:
        return isinstance(node, list) and len(node) == count

    def of_point(leaf: Any, row: int) -> Any:
        if is_column(leaf):
            return leaf[row]
        return leaf.take(row, axis) if np.ndim(leaf) and leaf.shape[axis] == count else leaf

    leaves = jax.tree.leaves(output.info, is_column)
    leaves = [np.asarray(leaf) if count > 1 and hasattr(leaf, "shape") else leaf for leaf in leaves]
    return [refill(output.info, (of_point(leaf, row) for leaf in leaves), is_column) for row in range(count)]


def real_array(output: Any, xp: Any, demand: str, verb: str = "returned") -> Any:
    """`output` as an array of real numbers, or an error that starts with `demand`."""
    if isinstance(output, numbers.Number) and not isinstance(output, complex | np.generic | bool):
        output = float(output)  # type: ignore[arg-type]  # a Fraction, a Decimal, a huge int
    try:
        array = xp.asarray(missing.as_nan(output))
        real = array.dtype.kind in "biuf" or jax.dtypes.issubdtype(array.dtype, np.floating)
    except jax.errors.TracerArrayConversionError:
        raise TypeError(f"{demand}, but it {verb} a tracer of an enclosing jit, vmap or grad") from None
    except (TypeError, ValueError):
        real = False
    if not real:
        raise TypeError(f"{demand}, but it {verb} {describe(output)}")
    return array


def describe(output: Any) -> str:
    if output is None:
        return "None"
    if hasattr(output, "shape") and hasattr(output, "dtype"):
        return f"an array of shape {tuple(output.shape)} and dtype {output.dtype}"
    if isinstance(output, tuple | list):
        return f"a {type(output).__name__} of {len(output)} items"
    return f"the {type(output).__name__} {reprlib.repr(output)}"
