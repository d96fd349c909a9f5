import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from coa_jax.methods.parts import polyhedron

nearest = jax.jit(polyhedron.nearest)
DIM, ROWS = 5, 12


def by_least_squares(start, normals, limits):
    """Lawson and Hanson's reduction of this problem to non-negative least squares."""
    matrix, goal = np.vstack([-normals.T, normals @ start - limits]), np.eye(DIM + 1)[-1]
    residual = matrix @ nnls(matrix, goal)[0] - goal
    return start - residual[:-1] / residual[-1]


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(["plain", "equalities", "repeats", "vertex"]))
def test_it_finds_the_nearest_point_and_its_multipliers(seed, kind):
    rng = np.random.default_rng(seed)
    normals, inside, start = rng.normal(size=(ROWS, DIM)), rng.normal(size=DIM), 5 * rng.normal(size=DIM)
    room = rng.uniform(0, 1, ROWS) * (kind != "vertex")
    if kind in ("equalities", "repeats"):
        normals[2:4], room[:4] = normals[:2] * (-1 if kind == "equalities" else 1), 0
    limits, units = normals @ inside + room, 10 ** rng.uniform(-6, 6, ROWS)
    with jax.enable_x64(True):
        point, multipliers = map(np.asarray, nearest(start, normals * units[:, None], limits * units))
    np.testing.assert_allclose(point, by_least_squares(start, normals, limits + 1e-12), atol=1e-7)
    np.testing.assert_allclose(start - point, (multipliers * units) @ normals, atol=1e-7)
    assert (multipliers >= 0).all() and (normals @ point - limits).max() < 1e-12


def test_rows_that_cannot_be_met_are_left_out(x64):
    normals, limits = np.zeros((ROWS, DIM)), np.full(ROWS, -1.0)
    normals[:4, 0], normals[4, 1], limits[:4] = [1, -1, np.nan, 1], 1, [-2, -1, -9, np.nan]
    np.testing.assert_allclose(nearest(np.zeros(DIM), normals, limits)[0], [-2, -1, 0, 0, 0])
