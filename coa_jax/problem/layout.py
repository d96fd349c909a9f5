"""The link between the flat vectors that methods move and the pytrees that users see."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from coa_jax.problem import matching
from coa_jax.problem.scales import Scales, namespace
from coa_jax.problem.slots import Slot


def refill(tree: Any, leaves: Iterator, is_leaf: Callable[[Any], bool] = lambda _: False) -> Any:
    """Like `jax.tree.unflatten`, but dicts keep their order, which the user's code may rely on."""

    def visit(node: Any) -> Any:
        if type(node) is not dict:
            return next(leaves)
        filled = {key: refill(node[key], leaves, is_leaf) for key in sorted(node)}
        return {key: filled[key] for key in node}

    return jax.tree.map(visit, tree, is_leaf=lambda node: type(node) is dict or is_leaf(node))


def on_arrays(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For the leaves of a point, of which a model's may be anything."""
    return lambda leaf: function(leaf) if hasattr(leaf, "shape") else leaf


class Layout:
    """A pytree of slots. For a list of pairs it is one slot, and points stay flat vectors."""

    scales: Scales | None = None  # None if every variable is searched as it is

    def __init__(self, template: Any) -> None:
        self.template = template
        self.slots: list[Slot] = jax.tree.leaves(template)
        self.structure: Any = jax.tree.structure(template)
        self.dim = sum(slot.size for slot in self.slots)
        if any(slot.parameters for slot in self.slots):
            self.scales = Scales(
                [each for slot in self.slots for each in slot.parameters or [None] * slot.size]
            )
        is_vector = isinstance(template, Slot) and len(template.shape) == 1
        self.flat = is_vector and self.scales is None  # whether `unravel` does nothing

    def __hash__(self) -> int:
        return hash(tuple(self.slots))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Layout):
            return False
        return (self.slots, self.structure, self.identity) == (other.slots, other.structure, other.identity)

    def to_json(self) -> Any:
        """Plain data for `from_json`, or None if the pytree or an option is of a class of the user's."""
        try:
            return _encode(self.template)
        except TypeError:
            return None

    def storable(self) -> "Layout":
        """The nearest layout that has JSON. The user's own objects become text, and own pytrees a vector."""
        layout = Layout(refill(self.template, (slot.storable() for slot in self.slots)))
        if layout.to_json() is not None:
            return layout
        return Layout(Slot("x", 0, (self.dim,), tuple(layout.scales.parameters) if layout.scales else ()))

    @classmethod
    def from_json(cls, data: Any) -> "Layout":
        return cls(_decode(data))

    def variable(self, index: int) -> str:
        """The name of one coordinate, for messages."""
        slot = next(slot for slot in self.slots if index < slot.start + slot.size)
        position = np.unravel_index(index - slot.start, slot.shape) if slot.shape else ()
        return slot.name + "".join(f"[{i}]" for i in position)

    @functools.cached_property
    def identity(self) -> list:
        """What a stored search must agree on, besides the box."""
        return [slot.identity for slot in self.slots]

    def numbers(self, flat: Any) -> Any:
        """The variables' values as one vector, which is what a linear constraint's columns stand for."""
        return flat if self.scales is None else self.scales.numbers(flat)

    def unravel(self, flat: Any) -> Any:
        """The user's form of a point. Leading axes carry over to every leaf."""
        return flat if self.flat else self._filled(flat, self.numbers(flat))

    def unravel_each(self, rows: np.ndarray) -> list:
        """`unravel` of each row, with the arithmetic done for all at once."""
        return list(rows if self.flat else map(self._filled, rows, self.numbers(rows)))

    def _filled(self, flat: Any, numbers: Any) -> Any:
        if isinstance(self.template, Slot):
            return self.template.value(flat, numbers)
        return refill(self.template, (slot.value(flat, numbers) for slot in self.slots))

    def ravel_points(self, name: str, points: Any) -> Any:
        """One point or several, in the user's form, as rows of the search's coordinates.

        A NaN stays one. Traced values are not checked, and go to the nearest that are allowed.
        """
        numbers = self._ravel_numbers(name, points)
        if self.scales is None:
            return numbers
        if isinstance(numbers, np.ndarray) and (strays := self.scales.strays(numbers)).any():
            row, i = np.argwhere(strays)[0]
            raise ValueError(
                f"{name} is outside the bounds: {self.variable(i)} = {numbers[row, i]} "
                f"is not a value of {self.scales.parameters[i]}"
            )
        return self.scales.coordinates(numbers)

    def _ravel_numbers(self, name: str, points: Any) -> Any:
        if isinstance(self.template, Slot):
            return self.template.rows(name, points)
        if isinstance(points, list) and not isinstance(self.template, list):
            rows = [self._ravel_numbers(name, point) for point in points]
            return namespace(*rows).concatenate([np.empty((0, self.dim)), *rows])
        leaves = dict(matching.entries(name, points, self.template))
        parts = [slot.rows(name, leaves[slot]) for slot in self.slots if slot.size]
        if len({len(part) for part in parts}) > 1:
            raise ValueError(f"the entries of {name} hold different numbers of points")
        return namespace(*parts).concatenate(parts, axis=1)

    def ravel_flags(self, name: str, flags: Any) -> np.ndarray:
        """One boolean per coordinate. A flag covers all below it, and a key left out means False."""
        given = dict(matching.flags_by_slot(name, flags, self.template))
        return np.concatenate([matching.spread(name, given.get(slot, False), slot) for slot in self.slots])


def _encode(node: Any) -> dict:
    if node is None:
        return {"none": None}
    if isinstance(node, Slot):
        return {"slot": node.to_json()}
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
        return Slot.from_json(*content)
    if kind == "dict":
        return {key: _decode(child) for key, child in content}
    return {"list": list, "tuple": tuple}[kind](map(_decode, content))
