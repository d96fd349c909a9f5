"""A user's data as JSON, which needs no pickle and runs no code when it is read."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def encode(value: Any) -> Any:
    """Numbers, strings, arrays and their dicts, lists and tuples come back equal. All else is its repr."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [encode(item) for item in value]}
    if hasattr(value, "__array__") and hasattr(value, "dtype") and not isinstance(value, type):
        array = np.asarray(value)
        if array.dtype.kind in "biufcU" and array.dtype.char not in "gG":
            parts = [array.real, array.imag] if array.dtype.kind == "c" else [array]
            return {"array": [array.dtype.str, array.shape, [part.ravel().tolist() for part in parts]]}
    return repr(value)


def decode(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    if kind == "dict":
        return {decode(key): decode(item) for key, item in content}
    if kind == "array":
        dtype, shape, (first, *imaginary) = content
        array = np.array(first, dtype)
        if imaginary:
            array.imag = imaginary[0]
        return array.reshape(shape)[()]
    return {"list": list, "tuple": tuple}[kind](map(decode, content))
