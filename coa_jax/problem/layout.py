"""The link between the flat vectors that methods move and the pytrees that users see."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from coa_jax.problem import missing


def refill(tree: Any, leaves: Iterator, is_leaf: Callable[[Any], bool] = lambda _: False) -> Any:
    """Like `jax.tree.unflatten`, but dicts keep their order, which the user's code may rely on."""

    def visit(node: Any) -> Any:
        if type(node) is not dict:
            return next(leaves)
        filled = {key: refill(node[key], leaves, is_leaf) for key in sorted(node)}
        return {key: filled[key] for key in node}

    return jax.tree.map(visit, tree, is_leaf=lambda node: type(node) is dict or is_leaf(node))


@dataclass(frozen=True)
class Slot:
    """Where one named scalar or array lies in the flat vector."""

    name: str
    start: int
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self, flat: Any) -> Any:
        return flat[..., self.start : self.start + self.size].reshape(flat.shape[:-1] + self.shape)[()]


class Layout:
    """A pytree of slots. For plain bounds it is one slot, and points stay flat vectors."""

    def __init__(self, template: Any) -> None:
        self.template = template
        self.slots: list[Slot] = jax.tree.leaves(template)
        self.structure: Any = jax.tree.structure(template)
        self.dim = sum(slot.size for slot in self.slots)
        self.flat = isinstance(template, Slot)

    def __hash__(self) -> int:
        return hash(tuple(self.slots))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and (self.slots, self.structure) == (other.slots, other.structure)

    def to_json(self) -> Any:
        """Plain data for `from_json`, or None if the pytree is not made of dicts, lists and tuples."""
        try:
            return _encode(self.template)
        except TypeError:
            return None

    @classmethod
    def from_json(cls, data: Any) -> "Layout":
        return cls(_decode(data))

    def variable(self, index: int) -> str:
        """The name of one coordinate, for messages."""
        slot = next(slot for slot in self.slots if index < slot.start + slot.size)
        position = np.unravel_index(index - slot.start, slot.shape) if slot.shape else ()
        return slot.name + "".join(f"[{i}]" for i in position)

    @property
    def identity(self) -> list:
        """What a stored search must agree on, besides the box."""
        return [slot.name for slot in self.slots]

    def numbers(self, flat: Any) -> Any:
        """The variables' values as one vector, which is what a linear constraint's columns stand for."""
        return flat

    def unravel(self, flat: Any) -> Any:
        """The user's form of a point. Leading axes carry over to every leaf."""
        return flat if self.flat else refill(self.template, (slot.read(flat) for slot in self.slots))

    def ravel_points(self, name: str, points: Any) -> np.ndarray:
        """One point or several, in the user's form, as the rows of a matrix."""
        if self.flat:
            return _rows(name, points, self.slots[0])
        if isinstance(points, list) and not isinstance(self.template, list):
            rows = [self.ravel_points(name, point) for point in points]
            return np.concatenate([np.empty((0, self.dim)), *rows])
        leaves = dict(_entries(name, points, self.template))
        parts = [_rows(name, leaves[slot], slot) for slot in self.slots if slot.size]
        if len({len(part) for part in parts}) > 1:
            raise ValueError(f"the entries of {name} hold different numbers of points")
        return np.concatenate(parts, axis=1)

    def ravel_flags(self, name: str, flags: Any) -> np.ndarray:
        """One boolean per coordinate. A flag covers all below it, and a key left out means False."""
        given = dict(_flags(name, flags, self.template))
        return np.concatenate([_spread(name, given.get(slot, False), slot) for slot in self.slots])


def _encode(node: Any) -> dict:
    if node is None:
        return {"none": None}
    if isinstance(node, Slot):
        return {"slot": [node.name, node.start, node.shape]}
    if type(node) is dict and all(type(key) in (str, int) for key in node):
        return {"dict": [[key, _encode(child)] for key, child in node.items()]}
    if type(node) in (list, tuple):
        return {type(node).__name__: [_encode(child) for child in node]}
    raise TypeError(f"cannot store a {type(node).__name__}")


def _decode(data: dict) -> Any:
    ((kind, content),) = data.items()
    if kind == "none":
        return None
    if kind == "slot":
        return Slot(content[0], content[1], tuple(content[2]))
    if kind == "dict":
        return {key: _decode(child) for key, child in content}
    return {"list": list, "tuple": tuple}[kind](map(_decode, content))


def _rows(name: str, value: Any, slot: Slot) -> np.ndarray:
    try:
        array = np.asarray(missing.as_nan(value), np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers for {slot.name}, not {value!r}") from None
    if slot.shape not in (array.shape, array.shape[1:]) and not array.size == slot.size == 1:
        raise ValueError(
            f"{name} has shape {array.shape} for {slot.name}, whose shape is {slot.shape}; "
            "give one point, or several along a leading axis"
        )
    return array.reshape(-1, slot.size)


def _entries(name: str, tree: Any, template: Any) -> Iterator[tuple[Slot, Any]]:
    """Each slot, and what `tree` holds in its place. Mappings match by key, whatever their types."""
    if isinstance(template, Mapping):
        if not isinstance(tree, Mapping):
            raise ValueError(f"{name} must have the same structure as bounds: {tree!r} is not a mapping")
        _refuse_strays(name, tree, template)
        for key in template:
            if key in tree:
                yield from _entries(name, tree[key], template[key])
            elif jax.tree.leaves(template[key]):
                raise ValueError(f"{name} must have the same structure as bounds: it lacks {key!r}")
        return
    structure: Any
    slots, structure = jax.tree.flatten(template, lambda node: isinstance(node, Mapping))
    try:
        parts = structure.flatten_up_to(tree)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must have the same structure as bounds: {error}") from None
    for part, slot in zip(parts, slots, strict=True):
        yield from [(slot, part)] if isinstance(slot, Slot) else _entries(name, part, slot)


def _refuse_strays(name: str, tree: Mapping, template: Mapping) -> None:
    if strays := [key for key in tree if key not in template]:
        raise ValueError(f"{name} must have the same structure as bounds, which has no {strays[0]!r}")


def _flags(name: str, flags: Any, template: Any) -> Iterator[tuple[Slot, Any]]:
    if isinstance(flags, bool | np.bool_):
        yield from ((slot, flags) for slot in jax.tree.leaves(template))
    elif isinstance(template, Mapping) and isinstance(flags, Mapping):
        _refuse_strays(name, flags, template)
        for key in flags:
            yield from _flags(name, flags[key], template[key])
    else:
        yield from _entries(name, flags, template)


def _spread(name: str, flags: Any, slot: Slot) -> np.ndarray:
    array = np.asarray(flags)
    if array.shape not in ((), (1,), slot.shape) or not np.isin(array, (0, 1)).all():
        raise ValueError(
            f"{name} needs True or False for {slot.name}, or an array of them with shape "
            f"{slot.shape}, not {flags!r}"
        )
    return np.broadcast_to(array.astype(bool), slot.shape or (1,)).ravel()
