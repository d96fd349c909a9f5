"""The suites `largescale`, which is COCO's at 320 variables, and `thousand`.

They are no studies, because pycma runs without bounds here, and would be misled by points moved into the box.
"""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize

from coa_jax.study.rivals import Meter
from experiments.auto import coco, searches
from experiments.rivals import Bounds
from experiments.runner import Case, Contender, Outcome, Suite, one_by_one, table_of

DIM, GROUP_SIZES = 1000, (20, 30, 50)  # ten groups of each size

_rng = np.random.default_rng(0)
OPTIMUM = _rng.uniform(-4, 4, DIM)
_MEMBERS = np.split(_rng.permutation(DIM).reshape(10, -1), np.cumsum(GROUP_SIZES)[:-1], axis=1)
_AXES = [np.logspace(0, 2, n)[:, None] * np.linalg.qr(_rng.normal(size=(10, n, n))).Q for n in GROUP_SIZES]


# These take an array of NumPy or of JAX.
def smooth(x: Any) -> Any:
    """Schwefel's problem 1.2, which couples all variables. Its condition is 1.6e6."""
    return ((x - OPTIMUM).cumsum() ** 2).sum()


def rugged(x: Any) -> Any:
    """Rastrigin's function, which is separable."""
    z = x - OPTIMUM
    return (z**2 + 20 * x.__array_namespace__().sin(np.pi * z) ** 2).sum()


def groups(x: Any) -> Any:
    """Thirty rotated ellipsoids of condition 1e4, each in its own scattered variables."""
    z, xp = x - OPTIMUM, x.__array_namespace__()
    pairs = zip(_AXES, _MEMBERS, strict=True)
    return sum((xp.matmul(axes, z[members][..., None]) ** 2).sum() for axes, members in pairs)


FUNCTIONS = {"smooth": smooth, "rugged": rugged, "groups": groups}


def thousand(case: Case) -> coco.Function:
    return coco.Function(FUNCTIONS[case.problem], 0.0, np.tile([-5.0, 5.0], (DIM, 1)), np.zeros(DIM, bool))


def _starts(bounds: Bounds, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The centre first: with many variables it is far better than a random point."""
    yield np.mean(bounds, axis=1)
    while True:
        yield 0.8 * rng.uniform(*np.transpose(bounds))


def linear_cma(fun: Meter, bounds: Bounds, max_evals: int, seed: int, vkd: bool = False) -> None:
    """pycma with a diagonal covariance, or with VkD's, and a doubled population at each restart."""
    import cma
    from cma.restricted_gaussian_sampler import GaussVkDSampler

    rng, members = np.random.default_rng(seed), 4 + int(3 * np.log(len(bounds)))
    for restart, x0 in enumerate(_starts(bounds, rng)):
        options = GaussVkDSampler.extend_cma_options() if vkd else {"CMA_diagonal": True}
        options |= {"popsize": members * 2**restart, "seed": int(rng.integers(1, 2**31)), "verbose": -9}
        with warnings.catch_warnings(action="ignore"):
            strategy = cma.CMAEvolutionStrategy(x0, 2, options)
            while not strategy.stop():
                points = strategy.ask()
                strategy.tell(points, fun(points).tolist())


def lbfgsb(fun: Meter, bounds: Bounds, max_evals: int, seed: int) -> None:
    """On forward differences. Only a failed line search ends a start."""
    options = {"maxcor": 50, "ftol": 0, "gtol": 0, "maxfun": max_evals, "maxiter": max_evals}
    for x0 in _starts(bounds, np.random.default_rng(seed)):
        optimize.minimize(fun, x0, method="L-BFGS-B", bounds=bounds, options=options)


def _peers(load: Callable[[Case], coco.Function]) -> dict[str, Contender]:
    return {
        "diagonal-cma": coco.contender(load, "cma", linear_cma),
        "vkd-cma": coco.contender(load, "cma", functools.partial(linear_cma, vkd=True)),
        "l-bfgs-b": coco.contender(load, "scipy", lbfgsb),
    }


def _compiled(case: Case) -> Outcome:
    import coa_jax as coa

    fun, call = FUNCTIONS[case.problem], {"max_evals": case.budget, "seed": case.run, "target": coco.SOLVED}
    result = coa.minimize(fun, [(-5, 5)] * DIM, method="auto", jit=True, **call)
    return Outcome(fun(np.asarray(result.x)), result.nfev)


_largescale = functools.partial(coco.function, "bbob-largescale")
LARGESCALE = Suite(
    table_of("largescale"),
    coco.cases({320: 1}, (100,)),
    _peers(_largescale)
    | {"auto": coco.contender(_largescale, "coa-jax", functools.partial(searches.ours, "auto"))},
)
THOUSAND = Suite(
    table_of("thousand"),
    [Case(name, DIM, 200 * DIM, 1) for name in FUNCTIONS],
    _peers(thousand) | {"auto": one_by_one("coa-jax", _compiled)},
)
