"""How to make a method or a problem from its name, in any process."""

from collections.abc import Callable
from typing import Any, NamedTuple

from coa_jax import benchmarks, checks
from coa_jax.api import identity
from coa_jax.benchmarks.benchmark import Benchmark
from coa_jax.methods import METHODS, canonical_name
from coa_jax.methods.protocol import Method
from coa_jax.study import sources
from coa_jax.study.sources import Source

_CLASSIC = [name for name in benchmarks.__all__ if name != "cec2017"]


class MethodRecipe(NamedTuple):
    name: str
    settings: dict
    source: Source | None = None

    def make(self) -> Method:
        if self.source is None:
            if (name := canonical_name(self.name)) not in METHODS:
                raise ValueError(checks.unknown("method", self.name, [*METHODS, "FILE.py:CLASS"]))
            return METHODS[name](**self.settings)
        cls = sources.member(self.source.module(), self.name, "class")
        if not (isinstance(cls, type) and issubclass(cls, Method)):
            raise TypeError(f"{self.name} must be a subclass of coa_jax.methods.protocol.Method")
        return cls(**self.settings)


class ProblemRecipe(NamedTuple):
    name: str
    source: Source | None = None
    bounds: Any = None  # one pair for all variables, or one for each, in a list
    jit: bool | None = None

    def make(self, dim: int) -> tuple[Callable, Any]:
        """The function and its bounds."""
        if self.source is None:
            benchmark = built_in(self.name, dim)
            return benchmark, benchmark.bounds
        fun = sources.member(self.source.module(), self.name, "function")
        return fun, self.bounds * dim if len(self.bounds) == 1 else self.bounds


def settings_of(method: Method) -> dict:
    return {name: value for name, value in identity.of_method(method).items() if name != "name"}


def built_in(name: str, dim: int) -> Benchmark:
    suite, _, number = name.lower().partition(":")
    if suite == "cec2017":
        if not number.removeprefix("f").isdecimal():
            raise ValueError(f"name one function of the suite, as in cec2017:5, not {name!r}")
        return benchmarks.cec2017(int(number.removeprefix("f")), dim)
    if name.lower() not in _CLASSIC:
        raise ValueError(
            checks.unknown("problem", name, [*_CLASSIC, f"cec2017:{number or 5}", "FILE.py:FUNCTION"])
        )
    return getattr(benchmarks, name.lower())(dim)
