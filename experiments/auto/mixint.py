"""The suite `mixint`, which is COCO's bbob-mixint."""

import functools

from experiments.auto import coco, searches
from experiments.runner import Suite, table_of

load = functools.partial(coco.function, "bbob-mixint")

SUITE = Suite(
    table_of("mixint"),
    coco.cases({10: 2}, (1000, 10_000)),
    {
        "cmawm": coco.contender(load, "cmaes", searches.cma_with_margin),
        "ipop-cma": coco.contender(load, "cma", searches.integer_cma),
    }
    | {
        name: coco.contender(load, "coa-jax", functools.partial(searches.ours, name))
        for name in ("coa-plus", "auto")
    },
)
