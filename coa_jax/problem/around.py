"""Variables without a box: where they start, and how far apart."""

import reprlib
import sys
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax.problem.layout import refill


@dataclass(frozen=True, eq=False)
class Around:
    """In place of the bounds, or of one entry: start here, and go anywhere.

    It works with "coa", "coa-plus", "cma-es" and "auto".

    Attributes:
        centre: The first point: a number, an array or a pytree, in whose form x comes back. Leaves that
            are no real numbers stay as they are, and so does all of a model but its arrays of floats.
        spread: The standard deviation of the first points, and the unit of the first steps. It is a
            number, an array or a pytree like `centre`. 0 fixes a variable.
        low: The least value allowed, in any of the forms of `spread`. None sets no limit.
        high: The greatest value allowed.

    Examples:
        >>> import coa_jax as coa
        >>> bounds = {"shift": coa.Around(0, 1), "scale": coa.Around(1, 0.5, low=0)}
        >>> loss = lambda p: (p["shift"] + 900) ** 2 + (p["scale"] - 40) ** 2
        >>> x = coa.minimize(loss, bounds, max_evals=5000, seed=0).x
        >>> print(f"{x['shift']:.1f} {x['scale']:.1f}")
        -900.0 40.0
    """

    centre: Any
    spread: Any
    _: KW_ONLY
    low: Any = None
    high: Any = None

    def __repr__(self) -> str:
        limits = (f", {name}={reprlib.repr(v)}" for name, v in _limits(self).items() if v is not None)
        return f"Around({reprlib.repr(self.centre)}, {reprlib.repr(self.spread)}{''.join(limits)})"


@dataclass(frozen=True, eq=False)
class Held:
    """A leaf of a centre that is not searched."""

    leaf: Any


def is_array(node: Any) -> bool:
    """Whether this stands for one array: it is a number, an array, or plain lists and tuples of numbers."""
    if type(node) in (list, tuple):
        return len(node) > 0 and all(not getattr(item, "ndim", 0) and is_array(item) for item in node)
    return isinstance(node, Real | np.ndarray | np.generic | jax.Array)


def is_scalar(node: Any) -> bool:
    """Whether this is an `Around` of one variable, which can stand for a pair."""
    return isinstance(node, Around) and is_array(node.centre) and np.ndim(node.centre) == 0


def by_leaf(around: Around) -> Any:
    """The centre's pytree, with an `Around` for each array of variables, and all else `Held`."""
    centre = around.centre
    if is_array(centre):
        return around
    leaves, structure = jax.tree.flatten(centre, is_array)
    searched = _are_searched(centre)
    if not any(searched):
        raise ValueError(f"the centre of an Around must hold real numbers, not {reprlib.repr(centre)}")

    def spread_out(name: str, value: Any) -> list:
        if value is None or (is_array(value) and type(value) not in (list, tuple)):
            return [value] * len(leaves)
        try:
            return structure.flatten_up_to(value)  # type: ignore[attr-defined]
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"the {name} of an Around must be a number, or have the structure of its centre: {error}"
            ) from None

    columns = (spread_out(*pair) for pair in ({"spread": around.spread} | _limits(around)).items())
    entries = (
        Around(leaf, spread, low=low, high=high) if is_variable else Held(leaf)
        for is_variable, leaf, spread, low, high in zip(searched, leaves, *columns, strict=True)
    )
    return refill(centre, entries, is_array)


def _limits(around: Around) -> dict[str, Any]:
    return {"low": around.low, "high": around.high}


def _are_searched(tree: Any, in_model: bool = False) -> list[bool]:
    """For each leaf. In a model, which is callable, the other numbers are settings and counters."""

    def has_type(leaf: Any, *kinds: type) -> bool:
        if not is_array(leaf):
            return False
        dtype = (
            leaf.dtype if hasattr(leaf, "dtype") else np.result_type(*map(_type_of, jax.tree.leaves(leaf)))
        )
        return any(jax.dtypes.issubdtype(dtype, kind) for kind in kinds)

    def stops(node: Any) -> bool:
        return is_array(node) or _is_a_statistic(node) or (callable(node) and not in_model)

    flags = []
    for node in jax.tree.leaves(tree, stops):
        if _is_a_statistic(node):
            flags += [False] * len(jax.tree.leaves(node, is_array))
        elif in_model:
            flags.append(hasattr(node, "dtype") and has_type(node, jnp.floating))
        elif callable(node):
            flags += _are_searched(node, in_model=True)
        else:
            flags.append(has_type(node, jnp.floating, jnp.signedinteger))
    return flags


def _is_a_statistic(node: Any) -> bool:
    """Whether Flax keeps it in a model, but does not train it."""
    nnx = sys.modules.get("flax.nnx")
    return nnx is not None and isinstance(node, nnx.Variable) and not isinstance(node, nnx.Param)


def _type_of(number: Any) -> Any:
    return getattr(number, "dtype", type(number))
