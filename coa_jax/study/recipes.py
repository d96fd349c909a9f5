"""How to make a method or a problem from its name, in any process."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from coa_jax import benchmarks, checks
from coa_jax.api import identity
from coa_jax.benchmarks.benchmark import Benchmark
from coa_jax.methods import METHODS, canonical_name
from coa_jax.methods.protocol import Method
from coa_jax.study import sources
from coa_jax.study.rivals import Rival
from coa_jax.study.sources import Source

_CLASSIC = [name for name in benchmarks.__all__ if name != "cec2017"]


class MethodRecipe(NamedTuple):
    name: str
    settings: dict
    source: Source | None = None

    def make(self) -> Method | Rival:
        if self.source is None:
            if (name := canonical_name(self.name)) not in METHODS:
                raise ValueError(checks.unknown("method", self.name, [*METHODS, "FILE.py:NAME", "FILE.csv"]))
            return METHODS[name](**self.settings)
        found = sources.member(self.source.module(), self.name, "method")
        if isinstance(found, type) and issubclass(found, Method):
            return found(**self.settings)
        (rival := Rival(found, self.settings)).check(self.name)
        return rival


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


def settings_of(method: Method | Rival) -> dict:
    if isinstance(method, Rival):
        return method.settings  # its defaults are in its source
    return {name: value for name, value in identity.of_method(method).items() if name != "name"}


def built_in(name: str, dim: int, also: Sequence[str] = ()) -> Benchmark:
    """`also` has the other names that the caller knows, for the message."""
    suite, _, number = name.lower().partition(":")
    if suite == "cec2017":
        if not number.removeprefix("f").isdecimal():
            raise ValueError(f"name one function of the suite, as in cec2017:5, not {name!r}")
        return benchmarks.cec2017(int(number.removeprefix("f")), dim)
    if suite == "bbob":
        raise ValueError('BBOB is for coa study, with problems = ["bbob"]')
    if name.lower() not in _CLASSIC:
        raise ValueError(
            checks.unknown("problem", name, [*_CLASSIC, *also, f"cec2017:{number or 5}", "FILE.py:FUNCTION"])
        )
    return getattr(benchmarks, name.lower())(dim)
