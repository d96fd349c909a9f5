"""The `direction` of a search: a word, or with several objectives a tuple of them."""

from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.problem.directions import Direction, signs_of

_WORDS = ("minimize", "maximize")
_MOST_OBJECTIVES = 8


def parse(direction: Any) -> Direction:
    words = tuple(direction) if isinstance(direction, list | tuple) else (direction,)
    if not 1 <= len(words) <= _MOST_OBJECTIVES:
        raise ValueError(f"direction must list from 1 to {_MOST_OBJECTIVES} directions, not {len(words)}")
    for word in words:
        if not isinstance(word, str) or word not in _WORDS:
            raise ValueError(checks.unknown("direction", str(word), _WORDS))
    return words[0] if len(words) == 1 else words


def signs(direction: Direction) -> np.ndarray:
    """For each objective, the factor that makes lower better."""
    return np.ravel(signs_of(direction)).astype(float)
