"""Data or starting points that differ from run to run."""

import dataclasses
import reprlib
from numbers import Number
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax.problem.layout import Layout, refill


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(init=False, eq=False)
class PerRun:
    """In `args` or as `x0`: run i gets row i. `runs` defaults to the number of rows.

    Args:
        rows: An array, or a pytree of arrays with the same leading length. Or else a list with an item
            for each run; items that are not arrays of one shape take the search to the host loop.

    Examples:
        >>> import coa_jax as coa
        >>> centres = coa.PerRun([1.0, 2.0, 3.0])
        >>> result = coa.minimize(lambda x, c: (x[0] - c) ** 2, [(-5, 5)], centres, max_evals=1000, seed=0)
        >>> print(result.x[:, 0].round(3))
        [1. 2. 3.]
    """

    rows: Any

    def __init__(self, rows: Any) -> None:
        self._given = rows
        if isinstance(rows, list | range):
            rows = _stacked(list(rows))
        leaves = [_array(leaf) for leaf in jax.tree.leaves(rows, _is_table)]
        lengths = sorted({len(leaf) if leaf.ndim else 0 for leaf in leaves})
        if not lengths or lengths[0] == 0:
            raise ValueError(f"PerRun needs arrays with a row for each run, not {reprlib.repr(rows)}")
        if len(lengths) > 1:
            raise ValueError(f"the arrays of a PerRun must have the same number of rows, but have {lengths}")
        self.rows = refill(rows, iter(leaves), _is_table)

    def __len__(self) -> int:
        return len(jax.tree.leaves(self.rows)[0])

    def row(self, number: Any) -> Any:
        """For a whole number or a tracer. A run that only fills up a process's share gets the last row."""
        leaves = jax.tree.leaves(self.rows)
        if not isinstance(number, jax.core.Tracer):
            return refill(self.rows, (leaf[min(number, len(self) - 1)] for leaf in leaves))
        rows = [jnp.asarray(leaf).at[number].get(mode="clip") for leaf in leaves]
        return refill(self.rows, iter(jax.lax.optimization_barrier(rows)))  # not again for each point

    def tree_flatten(self) -> tuple[list, Any]:
        leaves = jax.tree.leaves(self.rows)
        return leaves, _Order(refill(self.rows, iter([0] * len(leaves))))

    @classmethod
    def tree_unflatten(cls, order: "_Order", leaves: Any) -> "PerRun":
        self = object.__new__(cls)
        self.rows = refill(order.template, iter(leaves))
        return self


class _Order:
    """A pytree's structure. JAX's own would sort the keys of a dict, which the user's code may notice."""

    def __init__(self, template: Any) -> None:
        self.template = template

    def __hash__(self) -> int:
        return hash(jax.tree.structure(self.template))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Order) and repr(self.template) == repr(other.template)


def within(tree: Any) -> list[PerRun]:
    try:
        return [leaf for leaf in jax.tree.leaves(tree, _is_per_run) if _is_per_run(leaf)]
    except (TypeError, ValueError):  # a dict whose keys cannot be sorted
        return [each for item in tree for each in within(item)] if isinstance(tree, tuple | list) else []


def for_run(args: tuple, number: Any) -> tuple:
    """The arguments that one run gets."""

    def own(arg: Any) -> Any:
        leaves = jax.tree.leaves(arg, _is_per_run)
        return refill(arg, (leaf.row(number) if _is_per_run(leaf) else leaf for leaf in leaves), _is_per_run)

    return tuple(own(arg) if within(arg) else arg for arg in args)


def as_starts(x0: Any, layout: Layout) -> Any:
    """Where the bounds are a list of entries, a list is a pytree like them, and not an item for each run."""
    if not (_is_per_run(x0) and isinstance(layout.template, list) and isinstance(x0._given, list)):
        return x0
    starts = PerRun(tuple(x0._given))
    starts.rows = list(starts.rows)
    return starts


def count_runs(runs: int | None, tree: Any) -> int | None:
    """`runs`, or the number of rows that every `PerRun` in the tree must then have."""
    counts = sorted({len(each) for each in within(tree)})
    if len(counts) > 1:
        raise ValueError(f"every PerRun needs the same number of rows, but they have {counts}")
    if counts and runs not in (None, *counts):
        raise ValueError(
            f"runs={runs}, but a PerRun has {counts[0]} rows; repeat rows to give each more runs"
        )
    return counts[0] if counts else runs


def refuse(tree: Any, advice: str) -> None:
    if within(tree):
        raise TypeError(f"PerRun is for minimize and maximize, which have runs; {advice}")


def _is_per_run(node: Any) -> bool:
    return isinstance(node, PerRun)


def _is_table(node: Any) -> bool:
    """Plain lists of numbers or strings stand for arrays."""
    return isinstance(node, list) and all(isinstance(item, Number | str) or _is_table(item) for item in node)


def _array(leaf: Any) -> Any:
    return leaf if isinstance(leaf, jax.Array | np.ndarray) else np.asarray(leaf)


def _stacked(items: list) -> Any:
    """A pytree of arrays if the items are alike, and otherwise an array of objects."""
    try:
        columns = list(zip(*(jax.tree.leaves(item, _is_table) for item in items), strict=True))
        alike = len({jax.tree.structure(item, _is_table) for item in items}) == 1
        plain = (Number, list, np.ndarray, np.generic, jax.Array)
        if alike and columns and all(isinstance(leaf, plain) for column in columns for leaf in column):
            stacks = [(jnp if isinstance(c[0], jax.Array) else np).stack(c) for c in columns]
            return refill(items[0], iter(stacks), _is_table)
    except (TypeError, ValueError):  # their shapes differ
        pass
    return np.fromiter(items, object, len(items))
