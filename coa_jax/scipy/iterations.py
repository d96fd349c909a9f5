"""SciPy's iterations. Each tries as many points as the population has, whatever the batches of `auto`."""

from collections.abc import Callable

from coa_jax.api.scipy_method import takes_result
from coa_jax.scipy.search import Search

# Programs compare `result.message` with these.
CONVERGED = "Optimization terminated successfully."
_SPENT = "Maximum number of iterations has been exceeded."
_STOPPED = "callback function requested stop early"

Report = Callable[[Search, int], bool]  # after an iteration. True stops the search


def run(search: Search, limit: int, report: Report) -> tuple[int, str]:
    """The number of iterations, and why there were no more."""
    for nit in range(1, limit + 1):
        search.advance(search.population.size)
        if report(search, nit):
            return nit, _STOPPED
        if search.convergence(nit) >= 1:
            return nit, CONVERGED
    return limit, _SPENT


def reporter(callback: Callable | None, disp: bool) -> Report:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    wants_result = callback is not None and takes_result(callback)

    def report(search: Search, nit: int) -> bool:
        if disp:
            print(f"differential_evolution step {nit}: f(x)= {search.population.best.values[0]}")
        if callback is None:
            return False
        result = search.population.result(nit, "in progress", success=True)
        result.convergence = search.convergence(nit)
        try:
            if wants_result:
                return bool(callback(intermediate_result=result))
            return bool(callback(result.x, result.convergence))
        except StopIteration:
            return True

    return report
