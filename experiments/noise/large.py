"""The suites `largescale`, which is COCO's at 320 variables, and `thousand`."""

import functools
import warnings
from typing import Any

import numpy as np
from scipy import optimize

from experiments.auto import coco, searches
from experiments.auto.coco import Recorder
from experiments.auto.runs import Case, Contender, Outcome, Suite, one_by_one, table_of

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


def _starts(f: Recorder, rng: np.random.Generator) -> Any:
    """The centre first: with many variables it is far better than a random point."""
    yield f.bounds.mean(axis=1)
    while True:
        yield 0.8 * rng.uniform(*f.bounds.T)


def linear_cma(vkd: bool, f: Recorder, seed: int) -> None:
    """pycma with a diagonal covariance, or with VkD's, and a doubled population at each restart."""
    import cma
    from cma.restricted_gaussian_sampler import GaussVkDSampler

    rng, members = np.random.default_rng(seed), 4 + int(3 * np.log(len(f.bounds)))
    for restart, x0 in enumerate(_starts(f, rng)):
        options = GaussVkDSampler.extend_cma_options() if vkd else {"CMA_diagonal": True}
        options |= {"popsize": members * 2**restart, "seed": int(rng.integers(1, 2**31)), "verbose": -9}
        with warnings.catch_warnings(action="ignore"):
            strategy = cma.CMAEvolutionStrategy(x0, 2, options)
            while not strategy.stop():
                points = strategy.ask()
                strategy.tell(points, [f(x) for x in points])


def lbfgsb(f: Recorder, seed: int) -> None:
    """On forward differences. Only a failed line search ends a start."""
    options = {"maxcor": 50, "ftol": 0, "gtol": 0, "maxfun": f.budget, "maxiter": f.budget}
    for x0 in _starts(f, np.random.default_rng(seed)):
        optimize.minimize(f, x0, method="L-BFGS-B", bounds=f.bounds, options=options)


def _peers(load: coco.Load) -> dict[str, Contender]:
    return {
        "diagonal-cma": coco.anytime("cma", functools.partial(linear_cma, False), load),
        "vkd-cma": coco.anytime("cma", functools.partial(linear_cma, True), load),
        "l-bfgs-b": coco.anytime("scipy", lbfgsb, load),
    }


def _compiled(case: Case) -> Outcome:
    import coa_jax as coa

    fun, call = FUNCTIONS[case.problem], {"max_evals": case.budget, "seed": case.run, "target": coco.SOLVED}
    result = coa.minimize(fun, [(-5, 5)] * DIM, method="auto", jit=True, **call)
    return Outcome(fun(np.asarray(result.x)), result.nfev)


LARGESCALE = Suite(
    table_of("largescale"),
    coco.cases({320: 1}, (100,)),
    _peers(coco.largescale)
    | {"auto": coco.budgeted("coa-jax", functools.partial(searches.ours, "auto"), coco.largescale)},
)
THOUSAND = Suite(
    table_of("thousand"),
    [Case(name, DIM, 200 * DIM, 1) for name in FUNCTIONS],
    _peers(thousand) | {"auto": one_by_one("coa-jax", _compiled)},
)
