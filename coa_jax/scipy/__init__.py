"""SciPy's `differential_evolution`, with `auto` behind it."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from coa_jax import checks
from coa_jax.scipy import iterations, options, polishing
from coa_jax.scipy.calls import Calls
from coa_jax.scipy.constraints import Constraints
from coa_jax.scipy.population import Population
from coa_jax.scipy.search import Search

__all__ = ["differential_evolution"]


def differential_evolution(
    func: Callable,
    bounds: Any,
    args: Any = (),
    strategy: str | Callable = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: Any = (0.5, 1),
    recombination: float = 0.7,
    rng: Any = None,
    callback: Callable | None = None,
    disp: bool = False,
    polish: bool | Callable = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: Any = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
) -> OptimizeResult:
    """Find the least value of `func(x, *args)` in a box. It takes the place of SciPy's function.

    Args:
        func: The objective. It receives NumPy arrays, and only feasible points. It is never traced.
        bounds: One finite (low, high) pair per variable, or a `scipy.optimize.Bounds`.
        args: Further arguments of `func`.
        strategy: Checked, and not used. A function is called once, to check the shape of its trial.
        maxiter: The most iterations. Each tries S points, and so does the first population.
        popsize: S is this many times the number of free variables, and at least 5.
        tol: The search has converged when its values agree to `atol + tol * abs(value)`.
        mutation: Checked, and not used: the search learns its own.
        recombination: Checked, and not used: the search learns its own.
        rng: Whatever `numpy.random.default_rng` takes, or a `RandomState`. None draws from NumPy's
            global generator.
        callback: Called after each iteration, as `callback(intermediate_result)` if its parameter has
            that name, and else as `callback(x, convergence)`. A true value or `StopIteration` stops
            the search, which is still polished.
        disp: Print the best value after each iteration.
        polish: End with a local search, beyond `maxiter`. A function like `scipy.optimize.minimize`
            is called in its place.
        init: The first population: "latinhypercube", "sobol", "halton", "random" or an (S, D) array.
        atol: The absolute part of the tolerance.
        updating: Checked, and not used: the search learns after each batch.
        workers: A number of processes (-1 for one per core), a function like `map`, or an executor.
        constraints: A `NonlinearConstraint`, a `LinearConstraint`, a `Bounds`, or a sequence of them.
        x0: A point, which replaces the first of the first population.
        integrality: Which variables are whole numbers.
        vectorized: `func` and the constraints receive (D, n) arrays, and `nfev` counts calls.
        seed: The older name of `rng`.

    Returns:
        The same fields as SciPy's. `population` holds the best S points seen, best first.

    Examples:
        >>> from scipy.optimize import rosen
        >>> from coa_jax.scipy import differential_evolution
        >>> result = differential_evolution(rosen, [(0, 2), (0, 2)], rng=1)
        >>> print(result.success, result["x"].round(6))
        True [1. 1.]
    """
    generator = options.generator(rng, seed)
    options.check_mutation(strategy, mutation, recombination, updating)
    for message in options.overrides(updating, workers, vectorized):
        warnings.warn(f"differential_evolution: {message}", stacklevel=2)
    vectorized = bool(vectorized) and workers == 1
    limit = options.most_iterations(maxiter)
    tolerance = checks.real_number("tol", tol), checks.real_number("atol", atol)
    report = iterations.reporter(callback, disp)
    space = options.space(bounds, integrality)
    first = options.first_points(space, init, popsize, x0, generator)
    search_seed = int(generator.integers(2**63))
    options.check_strategy(strategy, first, generator)
    conditions = Constraints(constraints, space, vectorized)

    with contextlib.closing(Calls(func, args, workers, vectorized)) as calls:
        population = Population(calls, conditions, first)
        search = Search(space, population, search_seed, limit, *tolerance)
        nit, message = iterations.run(search, limit, report)
        extras = {}
        if polish and not space.whole.all():
            if not population.feasible:
                warnings.warn(polishing.FROM_OUTSIDE, stacklevel=2)
            if callable(polish):
                extras = polishing.by_function(polish, search, constraints)
            else:
                extras = polishing.by_descent(search, disp)

    result = population.result(nit, message, success=message == iterations.CONVERGED)
    result.update(extras)
    if not population.feasible:
        result.message = f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
    return result
