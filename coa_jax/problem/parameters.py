"""The kinds of parameter in bounds and search spaces. Workers import this, so it must not import JAX."""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from coa_jax import checks

LARGEST_INT = 2**52  # the search holds whole numbers, and the halves between them, in float64


@dataclass(frozen=True)
class Float:
    """A real number from `low` to `high`, both included, in bounds or in a space for `tune`.

    Attributes:
        low: The least value.
        high: The greatest value.
        log: Search on a logarithmic scale, as suits a learning rate. It needs `low` > 0 and no `step`.
        step: Allow only low, low + step, low + 2·step and so on.

    Raises:
        TypeError: If a limit or the step is not a number.
        ValueError: If the range is empty or infinite, or does not suit `log` or `step`.

    Examples:
        >>> import coa_jax as coa
        >>> space = {"rate": coa.Float(1e-5, 1, log=True), "dropout": coa.Float(0, 0.5, step=0.1)}
        >>> result = coa.tune(lambda p: p["rate"] + abs(p["dropout"] - 0.3), space, trials=30, seed=0)
        >>> result.best_params["dropout"]
        0.3
    """

    low: float
    high: float
    log: bool = False
    _: KW_ONLY
    step: float | None = None

    def __post_init__(self) -> None:
        _refuse_tracers(self)
        for name in ("low", "high") if self.step is None else ("low", "high", "step"):
            object.__setattr__(self, name, checks.real_number(name, getattr(self, name)))
        _check_range(self, stepped=self.step is not None)


@dataclass(frozen=True)
class Int:
    """A whole number from `low` to `high`, both included, in bounds or in a space for `tune`.

    Attributes:
        low: The least value.
        high: The greatest value.
        log: Search on a logarithmic scale, as suits a layer's width. It needs `low` > 0 and no `step`.
        step: Allow only low, low + step, low + 2·step and so on.

    Raises:
        TypeError: If a limit or the step is not a number.
        ValueError: If the range is empty or infinite, or does not suit `log` or `step`.

    Examples:
        >>> import coa_jax as coa
        >>> space = {"width": coa.Int(16, 128, step=16)}
        >>> coa.tune(lambda p: abs(p["width"] - 50), space, seed=0).best_params
        {'width': 48}
    """

    low: int
    high: int
    log: bool = False
    _: KW_ONLY
    step: int = 1

    def __post_init__(self) -> None:
        _refuse_tracers(self)
        for name in ("low", "high", "step"):
            number = checks.whole_number(name, getattr(self, name), -LARGEST_INT, LARGEST_INT)
            object.__setattr__(self, name, number)
        _check_range(self, stepped=self.step != 1)


def _refuse_tracers(parameter: Float | Int) -> None:
    jax = sys.modules.get("jax")
    if jax and any(isinstance(field, jax.core.Tracer) for field in vars(parameter).values()):
        kind = type(parameter).__name__
        raise TypeError(f"the limits of {kind} cannot be traced; those of a (low, high) pair can")


def _check_range(parameter: Float | Int, stepped: bool) -> None:
    low, high, step = parameter.low, parameter.high, parameter.step
    object.__setattr__(parameter, "log", checks.flag("log", parameter.log))
    if not math.isfinite(high - low):
        raise ValueError(f"low, high and their difference must be finite in {parameter}")
    if low > high:
        raise ValueError(f"low exceeds high in {parameter}")
    if parameter.log and low <= 0:
        raise ValueError(f"a log scale needs low > 0 in {parameter}")
    if parameter.log and stepped:
        raise ValueError(f"choose either log or step in {parameter}")
    if step is not None and not 0 < step < math.inf:
        raise ValueError(f"step must be positive and finite in {parameter}")
    if isinstance(parameter, Float) and step is not None and max(-low, high) / step > LARGEST_INT:
        raise ValueError(f"step is too small to tell the values apart in {parameter}")


@dataclass(frozen=True)
class Choice:
    """One of several values, of any type, in bounds or in a space for `tune`.

    Attributes:
        options: A list of the values. For `tune`, also a dict from each value to the space of the
            parameters that exist only under it:
            `Choice({"sgd": {"momentum": Float(0, 1)}, "adam": {}})`.

    Raises:
        TypeError: If `options` is a string, a set or not iterable, or a dict whose values are not dicts.
        ValueError: If there is no option.

    Examples:
        >>> import coa_jax as coa
        >>> space = {"solver": coa.Choice({"adam": {}, "sgd": {"nesterov": coa.Choice([False, True])}})}
        >>> coa.tune(lambda p: 0 if p.get("nesterov") else 1, space, seed=0).best_params
        {'solver': 'sgd', 'nesterov': True}
    """

    options: Any

    def __post_init__(self) -> None:
        options: Any = self.options
        if isinstance(options, Mapping):
            for value, space in options.items():
                if not isinstance(space, Mapping):
                    raise TypeError(
                        f"the option {value!r} must map to a dict of the parameters under it, "
                        f"or to {{}} for none, not to {space!r}"
                    )
            options = {value: dict(space) for value, space in options.items()}
        elif isinstance(options, str | bytes | set | frozenset) or not isinstance(options, Iterable):
            # A set's order changes from one process to the next, and the search would change with it.
            raise TypeError(f"Choice takes a list of options or a dict of spaces, not {options!r}")
        else:
            options = tuple(value.item() if isinstance(value, np.generic) else value for value in options)
        if not options:
            raise ValueError("Choice needs at least one option")
        object.__setattr__(self, "options", options)


Parameter = Float | Int | Choice
