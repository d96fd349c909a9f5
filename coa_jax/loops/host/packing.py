"""A pytree as one array of 32-bit words. A call into XLA costs microseconds for each array it passes."""

import itertools
import math
from typing import Any, NamedTuple

import jax
import numpy as np


class Packing(NamedTuple):
    """The shapes of a pytree. Its methods work on NumPy arrays and on tracers."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of(cls, tree: Any) -> "Packing":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    @property
    def words(self) -> int:
        return sum(_words(*leaf) for leaf in self.leaves)

    @property
    def like(self) -> Any:
        return self.structure.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves)

    def spans(self, count: int) -> list[slice]:
        """Where the first leaves lie among the words."""
        ends = itertools.accumulate((_words(*leaf) for leaf in self.leaves[:count]), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    def pack(self, tree: Any, xp: Any = np) -> Any:
        flat = (xp.ravel(xp.asarray(leaf)) for leaf in self.structure.flatten_up_to(tree))
        return xp.concatenate([leaf.view(np.uint32) if leaf.itemsize >= 4 else _widen(leaf) for leaf in flat])

    def unpack(self, words: Any) -> Any:
        leaves, start = [], 0
        for shape, dtype in self.leaves:
            part = words[start : start + _words(shape, dtype)]
            leaves.append((part.view(dtype) if dtype.itemsize >= 4 else _narrow(part, dtype)).reshape(shape))
            start += len(part)
        return self.structure.unflatten(leaves)


def _words(shape: tuple[int, ...], dtype: np.dtype) -> int:
    return math.prod(shape) * max(1, dtype.itemsize // 4)


def _widen(leaf: Any) -> Any:
    return (leaf if leaf.dtype.kind == "b" else leaf.view(f"u{leaf.itemsize}")).astype(np.uint32)


def _narrow(words: Any, dtype: np.dtype) -> Any:
    return words != 0 if dtype.kind == "b" else words.astype(f"u{dtype.itemsize}").view(dtype)
