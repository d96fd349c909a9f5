"""Telling apart the forms of bounds: a table of pairs, one entry, or a pytree of entries."""

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax.problem import around, missing
from coa_jax.problem.around import Around, Held
from coa_jax.problem.parameters import Parameter


def _is_leaf(node: Any) -> bool:
    return jax.tree_util.all_leaves([node])


def is_scipy(node: Any) -> bool:
    if not (hasattr(node, "lb") and hasattr(node, "ub")):
        return False
    # A wrapper such as Flax's `Param` only passes on the attributes of what it holds.
    return _is_leaf(node) or inspect.getattr_static(node, "lb", None) is not None


def _is_numeric(node: Any) -> bool:
    """Whether this is a number, an array, a parameter, or plain lists and tuples of them."""
    if type(node) in (list, tuple):
        return all(map(_is_numeric, node))
    if isinstance(node, Around | Held):
        return around.is_scalar(node)
    return node is None or (_is_leaf(node) and not is_scipy(node) and not isinstance(node, Mapping))


def _is_named_pair(node: Any) -> bool:
    return isinstance(node, tuple) and len(node) == 2 and all(isinstance(side, Real) for side in node)


def _is_empty(node: Any) -> bool:
    """Whether this holds no variables. (None, None) is SciPy's pair without limits, and so a mistake."""
    if type(node) is tuple and len(node) == 2 and all(side is None for side in node):
        return False
    return node is None or (type(node) in (list, tuple) and all(map(_is_empty, node)))


def _is_array_pair(node: Any) -> bool:
    return type(node) is tuple and len(node) == 2 and any(getattr(side, "ndim", 0) for side in node)


def lists_parameters(node: Any) -> bool:
    """Whether a `Float`, `Int`, `Choice` or `Around` is among these rows, which then make a vector."""
    is_rows = type(node) in (list, tuple) or (
        isinstance(node, np.ndarray) and node.dtype == object and node.ndim
    )
    return bool(is_rows) and any(isinstance(row, Parameter | Around) for row in node)


def _holds_entries(node: Any) -> bool:
    """Whether these are lists and tuples of entries, as for a network's layers, rather than one entry."""
    return (
        type(node) in (list, tuple)
        and all(
            type(child) in (list, tuple) or isinstance(child, Parameter | Around | None) for child in node
        )
        and any(_is_array_pair(child) or lists_parameters(child) or _holds_entries(child) for child in node)
    )


def is_entry(node: Any) -> bool:
    if is_scipy(node) or _is_named_pair(node) or isinstance(node, Around | Held):
        return True
    return _is_numeric(node) and not _is_empty(node) and not _holds_entries(node)


def is_pytree(bounds: Any) -> bool:
    if isinstance(bounds, np.ndarray | jax.Array) or bounds is None:
        return False
    if isinstance(bounds, Around):
        return not around.is_array(bounds.centre)
    if type(bounds) in (list, tuple):
        if as_table(bounds, "x") is not None:
            return False
        plain = all(_is_numeric(row) or _is_named_pair(row) for row in bounds)
        return not plain or _holds_entries(bounds)
    return isinstance(bounds, Mapping) or not _is_leaf(bounds)


def as_numbers(value: Any, name: str) -> Any:
    if not isinstance(value, np.ndarray) and any(
        isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)
    ):
        return jnp.asarray(value)
    if np.iscomplexobj(value):
        raise ValueError(f"bounds of {name} must be real numbers, not {value!r}")
    return np.asarray(missing.as_nan(value) if np.ma.isMA(value) else value, np.float64)


def as_table(rows: Any, name: str) -> Any:
    """The rows as an (n, 2) array, or None."""
    try:
        table = as_numbers(rows, name)
    except (TypeError, ValueError):
        return None
    return table if table.ndim == 2 and table.shape[1] == 2 else None
