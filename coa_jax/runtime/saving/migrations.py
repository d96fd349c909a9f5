"""Bringing a saved search of any earlier format up to date, one version at a time.

A change to a stored header or state, such as a new field of a method, adds one function here. It gets the
header and the arrays of its version, and returns them as the next version would have written them.
"""

import re
from collections.abc import Callable

import numpy as np

Contents = tuple[dict, dict[str, np.ndarray]]
_NO_NOISE = {"noisy": False, "keyed": False}


def _from_version_1(header: dict, arrays: dict[str, np.ndarray]) -> Contents:
    """Version 1 kept an unfinished batch's scores under `sheet/`, and lacked what is added here.

    It kept only the largest violation of a point. Such a search has no `runs/scales`, and goes on without.
    """
    arrays = {re.sub("^sheet/", "pending/", name): array for name, array in arrays.items()}
    if "pending/known" in arrays:
        arrays["pending/simulated"] = np.array(False)
    arrays |= {name: array.ravel() for name, array in arrays.items() if name.startswith("polish/")}
    if "optimizer" in header:
        header = header | {"optimizer": header["optimizer"] | {"tol": None} | _NO_NOISE}
    if "call" in header:
        tuning = header["call"].get("function") == "tune"
        header = header | {
            "call": {"direction": "minimize"} | header["call"] | ({} if tuning else _NO_NOISE),
            "fingerprints": [],
            "notes": {},
        }
        if tuning and arrays:
            arrays["starts"] = np.zeros((0, 2), np.int64)
    return header, arrays


_STEPS: list[Callable[[dict, dict[str, np.ndarray]], Contents]] = [_from_version_1]
VERSION = len(_STEPS) + 1


def migrate(header: dict, arrays: dict[str, np.ndarray]) -> Contents:
    for step in _STEPS[header["version"] - 1 :]:
        header, arrays = step(header, arrays)
    return header | {"version": VERSION}, arrays
