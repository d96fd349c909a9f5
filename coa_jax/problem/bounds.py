"""Reading bounds in every form that users write them."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax import checks
from coa_jax.problem import scales
from coa_jax.problem.forms import as_numbers, as_table, is_entry, is_pytree, is_scipy, lists_parameters
from coa_jax.problem.layout import Layout, refill
from coa_jax.problem.parameters import Choice, Parameter
from coa_jax.problem.slots import Slot


class Bounds(NamedTuple):
    """Flat limits of the search's coordinates in float64, or traced ones whose values nobody can check."""

    low: Any
    high: Any
    layout: Layout

    @property
    def traced(self) -> bool:
        return isinstance(self.low, jax.core.Tracer)

    def written(self, i: int) -> str:
        """The bounds of one variable in the user's terms, for messages."""
        parameter = self.layout.scales and self.layout.scales.parameters[i]
        return str(parameter or f"({self.low[i]}, {self.high[i]})")

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """Raise for the first variable that is flagged."""
        if wrong.any():
            i = int(wrong.argmax())
            raise ValueError(f"bounds of {self.layout.variable(i)} are {self.written(i)}: {cause}")


class _Entry(NamedTuple):
    low: Any
    high: Any
    parameters: tuple = ()  # as in a `Slot`


def parse(bounds: Any) -> Bounds:
    """Check D pairs, a `scipy.optimize.Bounds`, or a pytree of either or of single (low, high) pairs.

    A `Float`, an `Int` or a `Choice` may stand for any pair.
    """
    if is_pytree(bounds):
        parsed = _parse_pytree(_with_dicts(bounds))
    else:
        low, high, parameters = _limits(bounds, "x") if is_scipy(bounds) else _pairs(bounds, "x")
        parsed = Bounds(low.ravel(), high.ravel(), Layout(Slot("x", 0, (low.size,), parameters)))
    if not 1 <= parsed.layout.dim <= checks.MAX_DIM:
        raise ValueError(f"bounds must describe 1 to {checks.MAX_DIM:,} variables, not {parsed.layout.dim:,}")
    if not parsed.traced:
        low, high = parsed.low, parsed.high
        parsed.refuse(np.isnan(low) | np.isnan(high), "both must be finite numbers, not NaN or None")
        parsed.refuse(np.isinf(low) | np.isinf(high), "both must be finite, as the search samples the box")
        parsed.refuse(low > high, "the lower bound is greater than the upper")
    return parsed


def _with_dicts(tree: Any) -> Any:
    """A mapping that JAX does not know becomes a dict. Every other node keeps its type."""

    def convert(node: Any) -> Any:
        return _with_dicts(dict(node)) if isinstance(node, Mapping) else node

    return refill(tree, map(convert, jax.tree.leaves(tree, is_entry)), is_entry)


def _hint(node: Any) -> str:
    if isinstance(node, Parameter):
        return "; put it in a list or a dict"
    if dataclasses.is_dataclass(node):
        return "; make the class a pytree with jax.tree_util.register_dataclass"
    if hasattr(node, "shape"):
        return "; for a pytree of parameters, write jax.tree.map(lambda p: (p - 1, p + 1), params)"
    return ""


def _parameter(parameter: Parameter, name: str) -> _Entry:
    if isinstance(parameter, Choice):
        options = parameter.options
        has_spaces = isinstance(options, Mapping) and any(options.values())
        if has_spaces or any(isinstance(option, Parameter) for option in options):
            raise ValueError(
                f"bounds of {name} are a nested Choice, but every point has the same variables here; "
                "for parameters that exist only under some options, use tune with a dict of spaces"
            )
    low, high = np.array(scales.limits(parameter), np.float64)
    return _Entry(low, high, (parameter,) if scales.is_scaled(parameter) else ())


def _vector(rows: Any, name: str) -> _Entry:
    """Of pairs and parameters."""
    entries = {i: _parameter(row, f"{name}[{i}]") for i, row in enumerate(rows) if isinstance(row, Parameter)}
    pairs = _pairs([entries[i][:2] if i in entries else row for i, row in enumerate(rows)], name)
    scaled = {i: rows[i] for i, entry in entries.items() if entry.parameters}
    return pairs._replace(parameters=tuple(map(scaled.get, range(len(rows)))) if scaled else ())


def _pairs(bounds: Any, name: str) -> _Entry:
    if isinstance(bounds, str) or not isinstance(bounds, Iterable):
        raise ValueError(f"bounds must be one (low, high) pair per variable, not {bounds!r}{_hint(bounds)}")
    rows: Any = bounds if hasattr(bounds, "shape") else list(bounds)
    if getattr(rows, "shape", None) == () or len(rows) == 0:
        raise ValueError(f"bounds has no pairs for {name}: give one (low, high) pair per variable")
    if len(rows) > checks.MAX_DIM:
        raise ValueError(f"bounds must describe 1 to {checks.MAX_DIM:,} variables, not {len(rows):,}")
    if (table := as_table(rows, name)) is not None:
        return _Entry(table[:, 0], table[:, 1])
    if lists_parameters(rows):
        return _vector(rows, name)
    i, row = next((i, row) for i, row in enumerate(rows) if as_table([row], name) is None)
    shape = f" (bounds has shape {rows.shape})" if hasattr(rows, "shape") else ""
    raise ValueError(f"bounds of {name}[{i}] must be a (low, high) pair of numbers, not {row!r}{shape}")


def _limits(pair: Any, name: str) -> _Entry:
    try:
        low, high = (as_numbers(side, name) for side in ((pair.lb, pair.ub) if is_scipy(pair) else pair))
        traced = isinstance(low, jax.Array) or isinstance(high, jax.Array)
        low, high = (jnp if traced else np).broadcast_arrays(low, high)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds of {name} must be (low, high), numbers or arrays alike, not {pair!r}{_hint(pair)}"
        ) from None
    return _Entry(low, high)


def _entry(entry: Any, name: str) -> _Entry:
    """A tuple is (low, high), of numbers or arrays. A list of pairs, or an (n, 2) array, is a vector."""
    if isinstance(entry, Parameter):
        return _parameter(entry, name)
    if lists_parameters(entry):
        return _pairs(entry, name)
    if is_scipy(entry):
        return _limits(entry, name)
    alike = isinstance(entry, list | tuple) and [type(side) for side in entry] == [type(entry)] * 2
    if alike and [len(side) for side in entry] == [2, 2]:
        raise ValueError(
            f"bounds of {name} are ambiguous: write a list of pairs, [(low, high), (low, high)], "
            "or a pair of lists, ([low, low], [high, high])"
        )
    if (isinstance(entry, tuple) and len(entry) == 2) or as_table(entry, name) is None:
        return _limits(entry, name)
    return _pairs(entry, name)


def _parse_pytree(bounds: Any) -> Bounds:
    slots, lows, highs, start = [], [], [], 0
    for path, entry in jax.tree.leaves_with_path(bounds, is_leaf=is_entry):
        name = "x" + jax.tree_util.keystr(path)
        low, high, parameters = _entry(entry, name)
        slots.append(Slot(name, start, low.shape, parameters))
        lows.append(low.ravel())
        highs.append(high.ravel())
        start += low.size
    if not slots:
        raise ValueError("bounds has no pairs: give one (low, high) pair per variable")
    xp = scales.namespace(*lows)
    return Bounds(xp.concatenate(lows), xp.concatenate(highs), Layout(refill(bounds, iter(slots), is_entry)))
