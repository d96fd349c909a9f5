"""The quadratic model of the Lagrangian, and the step that it proposes (Han, 1976; Powell, 1978).

Steps and slopes are in units of the box's widths.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from coa_jax.methods.parts import linalg, polyhedron
from coa_jax.methods.parts.linalg import times

_FIRST_STEP = 0.1


class Model(NamedTuple):
    slopes: Array  # the gradient, and under it the Jacobian of the constraints
    hessian: Array
    multipliers: Array
    updates: Array

    @classmethod
    def blank(cls, x: Array, constraints: Array) -> "Model":
        slopes = jnp.zeros((1 + len(constraints), len(x)), x.dtype)
        return cls(slopes, jnp.eye(len(x), dtype=x.dtype), jnp.zeros_like(constraints), jnp.int32(-1))

    def forgotten(self, forgets: Array) -> "Model":
        return self._replace(updates=jnp.where(forgets, -1, self.updates))

    def learn(self, slopes: Array, step: Array) -> "Model":
        """After a step, perhaps zero, to where the derivatives are `slopes`. By damped BFGS."""
        change = times((slopes - self.slopes).T, jnp.append(1, self.multipliers))
        pushed = times(self.hessian, step)
        expected, found = (step * pushed).sum(), (step * change).sum()
        # BFGS soon mends a curvature that is too low, but hardly one that is too high (Al-Baali, 1998). The
        # first step mostly meets the highest, and without constraints the line search makes up for a low one.
        free, ratio = ~self.multipliers.any(), jnp.where(found > 0, found / expected, 1)
        least = jnp.where(free, 1e-3, 0.2)
        scale = jnp.where(
            self.updates == 0, ratio * jnp.where(free & (found > 0), least, 1), jnp.clip(ratio, least, 1)
        )
        hessian, pushed, expected = scale * self.hessian, scale * pushed, scale * expected
        trust = jnp.where(
            (found >= 0.2 * expected) | (free & (found > 0)), 1, 0.8 * expected / (expected - found)
        )
        change = trust * change + (1 - trust) * pushed
        hessian += _outer(change, change / (step * change).sum()) - _outer(pushed, pushed / expected)
        learnt = jnp.isfinite(hessian).all()

        steepness = jnp.sqrt((slopes[0] ** 2).sum())
        guess = jnp.eye(len(step), dtype=step.dtype) * jnp.where(steepness > 0, steepness / _FIRST_STEP, 1)
        hessian = jnp.where(self.updates < 0, guess, jnp.where(learnt, hessian, self.hessian))
        updates = jnp.where(self.updates < 0, 0, self.updates + learnt)
        return Model(slopes, hessian, self.multipliers, updates)

    def step(self, constraints: Array, inequality_count: int, down: Array, up: Array) -> tuple[Array, Array]:
        """The best step from −`down` to `up` that meets the linearised constraints, and their multipliers.

        The step is NaN if rounding has spoilt the Hessian.
        """
        dim, identity = len(up), jnp.eye(len(up), dtype=up.dtype)
        # In the coordinates u, with step = root @ u, the model is a squared distance.
        root = linalg.solve_lower(linalg.cholesky(self.hessian), identity).T
        slopes = jnp.matmul(self.slopes, root, precision="highest")
        start, normals, limits = -slopes[0], jnp.concatenate([root, -root]), jnp.concatenate([up, down])
        if len(constraints) == 0:
            return times(root, polyhedron.nearest(start, normals, limits)[0]), self.multipliers

        values = polyhedron.one_sided(constraints, inequality_count)
        sides = polyhedron.one_sided(slopes[1:], inequality_count)
        # Linearised constraints may contradict each other. So, as in Kraft's SLSQP, one more variable
        # forgives a share of every violation, at a high price.
        violations = jnp.where(sides.any(1) & jnp.isfinite(values), jnp.maximum(values, 0), 0)
        distances = jnp.where(violations > 0, violations / jnp.sqrt((sides**2).sum(1)), 0)
        price = 1e3 * (jnp.sqrt((start**2).sum()) + jnp.minimum(distances.max(), self._box_length))
        relief = jnp.where(violations > 0, -violations / price, 0)
        point, multipliers = polyhedron.nearest(
            jnp.append(start, 0),
            jnp.concatenate([jnp.column_stack([sides, relief]), jnp.pad(normals, [(0, 0), (0, 1)])]),
            jnp.concatenate([-values, limits]),
        )
        turned = jnp.pad(multipliers[len(constraints) : len(values)], (inequality_count, 0))
        return times(root, point[:dim]), multipliers[: len(constraints)] - turned

    @property
    def _box_length(self) -> Array:
        return jnp.sqrt(jnp.trace(self.hessian))


def _outer(a: Array, b: Array) -> Array:
    return a[:, None] * b[None]
