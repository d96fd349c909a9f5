"""Five textbook functions, at any dimension and in their customary boxes. Each has the least value 0."""

from collections.abc import Callable
from numbers import Integral

import jax

from coa_jax.benchmarks import formulas
from coa_jax.benchmarks.benchmark import Benchmark


def _classic(formula: Callable, category: str, reach: float, dim: int, least_dim: int = 1) -> Benchmark:
    name = formula.__name__
    if not isinstance(dim, Integral) or dim < least_dim:
        raise ValueError(f"{name} needs a whole dim of at least {least_dim}, not {dim!r}")
    return Benchmark(name, category, ((-reach, reach),) * dim, 0.0, jax.jit(formula))


def sphere(dim: int) -> Benchmark:
    """Σx² on [−100, 100]^dim.

    Examples:
        >>> from coa_jax import benchmarks
        >>> print(benchmarks.sphere(2)([1, 2]))
        5.0
    """
    return _classic(formulas.sphere, "unimodal", 100.0, dim)


def rosenbrock(dim: int) -> Benchmark:
    """A curved valley on [−30, 30]^dim, least at (1, …, 1).

    Examples:
        >>> from coa_jax import benchmarks
        >>> print(benchmarks.rosenbrock(2)([1, 1]))
        0.0
    """
    return _classic(formulas.rosenbrock, "multimodal", 30.0, dim, least_dim=2)


def rastrigin(dim: int) -> Benchmark:
    """A bowl with a local minimum near every whole point of [−5.12, 5.12]^dim.

    Examples:
        >>> from coa_jax import benchmarks
        >>> print(benchmarks.rastrigin(2)([1, 0]).round(3))
        1.0
    """
    return _classic(formulas.rastrigin, "multimodal", 5.12, dim)


def ackley(dim: int) -> Benchmark:
    """A rippled plateau with one deep funnel, on [−32.768, 32.768]^dim.

    Examples:
        >>> from coa_jax import benchmarks
        >>> print(benchmarks.ackley(2)([1, 1]).round(3))
        3.625
    """
    return _classic(formulas.ackley, "multimodal", 32.768, dim)


def griewank(dim: int) -> Benchmark:
    """A wide bowl with fine, coupled ripples, on [−600, 600]^dim.

    Examples:
        >>> from coa_jax import benchmarks
        >>> print(benchmarks.griewank(2)([0, 0]))
        0.0
    """
    return _classic(formulas.griewank, "multimodal", 600.0, dim)
