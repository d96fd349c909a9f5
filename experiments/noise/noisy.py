"""The suite `noisy`: COCO's bbob-noisy, judged by the noise-free error of the point that is recommended.

F101 to F130 are ten triples. Each has one function under Gaussian, uniform and Cauchy noise.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from coa_jax.study.rivals import Finished
from experiments.auto import coco
from experiments.runner import Case, Suite, one_by_one, table_of

MODELS = ("Gaussian", "uniform", "Cauchy")
_OPTIMUM = 100.0  # not 0, as in COCO, so that a value does not give away its error
_CHECKS = 15  # evaluations that compare the end of one start with those of others


class Outcome(NamedTuple):
    """The last three are for a contender that reports a value. The values count from that of the optimum."""

    error: float
    evals: int
    fun: float = np.nan
    fun_error: float = np.nan
    expected: float = np.nan


class Row(NamedTuple):
    error: float
    evals: int
    fun: float
    fun_error: float
    expected: float
    library: str


def model(case: Case) -> str:
    return MODELS[(int(case.problem[1:]) - 101) % 3]


def strength(case: Case) -> float:
    """The noise of F101 to F106 is moderate, and the others' is severe."""
    return 0.01 if int(case.problem[1:]) <= 106 else 1.0


def noise_free(case: Case) -> Callable[[np.ndarray], float]:
    """The error of a point.

    COCO does not give it. But Cauchy noise adds only a constant to at least four values in five, so the first
    value that this member of the triple gives twice is exact.
    """
    cauchy = coco.problem("bbob-noisy", int(case.problem[1:]) + 2 - MODELS.index(model(case)), case)

    def exact(x: np.ndarray) -> float:
        seen = set()
        while (value := float(cauchy(x))) not in seen and not math.isnan(value):
            seen.add(value)
        return value

    least = exact(coco.best_point(cauchy))
    return lambda x: max(exact(x) - least, 0.0)


def _uniform_exponent(case: Case, error: float) -> float:
    """The logarithm of the largest factor by which uniform noise raises a value."""
    return strength(case) * (0.49 + 1 / case.dim) * max(math.log(1e9 / (error + 1e-99)), 0)


def disturbed(case: Case, error: float, rng: np.random.Generator) -> float:
    """COCO's noise, drawn here because its own generator is global and cannot be seeded."""
    if model(case) == "Gaussian":
        return error * math.exp(strength(case) * rng.standard_normal())
    if model(case) == "uniform":
        return (
            error * rng.random() ** strength(case) * math.exp(_uniform_exponent(case, error) * rng.random())
        )
    is_outlier = rng.random() < (0.2 if strength(case) == 1 else 0.05)
    return error + strength(case) * max(1000 + is_outlier * rng.standard_cauchy(), 0)


def expected(case: Case, error: float) -> float:
    """The mean of `disturbed`. Cauchy noise has none."""
    if model(case) == "Gaussian":
        return error * math.exp(strength(case) ** 2 / 2)
    if model(case) == "uniform":
        return error / (1 + strength(case)) * special.exprel(_uniform_exponent(case, error))
    return np.nan


class Metered:
    """The noisy function, which raises `Finished` beyond its `budget`."""

    def __init__(self, case: Case) -> None:
        self._case, self._rng = case, np.random.default_rng([coco.seed_of(case), case.dim])
        self.error, self.dim, self.budget, self.evals = noise_free(case), case.dim, case.budget, 0

    def __call__(self, x: np.ndarray) -> float:
        if self.evals >= self.budget:
            raise Finished
        self.evals += 1
        return _OPTIMUM + disturbed(self._case, self.error(x), self._rng)


Start = Callable[[Metered, np.ndarray, int, int], np.ndarray]  # given x0, members and a seed: its last mean


def noise_handler(repeats: int, f: Metered, x0: np.ndarray, members: int, seed: int) -> np.ndarray:
    """The loop of pycma's documentation, which takes the median of up to `repeats` evaluations."""
    import cma

    options = {"bounds": [-5, 5], "popsize": members, "seed": seed, "verbose": -9, "tolstagnation": 0}
    strategy = cma.CMAEvolutionStrategy(x0, 2, options | {"tolfacupx": np.inf})
    handler = cma.NoiseHandler(f.dim, maxevals=[1, 1, repeats])
    try:
        while not strategy.stop():
            points, values = strategy.ask_and_eval(f, evaluations=handler.evaluations)
            strategy.tell(points, values)
            strategy.sigma *= handler(points, values, f, strategy.ask)
    except Finished:
        pass
    return strategy.result.xfavorite


def lra_cma(f: Metered, x0: np.ndarray, members: int, seed: int) -> np.ndarray:
    from cmaes import CMA

    box = np.tile([-5.0, 5.0], (f.dim, 1))
    strategy = CMA(x0, 2.0, box, n_max_resampling=5, seed=seed, population_size=members, lr_adapt=True)
    while f.evals + members <= f.budget and not strategy.should_stop():
        strategy.tell([(x, f(x)) for x in (strategy.ask() for _ in range(members))])
    return np.clip(strategy.mean, -5, 5)


def restarted(start: Start, growth: int, case: Case) -> Outcome:
    """From `growth` times the default population, which doubles whenever a start converges."""
    f, rng, ends = Metered(case), np.random.default_rng(coco.seed_of(case)), []
    members = growth * (4 + int(3 * np.log(case.dim)))
    while f.evals + members + _CHECKS <= f.budget:
        f.budget = case.budget - (_CHECKS if ends else 0)
        with warnings.catch_warnings(action="ignore"):
            mean = start(f, rng.uniform(-4, 4, case.dim), members, int(rng.integers(1, 2**31)))
        f.budget = case.budget
        checks = [f(mean) for _ in range(min(_CHECKS, f.budget - f.evals))]
        ends.append((np.median(checks or [0]), mean))
        members *= 2
    return Outcome(f.error(min(ends, key=lambda end: end[0])[1]), f.evals)


def ours(case: Case) -> Outcome:
    import coa_jax as coa

    f = Metered(case)
    result = coa.minimize(
        lambda points: np.array([f(x) for x in points]),
        [(-5, 5)] * case.dim,
        method="auto",
        noisy=True,
        max_evals=case.budget,
        seed=coco.seed_of(case),
        jit=False,
        batched=True,
    )
    error = f.error(result.x)
    return Outcome(error, f.evals, result.fun - _OPTIMUM, result.fun_error, expected(case, error))


def _best_noise_handler(case: Case) -> Outcome:
    repeats, growth = {5: (5, 2), 20: (30, 1)}[case.dim]
    return restarted(functools.partial(noise_handler, repeats), growth, case)


SUITE = Suite(
    table_of("noisy", Row),
    coco.cases({5: 2, 20: 1}, (1000,), range(101, 131)),
    {
        # Each with the setting that ranked best on instance 3, of five and of two.
        "noise-handler": one_by_one("cma", _best_noise_handler),
        "lra-cma": one_by_one("cmaes", functools.partial(restarted, lra_cma, 1)),
        "auto": one_by_one("coa-jax", ours),
    },
)
