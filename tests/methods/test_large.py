"""`auto` with many variables. The searches share one program of the host loop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import coa_jax as coa
from coa_jax import methods
from coa_jax.core import search
from coa_jax.core.score import Measurement
from coa_jax.loops.footprint import tree_bytes
from coa_jax.loops.planning import make_plan
from coa_jax.methods.large import descent, grouping, quasi_newton
from coa_jax.methods.protocol import Task
from coa_jax.problem import bounds
from coa_jax.problem.box import make_box
from tests.helpers import assert_same_bits

DIM, RNG = 320, np.random.default_rng(0)
CENTRE, MEMBERS = RNG.uniform(-4, 4, DIM), RNG.permutation(DIM).reshape(-1, 16)
AXES = (
    np.exp(RNG.uniform(0, 5, (len(MEMBERS), 16, 1))) * np.linalg.qr(RNG.normal(size=(len(MEMBERS), 16, 16))).Q
)


def minimize(fun, per_dim, **options):
    call = {"method": "auto", "max_evals": per_dim * DIM, "seed": 0, "jit": False, "batched": True} | options
    return coa.minimize(lambda x: fun(x - CENTRE), [(-5, 5)] * DIM, **call)


def rotated_groups(z):
    return (np.einsum("gij,ngj->ngi", AXES, z[:, MEMBERS]) ** 2).sum((1, 2))


@pytest.mark.parametrize(
    ("fun", "per_dim", "target"),
    [
        (lambda z: (z**2).sum(1), 4, 1e-8),
        (lambda z: z**2 @ np.logspace(0, 6, DIM), 15, 1e-8),
        (lambda z: (z**2).sum(1) + 1e6 * z.mean(1) ** 2, 20, 1e-8),
        (rotated_groups, 80, 1e-8),
        (lambda z: (z**2 + 20 * np.sin(np.pi * z) ** 2).sum(1), 170, 1e-6),
        (lambda z: ((z + CENTRE - 7) ** 2).sum(1) - 4 * DIM, 4, 0),
    ],
    ids=["sphere", "scales", "a strong direction", "groups", "rugged", "in a corner"],
)
def test_structure_is_used(fun, per_dim, target):
    assert minimize(fun, per_dim, target=target).status == 1


def test_plateaus_and_holes_are_left_to_the_samples():
    result = minimize(lambda z: np.where((z + CENTRE).any(1), np.floor((z**2).sum(1) / 20), np.nan), 30)
    assert "sep-cma-es" in result.method and result.fun < (CENTRE**2).sum() / 20 / 5


def test_tol_stops_it_and_a_resume_changes_no_bit(tmp_path):
    assert minimize(lambda z: 1 + (z**2).sum(1), 1000, tol=1e-6).nfev < 50 * DIM
    expected = minimize(rotated_groups, 45, callback=lambda so_far: so_far.nit == 200)
    for stop in 3, 40, 120, 200:
        result = minimize(
            rotated_groups, 45, checkpoint=tmp_path / "a", callback=lambda r, stop=stop: r.nit == stop
        )
    assert_same_bits(result, expected)


def test_under_constraints_it_samples():
    result = minimize(lambda z: (z**2).sum(1), 60, constraints=lambda x: 2 - x[:, :10].mean(1))
    least = 10 * (2 - CENTRE[:10].mean()) ** 2
    assert result.success and result.method == "auto (sep-cma-es)" and least <= result.fun < least + 10


def stepped(engine, state, fun, task, *context, until):
    ask, tell = jax.jit(engine.ask, static_argnums=len(context) + 2), jax.jit(engine.tell)
    while not until(state):
        batch = ask(state, *context, task, 16)
        state = tell(state, *context, task, batch.mask, np.array([fun(x) for x in np.asarray(batch.points)]))
    return state


def test_the_descent_is_conjugate_gradients_on_a_quadratic(x64):
    matrix = RNG.normal(size=(12, 12))
    hessian, task = matrix @ matrix.T + 12 * np.eye(12), Task(jnp.full(12, -9.0), jnp.full(12, 9.0), 0, 0, 0)
    hessian /= np.sqrt(np.outer(*[np.diag(hessian)] * 2))
    x = np.ones(12)
    state, residual = descent.start(jnp.asarray(x), jnp.asarray(x @ hessian @ x)), -hessian @ x
    direction = residual
    for _ in range(4):
        length = residual @ residual / (direction @ hessian @ direction)
        x, new = x + length * direction, residual - length * hessian @ direction
        direction, residual = new + new @ new / (residual @ residual) * direction, new
    groups = quasi_newton.Groups.single(12)
    state = stepped(
        descent, state, lambda x: x @ hessian @ x, task, groups, until=lambda s: s.iterations == 4
    )
    np.testing.assert_allclose(state.x, x, atol=1e-4)


@pytest.mark.parametrize(
    ("fun", "groups"),
    [
        (lambda x: (x**2).sum() + x[[1, 5, 6]].sum() ** 2 + x[2] * x[7], [[0, 3, 4], [1, 5, 6], [2, 7]]),
        (lambda x: x[0] * x[1] + (np.diff(x[2:]) ** 2).sum(), [[0, 1], [2, 3, 4, 5, 6, 7]]),
        (lambda x: np.sqrt(x @ x), [list(range(8))]),
        (lambda x: np.cos(x).sum(), [list(range(8))]),
    ],
    ids=["mixed", "a chain", "dense", "separable"],
)
def test_groups_are_found(x64, fun, groups):
    task = Task(jnp.full(8, -5.0), jnp.full(8, 5.0), jnp.int32(10_000), 0, 0)
    state = stepped(
        grouping, grouping.start(jnp.linspace(1, 2, 8)), fun, task, until=lambda state: state.done
    )
    labels, count = state.groups
    assert sorted(np.flatnonzero(labels == label).tolist() for label in range(count)) == groups


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_no_array_grows_faster_than_the_variables_or_changes_its_type(x64, noisy, dtype):
    def shapes(dim):
        box = make_box(bounds.parse(coa.Around(np.zeros(dim), 1)), np.dtype(dtype), np.arange(dim) == 0)
        rules = dict.fromkeys(["max_evals", "target", "x0"]) | {"tol": 1e-3, "max_stall": 9, "keyed": noisy}
        plan = make_plan(box, np.zeros(2, np.uint32), method="auto", constraints=(), **rules)
        evaluate = search.Evaluate(lambda x, *_: Measurement(x[:, 0]))
        run = jax.eval_shape(lambda plan: search.start(evaluate, plan, 0), plan)
        assert methods.name_of(plan.method) == "auto"
        return run, jax.make_jaxpr(lambda plan, run: search.step(evaluate, plan, run), return_shape=True)(
            plan, run
        )

    run, (program, after) = shapes(100_000)
    assert jax.tree.map(lambda leaf: leaf.dtype, run) == jax.tree.map(lambda leaf: leaf.dtype, after)
    assert {leaf.dtype for leaf in jax.tree.leaves(run) if leaf.dtype.kind == "f"} == {np.dtype(dtype)}
    assert tree_bytes(run) < 150 * 8 * 100_000 and "100000,100000" not in str(program)
