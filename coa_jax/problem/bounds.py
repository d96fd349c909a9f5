"""Reading bounds in every form that users write them."""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax import checks
from coa_jax.problem import missing
from coa_jax.problem.layout import Layout, Slot, refill


class Bounds(NamedTuple):
    """Flat limits in float64, or traced ones whose values nobody can check."""

    low: Any
    high: Any
    layout: Layout

    @property
    def traced(self) -> bool:
        return isinstance(self.low, jax.core.Tracer)

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """Raise for the first variable that is flagged."""
        if wrong.any():
            i = int(wrong.argmax())
            raise ValueError(
                f"bounds of {self.layout.variable(i)} are ({self.low[i]}, {self.high[i]}): {cause}"
            )


def parse(bounds: Any) -> Bounds:
    """Check D pairs, a `scipy.optimize.Bounds`, or a pytree of either or of single (low, high) pairs."""
    if _is_pytree(bounds):
        parsed = _parse_pytree(_with_dicts(bounds))
    else:
        low, high = _limits(bounds, "x") if _is_scipy(bounds) else _pairs(bounds, "x")
        parsed = Bounds(low.ravel(), high.ravel(), Layout(Slot("x", 0, (low.size,))))
    if not 1 <= parsed.layout.dim <= checks.MAX_DIM:
        raise ValueError(f"bounds must describe 1 to {checks.MAX_DIM:,} variables, not {parsed.layout.dim:,}")
    if not parsed.traced:
        low, high = parsed.low, parsed.high
        parsed.refuse(np.isnan(low) | np.isnan(high), "both must be finite numbers, not NaN or None")
        parsed.refuse(np.isinf(low) | np.isinf(high), "both must be finite, as the search samples the box")
        parsed.refuse(low > high, "the lower bound is greater than the upper")
    return parsed


def _is_leaf(node: Any) -> bool:
    return jax.tree_util.all_leaves([node])


def _is_scipy(node: Any) -> bool:
    if not (hasattr(node, "lb") and hasattr(node, "ub")):
        return False
    # A wrapper such as Flax's `Param` only passes on the attributes of what it holds.
    return _is_leaf(node) or inspect.getattr_static(node, "lb", None) is not None


def _is_numeric(node: Any) -> bool:
    """Whether this is a number, an array, or plain lists and tuples of them."""
    if type(node) in (list, tuple):
        return all(map(_is_numeric, node))
    return node is None or (_is_leaf(node) and not _is_scipy(node) and not isinstance(node, Mapping))


def _is_named_pair(node: Any) -> bool:
    return isinstance(node, tuple) and len(node) == 2 and all(isinstance(side, Real) for side in node)


def _is_empty(node: Any) -> bool:
    """Whether this holds no variables. (None, None) is SciPy's pair without limits, and so a mistake."""
    if type(node) is tuple and len(node) == 2 and all(side is None for side in node):
        return False
    return node is None or (type(node) in (list, tuple) and all(map(_is_empty, node)))


def _is_array_pair(node: Any) -> bool:
    return type(node) is tuple and len(node) == 2 and any(getattr(side, "ndim", 0) for side in node)


def _holds_array_pairs(node: Any) -> bool:
    """Whether these are lists and tuples of entries, as for a network's layers, rather than one entry."""
    return (
        type(node) in (list, tuple)
        and all(type(child) in (list, tuple) or child is None for child in node)
        and any(_is_array_pair(child) or _holds_array_pairs(child) for child in node)
    )


def _is_entry(node: Any) -> bool:
    if _is_scipy(node) or _is_named_pair(node):
        return True
    return _is_numeric(node) and not _is_empty(node) and not _holds_array_pairs(node)


def _is_pytree(bounds: Any) -> bool:
    if isinstance(bounds, np.ndarray | jax.Array) or bounds is None:
        return False
    if type(bounds) in (list, tuple):
        if _table(bounds, "x") is not None:
            return False
        plain = all(_is_numeric(row) or _is_named_pair(row) for row in bounds)
        return not plain or _holds_array_pairs(bounds)
    return isinstance(bounds, Mapping) or not _is_leaf(bounds)


def _with_dicts(tree: Any) -> Any:
    """A mapping that JAX does not know becomes a dict. Every other node keeps its type."""

    def convert(node: Any) -> Any:
        return _with_dicts(dict(node)) if isinstance(node, Mapping) else node

    return refill(tree, map(convert, jax.tree.leaves(tree, _is_entry)), _is_entry)


def _hint(node: Any) -> str:
    if dataclasses.is_dataclass(node):
        return "; make the class a pytree with jax.tree_util.register_dataclass"
    if hasattr(node, "shape"):
        return "; for a pytree of parameters, write jax.tree.map(lambda p: (p - 1, p + 1), params)"
    return ""


def _numbers(value: Any, name: str) -> Any:
    if not isinstance(value, np.ndarray) and any(
        isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)
    ):
        return jnp.asarray(value)
    if np.iscomplexobj(value):
        raise ValueError(f"bounds of {name} must be real numbers, not {value!r}")
    return np.asarray(missing.as_nan(value) if np.ma.isMA(value) else value, np.float64)


def _pairs(bounds: Any, name: str) -> tuple[Any, Any]:
    if isinstance(bounds, str) or not isinstance(bounds, Iterable):
        raise ValueError(f"bounds must be one (low, high) pair per variable, not {bounds!r}{_hint(bounds)}")
    rows: Any = bounds if hasattr(bounds, "shape") else list(bounds)
    if getattr(rows, "shape", None) == () or len(rows) == 0:
        raise ValueError(f"bounds has no pairs for {name}: give one (low, high) pair per variable")
    if len(rows) > checks.MAX_DIM:
        raise ValueError(f"bounds must describe 1 to {checks.MAX_DIM:,} variables, not {len(rows):,}")
    if (table := _table(rows, name)) is not None:
        return table[:, 0], table[:, 1]
    i, row = next((i, row) for i, row in enumerate(rows) if _table([row], name) is None)
    shape = f" (bounds has shape {rows.shape})" if hasattr(rows, "shape") else ""
    raise ValueError(f"bounds of {name}[{i}] must be a (low, high) pair of numbers, not {row!r}{shape}")


def _table(rows: Any, name: str) -> Any:
    """The rows as an (n, 2) array, or None."""
    try:
        table = _numbers(rows, name)
    except (TypeError, ValueError):
        return None
    return table if table.ndim == 2 and table.shape[1] == 2 else None


def _limits(pair: Any, name: str) -> tuple[Any, Any]:
    try:
        low, high = (_numbers(side, name) for side in ((pair.lb, pair.ub) if _is_scipy(pair) else pair))
        traced = isinstance(low, jax.Array) or isinstance(high, jax.Array)
        low, high = (jnp if traced else np).broadcast_arrays(low, high)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds of {name} must be (low, high), numbers or arrays alike, not {pair!r}{_hint(pair)}"
        ) from None
    return low, high


def _entry(entry: Any, name: str) -> tuple[Any, Any]:
    """A tuple is (low, high), of numbers or arrays. A list of pairs, or an (n, 2) array, is a vector."""
    if _is_scipy(entry):
        return _limits(entry, name)
    alike = isinstance(entry, list | tuple) and [type(side) for side in entry] == [type(entry)] * 2
    if alike and [len(side) for side in entry] == [2, 2]:
        raise ValueError(
            f"bounds of {name} are ambiguous: write a list of pairs, [(low, high), (low, high)], "
            "or a pair of lists, ([low, low], [high, high])"
        )
    if (isinstance(entry, tuple) and len(entry) == 2) or _table(entry, name) is None:
        return _limits(entry, name)
    return _pairs(entry, name)


def _parse_pytree(bounds: Any) -> Bounds:
    slots, lows, highs, start = [], [], [], 0
    for path, entry in jax.tree.leaves_with_path(bounds, is_leaf=_is_entry):
        name = "x" + jax.tree_util.keystr(path)
        low, high = _entry(entry, name)
        slots.append(Slot(name, start, low.shape))
        lows.append(low.ravel())
        highs.append(high.ravel())
        start += low.size
    if not slots:
        raise ValueError("bounds has no pairs: give one (low, high) pair per variable")
    xp = jnp if any(isinstance(low, jax.Array) for low in lows) else np
    return Bounds(xp.concatenate(lows), xp.concatenate(highs), Layout(refill(bounds, iter(slots), _is_entry)))
