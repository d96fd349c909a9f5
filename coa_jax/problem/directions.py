"""Whether each of several objectives is minimised or maximised."""

import reprlib
from typing import Any

import numpy as np

from coa_jax import checks

MOST_OBJECTIVES = 100
Direction = str | tuple[str, ...]  # one for all objectives, or one for each

_NAMES = {
    spelling: name
    for name in ("minimize", "maximize")
    for spelling in (name, name[:3], name.replace("z", "s"))
}


def parse(directions: Any, objectives: Any = None) -> Direction:
    """With one for each objective, if their number is known."""
    count = None if objectives is None else checks.whole_number("objectives", objectives, 2, MOST_OBJECTIVES)
    if directions is None or isinstance(directions, str):
        name = _name("minimize" if directions is None else directions)
        return name if count is None else (name,) * count
    if not isinstance(directions, list | tuple | np.ndarray):
        raise TypeError(
            f"directions must be a list such as ['minimize', 'maximize'], not {reprlib.repr(directions)}"
        )
    names = tuple(map(_name, directions))
    if len(names) < 2:
        raise ValueError(
            f"directions needs an entry for each of two or more objectives, but has {len(names)}"
        )
    if count not in (None, len(names)):
        raise ValueError(f"directions has {len(names)} entries, but objectives is {count}")
    return names


def _name(direction: Any) -> str:
    if not isinstance(direction, str):
        raise TypeError(f"each of the directions must be 'minimize' or 'maximize', not {direction!r}")
    if direction.lower() not in _NAMES:
        raise ValueError(checks.unknown("direction", direction, ("minimize", "maximize")))
    return _NAMES[direction.lower()]


def count_of(direction: Direction) -> int | None:
    return None if isinstance(direction, str) else len(direction)


def signs_of(direction: Direction) -> Any:
    """What turns the user's values into those of the search, and back."""
    return np.where(np.array(direction) == "maximize", -1, 1).astype(np.int8)
