"""A user's data as JSON, which needs no pickle and runs no code when it is read."""

import collections
import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

Members = dict[str, np.ndarray]


def encode(value: Any, members: Members | None = None, name: str = "") -> Any:
    """Numbers, strings, arrays and their dicts, lists and tuples come back equal.

    Any other pytree becomes a dict of its fields, and all else its repr. If there are `members`, arrays go
    there, under names that start with `name`.
    """
    if value is None or type(value) in (bool, int, float, str):
        return value

    def each(items: Any) -> list:
        return [encode(item, members, f"{name}/{index}") for index, item in enumerate(items)]

    if isinstance(value, Mapping):
        return {"dict": list(zip(map(encode, value), each(value.values()), strict=True))}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return {"named": [type(value).__name__, value._fields, each(value)]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": each(value)}
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    is_leaf = jax.tree_util.all_leaves([value])  # a wrapper such as Flax's only passes for an array
    if is_leaf and hasattr(value, "__array__") and hasattr(value, "dtype") and not isinstance(value, type):
        array = np.asarray(value)
        if array.dtype == object:
            return {"objects": [array.shape, list(map(encode, array.flat))]}
        if array.dtype.kind in "biufcU" and array.dtype.char not in "gG":
            if members is not None and array.ndim:
                members[name] = array
                return {"member": name}
            parts = [array.real, array.imag] if array.dtype.kind == "c" else [array]
            return {"array": [array.dtype.str, array.shape, [part.ravel().tolist() for part in parts]]}
    fields = jax.tree.leaves_with_path(value, lambda node: node is not value)
    if fields and fields[0][0]:  # a leaf's path is empty
        return encode({jax.tree_util.keystr(path, simple=True): item for path, item in fields}, members, name)
    return repr(value)


def decode(data: Any, members: Members | None = None) -> Any:
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    inner = functools.partial(decode, members=members)
    if kind == "dict":
        return {inner(key): inner(item) for key, item in content}
    if kind == "named":
        return _named_tuple(content[0], tuple(content[1]))(*map(inner, content[2]))
    if kind == "member":
        return (members or {})[content]
    if kind == "objects":
        return np.fromiter(map(inner, content[1]), object).reshape(content[0])
    if kind == "array":
        dtype, shape, (first, *imaginary) = content
        array = np.array(first, dtype)
        if imaginary:
            array.imag = imaginary[0]
        return array.reshape(shape)[()]
    return {"list": list, "tuple": tuple}[kind](map(inner, content))


@functools.cache
def _named_tuple(name: str, fields: tuple[str, ...]) -> Any:
    """A stand-in for the user's class, which is never imported."""
    base = collections.namedtuple(name, fields, rename=True)  # type: ignore[misc]
    return type(name, (base,), {"__reduce__": lambda self: (_make_named, (name, fields, tuple(self)))})


def _make_named(name: str, fields: tuple[str, ...], items: tuple) -> Any:
    return _named_tuple(name, fields)(*items)
