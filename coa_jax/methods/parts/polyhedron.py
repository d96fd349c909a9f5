"""The nearest point of a polyhedron, by Goldfarb and Idnani's dual active-set method (1983).

Every convex quadratic programme is this problem in other coordinates. The active constraints' pseudo-inverse
is updated by rank one, so no step needs a factorisation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts.indexing import choose, count_up, take
from coa_jax.methods.parts.linalg import times


class _ActiveSet(NamedTuple):
    """A slot for each coordinate. An empty one has the owner −1, and zeros."""

    point: Array
    owners: Array
    normals: Array
    inverse: Array  # of the normals: its product with their transpose is the identity
    multipliers: Array
    entering: Array  # the violated constraint that is being added, or −1 when there is none
    pressure: Array  # its multiplier so far
    abandoned: Array
    steps: Array


def nearest(start: Array, normals: Array, limits: Array) -> tuple[Array, Array]:
    """The point nearest to `start` with `normals @ point ≤ limits`, and each constraint's multiplier.

    A constraint that contradicts the active ones is left out, as is one that is not finite or has no normal.
    """
    dim, rows, eps = len(start), count_up(len(limits)), float(jnp.finfo(start.dtype).eps)
    lengths = jnp.sqrt((normals**2).sum(1))
    usable = (lengths > 0) & jnp.isfinite(lengths) & jnp.isfinite(limits)
    lengths = jnp.where(usable, lengths, 1)
    normals = jnp.where(usable[:, None], normals / lengths[:, None], 0)
    limits = jnp.where(usable, limits / lengths, 0)

    def most_violated(point: Array, abandoned: Array) -> Array:
        rounding = 16 * eps * (times(abs(normals), abs(point)) + abs(limits))
        excess = jnp.where(abandoned, 0, times(normals, point) - limits - rounding)
        return jnp.where(excess.max() > 0, jax.lax.argmin(-excess, 0, jnp.int32), -1)

    def step(old: _ActiveSet) -> _ActiveSet:
        normal = take(normals, old.entering)
        along, across = _resolve(old, normal)
        room, square = (old.owners < 0).any(), (across**2).sum()
        independent = room & (square > (1e3 * eps) ** 2)
        excess = (normal * old.point).sum() - take(limits, old.entering)
        to_meet = jnp.where(independent, jnp.maximum(excess, 0) / square, jnp.inf)
        to_release = jnp.where(along > 1e3 * eps, old.multipliers / along, jnp.inf)
        length = jnp.minimum(to_meet, to_release.min())
        adds, stuck = to_meet <= to_release.min(), ~jnp.isfinite(length)

        slot = count_up(dim) == jax.lax.argmin(jnp.where(adds, old.owners, to_release), 0, jnp.int32)
        leaving = jnp.where(slot[:, None], old.inverse, 0).sum(0)
        row = jnp.where(adds, across / square, leaving / (leaving**2).sum())
        inverse = old.inverse - jnp.where(adds, along, times(old.inverse, leaving))[:, None] * row[None]
        pressure = old.pressure + length
        new = old._replace(
            point=old.point - length * jnp.where(independent, across, 0),
            owners=jnp.where(slot, jnp.where(adds, old.entering, -1), old.owners),
            normals=jnp.where(slot[:, None], jnp.where(adds, normal, 0)[None], old.normals),
            inverse=jnp.where(slot[:, None], jnp.where(adds, row, 0)[None], inverse),
            multipliers=jnp.where(
                slot, jnp.where(adds, pressure, 0), jnp.maximum(old.multipliers - length * along, 0)
            ),
        )
        new = choose(stuck, old._replace(abandoned=old.abandoned | (rows == old.entering)), new)
        # After a long way, rounding has left the point off its active constraints.
        misses = times(new.normals, new.point) - take(limits, jnp.maximum(new.owners, 0))
        point = new.point - times(new.inverse.T, misses)
        passed = new.abandoned | (rows[:, None] == new.owners[None]).any(1)
        return new._replace(
            point=point,
            entering=jnp.where(adds, most_violated(point, passed), old.entering),
            pressure=jnp.where(adds, 0, pressure),
            steps=old.steps + 1,
        )

    zero, square = jnp.zeros_like(start), jnp.zeros((dim, dim), start.dtype)
    owners, entering = jnp.full(dim, -1, jnp.int32), most_violated(start, ~usable)
    found = jax.lax.while_loop(
        lambda state: (state.entering >= 0) & (state.steps < 4 * dim + 10),
        step,
        _ActiveSet(start, owners, square, square, zero, entering, zero[0], ~usable, jnp.int32(0)),
    )
    multipliers = jnp.where(rows[:, None] == found.owners[None], found.multipliers[None], 0).sum(1)
    return found.point, multipliers / lengths


def _resolve(active: _ActiveSet, normal: Array) -> tuple[Array, Array]:
    """Its coefficients along the active normals, and the rest. The second pass mends the first's rounding."""
    along = times(active.inverse, normal)
    across = normal - times(active.normals.T, along)
    more = times(active.inverse, across)
    return along + more, across - times(active.normals.T, more)


def one_sided(constraints: Array, inequality_count: int) -> Array:
    """Rows of inequalities and then equalities, with each equality also turned round."""
    return jnp.concatenate([constraints, -constraints[inequality_count:]])


def margins(jacobian: Array, sizes: Array, inequality_count: int) -> Array:
    """How far inside each inequality to aim, so that rounding leaves a solution there."""
    margin = float(jnp.finfo(sizes.dtype).eps) ** 0.8 * times(abs(jacobian), sizes)
    return jnp.where(count_up(len(jacobian)) < inequality_count, margin, 0)
