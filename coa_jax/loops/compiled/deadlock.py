"""Programs that must not run on every CPU core at once.

Some of XLA's kernels share their work among its threads and wait, on one of those threads. If every
thread is such a waiter, none is left to work. These kernels use the other cores anyway.
"""

from functools import partial

import jax
import numpy as np

from coa_jax.compat.threads import waits_for_threads
from coa_jax.core import search
from coa_jax.loops.compiled import loop
from coa_jax.loops.planning import Setup
from coa_jax.methods import METHODS
from coa_jax.problem.tracing import Traced


def safe_lanes(lanes: list, setup: Setup, traced: Traced) -> list:
    if len(lanes) == 1 or lanes[0].platform != "cpu":
        return lanes
    program = traced.formula.jaxpr
    if type(setup.plan.method) not in METHODS.values():  # those go through methods/parts/linalg.py
        evaluate = loop.evaluator(traced.formula, traced.data)
        with setup.scope():
            run = jax.eval_shape(partial(search.start, evaluate), setup.plan, np.int32(0))
            program = jax.make_jaxpr(partial(search.step, evaluate))(setup.plan, run)
    return lanes[:1] if waits_for_threads(program) else lanes
