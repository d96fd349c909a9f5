"""Matching a pytree that the user gave, of points or of flags, with the slots of the bounds."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from coa_jax.problem.slots import Slot


def entries(name: str, tree: Any, template: Any) -> Iterator[tuple[Slot, Any]]:
    """Each slot, and what `tree` holds in its place. Mappings match by key, whatever their types."""
    if isinstance(template, Mapping):
        if not isinstance(tree, Mapping):
            raise ValueError(f"{name} must have the same structure as bounds: {tree!r} is not a mapping")
        _refuse_strays(name, tree, template)
        for key in template:
            if key in tree:
                yield from entries(name, tree[key], template[key])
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
        yield from [(slot, part)] if isinstance(slot, Slot) else entries(name, part, slot)


def _refuse_strays(name: str, tree: Mapping, template: Mapping) -> None:
    if strays := [key for key in tree if key not in template]:
        raise ValueError(f"{name} must have the same structure as bounds, which has no {strays[0]!r}")


def flags_by_slot(name: str, flags: Any, template: Any) -> Iterator[tuple[Slot, Any]]:
    if isinstance(flags, bool | np.bool_):
        yield from ((slot, flags) for slot in jax.tree.leaves(template))
    elif isinstance(template, Mapping) and isinstance(flags, Mapping):
        _refuse_strays(name, flags, template)
        for key in flags:
            yield from flags_by_slot(name, flags[key], template[key])
    else:
        yield from entries(name, flags, template)


def spread(name: str, flags: Any, slot: Slot) -> np.ndarray:
    array = np.asarray(flags)
    if array.shape not in ((), (1,), slot.shape) or not np.isin(array, (0, 1)).all():
        raise ValueError(
            f"{name} needs True or False for {slot.name}, or an array of them with shape "
            f"{slot.shape}, not {flags!r}"
        )
    return np.broadcast_to(array.astype(bool), slot.shape or (1,)).ravel()
