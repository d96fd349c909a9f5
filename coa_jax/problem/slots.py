"""One scalar or array of a point: where it lies, and in which type the user has it."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from coa_jax.problem import missing
from coa_jax.problem.options import OptionList
from coa_jax.problem.parameters import Choice, Float, Int
from coa_jax.runtime.saving import plain
from coa_jax.runtime.saving.identity import checksum


@dataclass(frozen=True)
class Slot:
    """Where one named scalar or array lies in the flat vector."""

    name: str
    start: int
    shape: tuple[int, ...]
    # For each element its parameter, or None if it is searched as it is. Empty if all are.
    parameters: tuple = dataclasses.field(default=(), compare=False)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def identity(self) -> str:
        return f"{self.name} {checksum(self.parameters)}" if self.parameters else self.name

    @functools.cached_property
    def _options(self) -> dict[int, OptionList]:
        return {i: OptionList.of(each) for i, each in enumerate(self.parameters) if isinstance(each, Choice)}

    @functools.cached_property
    def _objects(self) -> list[int]:
        """The elements whose values are not numbers."""
        return [i for i, options in self._options.items() if options.kind is object]

    def read(self, flat: Any) -> Any:
        return flat[..., self.start : self.start + self.size].reshape(flat.shape[:-1] + self.shape)[()]

    def value(self, flat: Any, numbers: Any) -> Any:
        """What the user sees, given the search's coordinates and the numbers that they stand for."""
        if not self.parameters or (self.shape and not self._objects):
            return self.read(numbers)
        if self._objects and isinstance(flat, jax.Array):
            name = self.name + (f"[{self._objects[0]}]" if self.shape else "")
            raise TypeError(f"{name} is a Choice of other things than numbers, so it needs the host loop")
        if not self.shape:
            return self._element(0, flat, numbers)
        vector = np.empty((*flat.shape[:-1], self.size), object)
        for i in range(self.size):
            element = self._element(i, flat, numbers)
            vector[(..., i) if flat.ndim > 1 else i] = element
        return vector

    @property
    def is_integer(self) -> bool:
        """Whether the user has this in a type without derivatives."""
        return not self.shape and bool(self.parameters) and self._kind(0) in (int, bool)

    def _kind(self, i: int) -> type:
        return (
            self._options[i].kind
            if i in self._options
            else int
            if isinstance(self.parameters[i], Int)
            else float
        )

    def _element(self, i: int, flat: Any, numbers: Any) -> Any:
        kind, number = self._kind(i), numbers[..., self.start + i]
        if isinstance(number, jax.Array):
            return number if kind is float else number.astype(bool if kind is bool else f"i{number.itemsize}")
        if options := self._options.get(i):
            number = options.at(flat[..., self.start + i])
        elif kind is int and not np.isnan(number).any():
            number = number.astype(np.int64)
        if kind is object or number.ndim:
            return number
        return number[()] if number.dtype.kind == "f" else number.item()

    def rows(self, name: str, value: Any) -> Any:
        """One value or several in the user's form, as rows of numbers."""
        value = self._with_indices(name, value) if self._objects else missing.as_nan(value)
        try:
            array: Any = np.asarray(value, np.float64)
        except jax.errors.TracerArrayConversionError:
            array = jnp.asarray(value, float)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold numbers for {self.name}, not {value!r}") from None
        if self.shape not in (array.shape, array.shape[1:]) and not array.size == self.size == 1:
            raise ValueError(
                f"{name} has shape {array.shape} for {self.name}, whose shape is {self.shape}; "
                "give one point, or several along a leading axis, or for each run its own in a PerRun"
            )
        return array.reshape(-1, self.size)

    def _with_indices(self, name: str, value: Any) -> Any:
        """Each option as its index. An option may be a sequence itself, so one point is tried first."""
        is_sequence = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        point = (list(value) if is_sequence else []) if self.shape else [value]
        stray = None
        if len(point) == self.size and not (isinstance(value, np.ndarray) and self._is_stack(value)):
            indices = {i: self._options[i].index_of(point[i]) for i in self._objects}
            if (stray := next((i for i in indices if indices[i] is None), None)) is None:
                return [indices.get(i, each) for i, each in enumerate(point)] if self.shape else indices[0]
        if is_sequence and (
            stray is None or all(isinstance(each, list | tuple | np.ndarray) for each in point)
        ):
            return [self._with_indices(name, each) for each in value]
        if stray is None:
            raise ValueError(f"{name} must hold {self.size} values for {self.name}, or rows of as many")
        raise ValueError(
            f"{name} is outside the bounds: {self.name}{f'[{stray}]' * len(self.shape)} = {point[stray]!r} "
            f"is not a value of {self.parameters[stray]}"
        )

    def _is_stack(self, array: np.ndarray) -> bool:
        return array.dtype == object and array.ndim > len(self.shape)

    def storable(self) -> "Slot":
        """With text for the options that JSON cannot hold. It is numbered, as two may print alike."""
        parameters = list(self.parameters)
        for i, options in self._options.items():
            if not _is_plain(parameters[i].options):
                listed = enumerate(options.array.tolist())
                parameters[i] = Choice([each if _is_plain(each) else f"{k}: {each!r}" for k, each in listed])
        return dataclasses.replace(self, parameters=tuple(parameters))

    def to_json(self) -> list:
        """Raises a `TypeError` for an option that JSON cannot hold."""
        parameters = [[each and _encode(each) for each in self.parameters]] if self.parameters else []
        return [self.name, self.start, self.shape, *parameters]

    @classmethod
    def from_json(cls, name: str, start: int, shape: list, parameters: Any = ()) -> "Slot":
        return cls(name, start, tuple(shape), tuple(each and _decode(**each) for each in parameters))


@dataclass(frozen=True)
class Constant(Slot):
    """A leaf with no variables, such as a model's activation function. An array gets the leading axes."""

    held: Any = dataclasses.field(default=None, compare=False)

    @property
    def identity(self) -> str:
        return f"{self.name} {checksum(self.held)}"

    def value(self, flat: Any, numbers: Any) -> Any:
        if flat.ndim == 1 or not hasattr(self.held, "shape"):
            return self.held
        xp = jnp if isinstance(self.held, jax.Array) else np
        return xp.broadcast_to(self.held, flat.shape[:-1] + self.held.shape)

    def to_json(self) -> list:
        raise TypeError(f"cannot store {self.name}")


def _encode(parameter: Float | Int | Choice) -> dict:
    if isinstance(parameter, Choice) and not _is_plain(parameter.options):
        raise TypeError(f"cannot store the options of {parameter}")
    fields = {name: plain.encode(value) for name, value in vars(parameter).items()}
    return {"kind": type(parameter).__name__, **fields}


def _decode(kind: str, **fields: Any) -> Float | Int | Choice:
    decoded = {name: plain.decode(data) for name, data in fields.items()}
    return {"Float": Float, "Int": Int, "Choice": Choice}[kind](**decoded)


def _is_plain(value: Any) -> bool:
    """Whether `plain` gives it back as it is."""
    if type(value) in (list, tuple, dict):
        return all(map(_is_plain, value.items() if type(value) is dict else value))
    return type(plain.decode(plain.encode(value))) is type(value)
