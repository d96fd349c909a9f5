"""A black-box optimiser for JAX. Start with `minimize`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coa_jax import benchmarks
    from coa_jax.api.front.result import ParetoResult
    from coa_jax.api.maximize import maximize
    from coa_jax.api.minimize import minimize
    from coa_jax.api.optimizer import Optimizer
    from coa_jax.api.pareto import pareto, solve_pareto
    from coa_jax.api.pure import init, solve, step
    from coa_jax.api.result import Result
    from coa_jax.api.scipy_method import scipy_method
    from coa_jax.loading import load
    from coa_jax.methods import COA, METHODS, COAPlus
    from coa_jax.problem.around import Around
    from coa_jax.problem.evaluation import Evaluation
    from coa_jax.problem.parameters import Choice, Float, Int
    from coa_jax.problem.per_run import PerRun
    from coa_jax.tuning.tune import tune
    from coa_jax.tuning.tuner import Tuner

__version__ = "0.1.0"
__all__ = [
    "COA",
    "METHODS",
    "Around",
    "COAPlus",
    "Choice",
    "Evaluation",
    "Float",
    "Int",
    "Optimizer",
    "ParetoResult",
    "PerRun",
    "Result",
    "Tuner",
    "benchmarks",
    "init",
    "load",
    "maximize",
    "minimize",
    "pareto",
    "scipy_method",
    "solve",
    "solve_pareto",
    "step",
    "tune",
]

# Names load on first use, so that worker processes and `coa --help` start without importing JAX.
_HOMES = {
    "Around": "problem.around",
    "COA": "methods",
    "COAPlus": "methods",
    "METHODS": "methods",
    "Choice": "problem.parameters",
    "Evaluation": "problem.evaluation",
    "Float": "problem.parameters",
    "Int": "problem.parameters",
    "Optimizer": "api.optimizer",
    "ParetoResult": "api.front.result",
    "PerRun": "problem.per_run",
    "Result": "api.result",
    "Tuner": "tuning.tuner",
    "init": "api.pure",
    "load": "loading",
    "maximize": "api.maximize",
    "minimize": "api.minimize",
    "pareto": "api.pareto",
    "scipy_method": "api.scipy_method",
    "solve": "api.pure",
    "solve_pareto": "api.pareto",
    "step": "api.pure",
    "tune": "tuning.tune",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "benchmarks":
            return importlib.import_module("coa_jax.benchmarks")
        if name not in _HOMES:
            raise AttributeError(f"module 'coa_jax' has no attribute {name!r}")
        return getattr(importlib.import_module(f"coa_jax.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
