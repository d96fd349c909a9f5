"""One descent from a point, as ask and tell: a batch of differences, then a line search, and so on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.core.score import Measurement, Score
from coa_jax.methods.parts import differences, ordering, polyhedron
from coa_jax.methods.parts.indexing import choose, take, when
from coa_jax.methods.parts.linalg import times
from coa_jax.methods.protocol import Batch, Task
from coa_jax.methods.sqp.line import Line, Point
from coa_jax.methods.sqp.model import Model

# Forward differences serve until their error shows. Central ones follow, and last wide ones, which see
# through the rounding or the tolerances of a simulation. These are the powers of ε in their steps.
_POWERS = (1 / 2, 1 / 2, 1 / 3, 1 / 5)
_WIDEST = len(_POWERS) - 1


class Descent(NamedTuple):
    here: Point
    model: Model
    line: Line
    last_step: Array
    known: Array  # whether `here` has been evaluated
    probing: Array  # whether the next batch is one of differences
    accuracy: Array  # an index into _POWERS
    rough: Array  # whether the widest differences have led far from where the others stalled
    restoring: Array  # whether the value is set aside, after a stall outside the constraints
    iterations: Array
    done: Array


def start(x: Array, like: Measurement, rough: ArrayLike = False) -> Descent:
    """From a point that the first batch will evaluate. `like` is any one point's measurement."""
    here = Point(x, jax.tree.map(lambda field: jnp.full_like(field, jnp.nan), like))
    zero, no = jnp.int32(0), jnp.zeros((), bool)
    model = Model.blank(x, like.constraints)
    accuracy = zero + _WIDEST * (no | rough)
    return Descent(
        here, model, Line.blank(here), jnp.zeros_like(x), no, ~no, accuracy, no | rough, no, zero, no
    )


def rows(dim: int) -> int:
    return 2 * dim + 1


def ask(state: Descent, task: Task) -> Batch:
    """The rows that count come first, apart from those of variables that cannot move."""
    x, (ahead, behind) = state.here.x, _neighbours(state, task)
    first = jnp.where(state.probing, x, state.line.next_point(x, task))
    points = jnp.concatenate([first[None], differences.stencil(x, ahead), differences.stencil(x, behind)])
    probes = jnp.concatenate([ahead != x, (behind != x) & (state.accuracy > 0)]) & state.probing
    return Batch(points, jnp.append(~(state.known & probes.any()), probes))


def tell(state: Descent, task: Task, batch: Batch, found: Measurement, exact: Array | None = None) -> Descent:
    """With `exact`, the derivatives at the batch's first point, the other rows are not needed."""
    if found.violation is not None:
        found = found._replace(value=jnp.where(state.restoring, jnp.nan, found.value))
    trial = Point(batch.points[0], found.take(0))
    here = choose(state.known | ~batch.mask[0], state.here, trial)
    slopes, blocked = _differences(state._replace(here=here), task, batch, found)
    if exact is not None:
        slopes, blocked = jnp.where(jnp.isfinite(exact), exact, 0), jnp.zeros((), bool)
        slopes = slopes.at[0].multiply(~jnp.isnan(here.measured.value))
    # Beside a region of NaN, only the other side can give a slope.
    probed = state.probing & ~(blocked & (state.accuracy == 0))
    model = choose(
        probed, state.model.learn(slopes * differences.widths(task)[None], state.last_step), state.model
    )

    judged = choose(batch.mask[0], state.line.after(here, trial, task), state.line)
    line, model = when(
        jnp.where(state.probing, probed, judged.correcting),
        lambda: _aim(state.probing, here, trial, judged, model, task),
        (judged, model),
    )
    new = state._replace(
        here=here, model=model, line=line, known=state.known | batch.mask[0], probing=~probed
    )
    new = choose(state.probing, new._replace(accuracy=state.accuracy + ~probed), new._replace(probing=probed))
    return choose(~new.probing & line.is_over(here, task), _move(new, task), new)


def lags(state: Descent, rival: Score, patient: Array) -> Array:
    """Whether a feasible rival leads by far more than is left to gain, or by more than rounding hides."""
    lag = state.here.measured.value - rival.value
    if rival.violation is not None:
        lag = jnp.where(rival.violation == 0, lag, 0)
    hopeless = ~patient & ~state.probing & (state.iterations > 2) & (lag > 1e4 * abs(state.line.slope))
    return hopeless | ((lag > 0) & (state.accuracy > 0) & ~state.rough & (state.iterations > 1))


def _neighbours(state: Descent, task: Task) -> tuple[Array, Array]:
    x = state.here.x
    return differences.neighbours(x, jnp.where(differences.widths(task) > 0, _steps(state, task), 0), task)


def _steps(state: Descent, task: Task) -> Array:
    """Of the differences. The first two kinds are shorter where the curvature is high (Gill and others)."""
    (x, measured), model, eps = state.here, state.model, float(jnp.finfo(task.low.dtype).eps)
    sizes = differences.sizes(x, task)
    usual = take(jnp.array([eps**power for power in _POWERS], x.dtype), state.accuracy % len(_POWERS)) * sizes
    balanced = (
        4 * jnp.sqrt(eps * abs(measured.value) / jnp.diagonal(model.hessian)) * differences.widths(task)
    )
    adapts = (state.accuracy < 2) & (model.updates > 0) & ~model.multipliers.any() & jnp.isfinite(balanced)
    return jnp.where(adapts, jnp.clip(balanced, eps**0.75 * sizes, usual), usual)


def _differences(state: Descent, task: Task, batch: Batch, found: Measurement) -> tuple[Array, Array]:
    """The slopes, and whether the objective had no value at some neighbour."""

    def outputs(measured: Measurement) -> Array:
        return jnp.concatenate([measured.value[..., None], measured.constraints], axis=-1)

    x, centre, table = state.here.x, outputs(state.here.measured), outputs(found)
    seen = batch.mask[:, None] & jnp.isfinite(table)

    def side(first: int) -> tuple[Array, Array]:
        """The centre stands in for a neighbour that is missing."""
        part = slice(first, first + len(x))
        at = jnp.diagonal(batch.points[part])[:, None]
        return jnp.where(seen[part], table[part], centre[None]), jnp.where(seen[part], at, x[:, None])

    (ahead, ahead_at), (behind, behind_at) = side(1), side(1 + len(x))
    blocked = (batch.mask & ~seen[:, 0])[1:].any() & jnp.isfinite(centre[0])
    return differences.slopes(ahead, behind, ahead_at, behind_at), blocked


def _aim(anew: Array, here: Point, trial: Point, line: Line, model: Model, task: Task) -> tuple[Line, Model]:
    """A new line, or a second-order correction of the old one by the constraints at its end."""
    measured = here.measured
    bent = trial.measured.constraints - times(model.slopes[1:], line.direction)
    widths = differences.widths(task)
    sizes = jnp.where(widths > 0, differences.sizes(here.x, task) / widths, 0)
    margins = polyhedron.margins(model.slopes[1:], sizes, measured.inequality_count)
    constraints = jnp.where(anew, measured.constraints, bent) + margins
    step, multipliers = model.step(constraints, measured.inequality_count, *differences.room(here.x, task))
    aimed = (
        line.along(here, step, model.slopes, multipliers, margins),
        model._replace(multipliers=multipliers),
    )
    return choose(anew, aimed, (line.corrected(step), model))


def _move(state: Descent, task: Task) -> Descent:
    """To the best point of a finished line search. Where that gains too little, try finer differences."""
    here, there, line = state.here, state.line.best, state.line
    eps, widths, shift = float(jnp.finfo(here.x.dtype).eps), differences.widths(task), there.x - here.x
    resolution = jnp.where(
        state.accuracy == 0, 10 * _steps(state, task), eps**0.85 * differences.sizes(here.x, task)
    )
    gain = line.merit(here, here.measured) - line.merit(here, there.measured)
    stalled = ~((abs(shift) > resolution).any() & (gain > 4 * eps * abs(jnp.nan_to_num(here.measured.value))))
    stalled |= (line.trials > 2) & (gain < 0.02 * line.promised)  # the gradient was mostly noise
    restores = restored = jnp.zeros((), bool)
    if (violation := there.measured.violation) is not None:
        stalled &= ~(violation < here.measured.violation / 2)
        # A kink or a jump in the value can hold a descent just outside the constraints.
        restores = stalled & (violation > 0) & (state.accuracy == _WIDEST) & ~jnp.isnan(there.measured.value)
        restored = state.restoring & (violation == 0)
    # A Hessian that rounding has spoilt gives no direction, and one learnt without values is no use later.
    spoilt = ~jnp.isfinite(line.direction).all() & (state.model.updates > 0)
    forgets = spoilt | restores | (jnp.isnan(here.measured.value) & ~jnp.isnan(there.measured.value))
    accuracy = state.accuracy + (stalled & ~forgets)
    forgets |= (accuracy == _WIDEST) & (state.accuracy < _WIDEST)  # it may have learnt from noise
    far = (state.accuracy == _WIDEST) & (abs(shift) > 10 * _steps(state, task)).any() & ~state.restoring
    failed = ~ordering.better(there.measured.score, ordering.failed(there.measured.score))
    return state._replace(
        here=there._replace(
            measured=there.measured._replace(value=jnp.where(restores, jnp.nan, there.measured.value))
        ),
        model=state.model.forgotten(forgets),
        last_step=jnp.where((widths > 0) & ~stalled, shift / widths, 0),
        probing=jnp.ones((), bool),
        accuracy=accuracy,
        rough=state.rough | far,
        restoring=state.restoring | restores,
        iterations=state.iterations + 1,
        done=(accuracy >= len(_POWERS)) | failed | restored | ~widths.any(),
    )
