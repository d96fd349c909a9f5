"""Reading bounds in every form that users write them."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax import checks
from coa_jax.problem import around, scales
from coa_jax.problem.around import Around, Held
from coa_jax.problem.forms import as_numbers, as_table, is_entry, is_pytree, is_scipy, lists_parameters
from coa_jax.problem.layout import Layout, refill
from coa_jax.problem.parameters import Choice, Parameter
from coa_jax.problem.slots import Constant, Slot
from coa_jax.problem.tracers import is_traced


class Bounds(NamedTuple):
    """Flat limits of the search's coordinates in float64, or traced ones whose values nobody can check."""

    low: Any
    high: Any
    layout: Layout
    centre: Any = None  # None without an `Around`. Beside one, the other variables have NaN
    spread: Any = None

    @property
    def traced(self) -> bool:
        return is_traced((self.low, self.high, self.centre, self.spread))

    def written(self, i: int) -> str:
        """The bounds of one variable in the user's terms, for messages."""
        parameter = self.layout.scales and self.layout.scales.parameters[i]
        if self.centre is not None and not np.isnan(self.centre[i]):
            limits = {"low": self.low[i], "high": self.high[i]}
            finite = {name: float(limit) for name, limit in limits.items() if not np.isinf(limit)}
            parameter = Around(float(self.centre[i]), float(self.spread[i]), **finite)  # type: ignore[assignment]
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
    centre: Any = None  # as in `Bounds`
    spread: Any = None


def parse(bounds: Any) -> Bounds:
    """Check D pairs, a `scipy.optimize.Bounds`, or a pytree of either or of single (low, high) pairs.

    A `Float`, an `Int` or a `Choice` may stand for any pair, and an `Around` for that or any other part.
    """
    if is_pytree(bounds):
        parsed = _parse_pytree(_with_dicts(bounds))
    else:
        is_around = isinstance(bounds, Around)
        entry = (_around if is_around else _limits if is_scipy(bounds) else _pairs)(bounds, "x")
        shape = (is_around and entry.low.shape) or (entry.low.size,)
        parsed = _joined([entry], Layout(Slot("x", 0, shape, entry.parameters)))
    if not 1 <= parsed.layout.dim <= checks.MAX_DIM:
        raise ValueError(f"bounds must describe 1 to {checks.MAX_DIM:,} variables, not {parsed.layout.dim:,}")
    if not parsed.traced:
        _check(parsed)
    return parsed


def _check(bounds: Bounds) -> None:
    low, high, _, centre, spread = bounds
    boxed, hint = (
        np.True_ if centre is None else np.isnan(centre),
        "without a box, use Around(centre, spread)",
    )
    bounds.refuse(np.isnan(low) | np.isnan(high), f"both must be finite numbers, not NaN or None; {hint}")
    infinite = boxed & (np.isinf(low) | np.isinf(high))
    bounds.refuse(infinite, f"both must be finite, as the search samples the box; {hint}")
    bounds.refuse(low > high, "the lower bound is greater than the upper")
    if centre is not None:
        bounds.refuse(
            ~boxed & ~(np.isfinite(spread) & (spread >= 0)), "the spread must be finite, and at least 0"
        )
        bounds.refuse((centre < low) | (centre > high), "the centre is outside the limits")


def _joined(entries: list[_Entry], layout: Layout) -> Bounds:
    def column(name: str) -> Any:
        given = [getattr(each, name) for each in entries]
        if all(part is None for part in given):
            return None
        parts = [
            np.full(each.low.size, np.nan) if part is None else part.ravel()
            for each, part in zip(entries, given, strict=True)
        ]
        return scales.namespace(*parts).concatenate(parts)

    return Bounds(column("low"), column("high"), layout, column("centre"), column("spread"))


def _with_dicts(tree: Any) -> Any:
    """A mapping that JAX does not know becomes a dict, and an `Around` its centre's pytree."""

    def convert(node: Any) -> Any:
        if isinstance(node, Around):
            return around.by_leaf(node)
        return _with_dicts(dict(node)) if isinstance(node, Mapping) else node

    return refill(tree, map(convert, jax.tree.leaves(tree, is_entry)), is_entry)


def _hint(node: Any) -> str:
    if node is None:
        return "; without a box, use Around(centre, spread)"
    if isinstance(node, Parameter):
        return "; put it in a list or a dict"
    if dataclasses.is_dataclass(node):
        return "; make the class a pytree with jax.tree_util.register_dataclass"
    if hasattr(node, "shape"):
        return "; for parameters, write Around(params, 0.1) or jax.tree.map(lambda p: (p - 1, p + 1), params)"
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


def _around(entry: Around, name: str) -> _Entry:
    limits = -np.inf if entry.low is None else entry.low, np.inf if entry.high is None else entry.high
    try:
        centre, *others = (as_numbers(part, name) for part in (entry.centre, entry.spread, *limits))
        xp = scales.namespace(centre, *others)
        spread, low, high = (xp.broadcast_to(part, centre.shape) for part in others)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds of {name} are {entry}, but its centre must be real, and its spread and limits "
            "numbers or arrays of the centre's shape"
        ) from None
    if isinstance(centre, np.ndarray) and not np.isfinite(centre).all():
        raise ValueError(f"bounds of {name} are {entry}: the centre must be finite")
    return _Entry(low, high, (), centre, spread)


def _vector(rows: Any, name: str) -> _Entry:
    """Of pairs, parameters and single `Around`s."""
    entries = {
        i: _entry(row, f"{name}[{i}]") for i, row in enumerate(rows) if isinstance(row, Parameter | Around)
    }
    pairs = _pairs([entries[i][:2] if i in entries else row for i, row in enumerate(rows)], name)
    if starts := {i: entry[3:] for i, entry in entries.items() if entry.centre is not None}:
        centre, spread = as_numbers([starts.get(i, (np.nan, np.nan)) for i in range(len(rows))], name).T
        pairs = pairs._replace(centre=centre, spread=spread)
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
    if isinstance(entry, Around):
        return _around(entry, name)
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
    slots, entries, start = list[Slot](), list[_Entry](), 0
    for path, leaf in jax.tree.leaves_with_path(bounds, is_leaf=is_entry):
        name = "x" + jax.tree_util.keystr(path)
        if isinstance(leaf, Held):
            slots.append(Constant(name, start, (0,), held=leaf.leaf))
            continue
        entries.append(entry := _entry(leaf, name))
        slots.append(Slot(name, start, entry.low.shape, entry.parameters))
        start += entry.low.size
    if not entries:
        raise ValueError("bounds has no pairs: give one (low, high) pair per variable")
    return _joined(entries, Layout(refill(bounds, iter(slots), is_entry)))
