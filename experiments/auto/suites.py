"""The suites by name. Those on COCO's functions are defined here."""

import functools
import importlib

from experiments.auto import coco, constrained, first_calls, searches
from experiments.auto.runs import Case, Contender, Outcome, Suite, one_by_one, table_of
from experiments.noise import control, large, noisy


def _ours(load: coco.Load) -> dict[str, Contender]:
    return {
        name: coco.budgeted("coa-jax", functools.partial(searches.ours, name), load)
        for name in ("coa-plus", "auto")
    }


def _default_call(module: str, case: Case) -> Outcome:
    """Nothing stops it but its own rules."""
    function = coco.bbob(case)
    search = importlib.import_module(module).differential_evolution
    result = search(function.fun, function.bounds.tolist(), rng=coco.seed_of(case))
    return Outcome(function.fun(result.x) - function.optimum, result.nfev)


SUITES = {
    "bbob": Suite(
        table_of("bbob"),
        coco.cases({5: 3, 20: 2}, (100, 1000, 10_000)),
        {
            "bipop-cma": coco.anytime("cma", searches.bipop_cma, coco.bbob),
            # Of seven settings tried on another instance, the best at 1,000·D and the best at 100·D.
            "scipy-de": coco.budgeted("scipy", functools.partial(searches.scipy_de, 5, 0.5), coco.bbob),
            "scipy-de-brief": coco.budgeted(
                "scipy", functools.partial(searches.scipy_de, 15, 0.25), coco.bbob
            ),
            "ngopt": coco.budgeted("nevergrad", searches.ngopt, coco.bbob),
        }
        | _ours(coco.bbob),
    ),
    "mixint": Suite(
        table_of("mixint"),
        coco.cases({10: 2}, (1000, 10_000)),
        {
            "cmawm": coco.anytime("cmaes", searches.cma_with_margin, coco.mixint),
            "ipop-cma": coco.anytime("cma", searches.integer_cma, coco.mixint),
        }
        | _ours(coco.mixint),
    ),
    "constrained": constrained.SUITE,
    "scipy-defaults": Suite(
        table_of("scipy-defaults"),
        coco.cases({5: 2, 10: 2}, (0,)),
        {
            "scipy": one_by_one("scipy", functools.partial(_default_call, "scipy.optimize")),
            "coa-jax": one_by_one("coa-jax", functools.partial(_default_call, "coa_jax.scipy")),
        },
    ),
    "first-calls": first_calls.SUITE,
    "noisy": noisy.SUITE,
    "largescale": large.LARGESCALE,
    "thousand": large.THOUSAND,
    "control": control.SUITE,
}
