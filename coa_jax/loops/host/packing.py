"""A pytree as one array of words. A call into XLA costs microseconds for each array it passes."""

import itertools
import math
from typing import Any, NamedTuple

import jax
import numpy as np


class Packing(NamedTuple):
    """The shapes of a pytree. Its methods work on NumPy arrays and on tracers.

    Each element has a word to itself, as XLA is slow to split and join them.
    """

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of(cls, tree: Any) -> "Packing":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    @property
    def word(self) -> np.dtype:
        return _unsigned(max(dtype.itemsize for _, dtype in self.leaves))

    @property
    def words(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.leaves)

    @property
    def like(self) -> Any:
        return self.structure.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves)

    def spans(self, count: int) -> list[slice]:
        """Where the first leaves lie among the words."""
        ends = itertools.accumulate((math.prod(shape) for shape, _ in self.leaves[:count]), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    def pack(self, tree: Any, xp: Any = np) -> Any:
        word, flat = self.word, (xp.ravel(xp.asarray(leaf)) for leaf in self.structure.flatten_up_to(tree))
        return xp.concatenate([_widen(leaf, word) for leaf in flat])

    def unpack(self, words: Any) -> Any:
        parts = zip(self.spans(len(self.leaves)), self.leaves, strict=True)
        return self.structure.unflatten(
            _narrow(words[at], dtype).reshape(shape) for at, (shape, dtype) in parts
        )


def _unsigned(size: int) -> np.dtype:
    return np.dtype(f"u{size}")


def _widen(leaf: Any, word: np.dtype) -> Any:
    return (leaf if leaf.dtype.kind == "b" else leaf.view(_unsigned(leaf.itemsize))).astype(word)


def _narrow(words: Any, dtype: np.dtype) -> Any:
    return words != 0 if dtype.kind == "b" else words.astype(_unsigned(dtype.itemsize)).view(dtype)
