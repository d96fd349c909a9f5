"""Polishing by optax's L-BFGS on exact gradients, compiled."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from coa_jax.compat import jaxprs
from coa_jax.core.run import Plan, Run
from coa_jax.core.score import Score
from coa_jax.loops.polish.incumbent import Incumbent, is_worthwhile
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import choose
from coa_jax.problem.box import Box
from coa_jax.problem.tracing import Formula


class Descent(NamedTuple):
    incumbent: Incumbent
    gradient: Array
    direction: Array
    step: Array
    memory: Any  # optax's
    done: Array


def derivative_key(formula: Formula, data: list, x: np.ndarray) -> Hashable | None:
    """What tells this objective's gradient from others, or None if it has none.

    Objectives that differ only in their rules for derivatives have equal formulas.
    """
    try:
        program = jax.make_jaxpr(partial(_score_and_gradient, formula))(data, x)
    except (ValueError, TypeError, NotImplementedError):  # a while loop, for one
        return None
    return jaxprs.fingerprint(program), tuple(map(jaxprs.digest, program.consts))


def _score_and_gradient(formula: Formula, data: list, x: Array) -> tuple[Score, Array]:
    def value(x: Array) -> tuple[Array, Score]:
        score = formula(data, x).score
        return score.value, score

    gradient, score = jax.grad(value, has_aux=True)(x)
    return score, gradient


def _lbfgs() -> Any:
    import optax  # slow to import, and needed only here

    return optax.scale_by_lbfgs()


@jax.jit
def start_all(plan: Plan, runs: Run) -> Descent:
    def start(run: Run) -> Descent:
        x, zero = run.ledger.x, jnp.zeros_like(run.ledger.x)
        incumbent = Incumbent(x, run.ledger.score, jnp.int32(0))
        return Descent(
            incumbent, zero, zero, jnp.ones((), x.dtype), _lbfgs().init(x), ~is_worthwhile(plan, run)
        )

    return jax.vmap(start)(runs)


def advance_all(
    formula: Formula, data: list, plan: Plan, allowance: Array, descents: Descent, steps: Array
) -> tuple[Descent, Array]:
    """At most `steps` more evaluations per run, and whether all are done."""
    probe = jax.vmap(partial(_probe, formula, data, plan.box, allowance))
    descents, _ = jax.lax.while_loop(
        lambda carry: (carry[1] > 0) & ~carry[0].done.all(),
        lambda carry: (probe(carry[0]), carry[1] - 1),
        (descents, steps),
    )
    return descents, descents.done.all()


def _probe(formula: Formula, data: list, box: Box, allowance: Array, old: Descent) -> Descent:
    """One evaluation, with its gradient: move there if it is better, or else shorten the step."""
    x = _next_point(box, old)
    score, gradient = _score_and_gradient(formula, data, x)
    count = old.incumbent.count + 1
    with jax.default_matmul_precision("highest"):  # for optax's products too, but not the objective's
        direction, memory = _direction(box, x, gradient, old.memory)
    moved = Descent(
        Incumbent(x, score, count), gradient, direction, jnp.ones_like(old.step), memory, old.done
    )

    # The minimum of the parabola through what is known, kept within the usual safeguards.
    slope = jnp.matmul(old.gradient, x - old.incumbent.x, precision="highest")
    shrink = -slope / (2 * (score.value - old.incumbent.score.value - slope))
    shrink = jnp.where(jnp.isfinite(shrink), jnp.clip(shrink, 0.1, 0.5), 0.1)
    stayed = old._replace(incumbent=old.incumbent._replace(count=count), step=old.step * shrink)

    new = choose((count == 1) | ordering.better(score, old.incumbent.score), moved, stayed)
    stuck = (_next_point(box, new) == new.incumbent.x).all() | ~jnp.isfinite(new.direction).all()
    return choose(old.done, old, new._replace(done=stuck | (count >= allowance)))


def _next_point(box: Box, descent: Descent) -> Array:
    return jnp.clip(descent.incumbent.x + descent.step * descent.direction, box.low, box.high)


def _direction(box: Box, x: Array, gradient: Array, memory: Any) -> tuple[Array, Any]:
    """A way down that moves only free variables, found in coordinates where the box is a unit cube."""
    width = box.first.high - box.first.low
    held = (width == 0) | ((x <= box.low) & (gradient > 0)) | ((x >= box.high) & (gradient < 0))
    if box.whole is not None:
        held |= box.whole
    slope = jnp.where(held, 0, gradient * width)
    position = x / jnp.where(width > 0, width, 1)
    lbfgs = _lbfgs()
    learnt, fresh = lbfgs.update(slope, memory, position), lbfgs.update(slope, lbfgs.init(x), position)
    # Without a Wolfe line search, the memory can come to point uphill. Then it starts again.
    uphill, memory = choose(learnt[0] @ slope > 0, learnt, fresh)
    return jnp.where(held, 0, -uphill * width), memory
