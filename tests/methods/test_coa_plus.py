import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coa_jax as coa
from coa_jax.core.score import Score
from coa_jax.methods.coa_plus import evolution, sampling
from coa_jax.methods.parts import folding, indexing
from coa_jax.methods.parts.gaussian import Gaussian
from coa_jax.methods.parts.sizing import Members
from coa_jax.methods.protocol import Task

DIM = 6
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(DIM, DIM)))[0]
CENTRE = np.linspace(-3, 3, DIM)


def found(fun, bounds=((-5, 5),) * DIM, **options):
    """All of these share one compiled method."""
    return coa.minimize(
        fun, bounds, method="coa-plus", max_evals=9000, runs=4, seed=0, jit=False, batched=True, **options
    )


def ellipsoid(x):
    return ((x - CENTRE) @ TURN) ** 2 @ np.logspace(0, 6, DIM)


def test_it_solves_a_rotated_and_ill_conditioned_problem():
    assert found(ellipsoid).fun.max() < 1e-12


def test_it_reaches_an_optimum_in_a_corner_beside_a_fixed_variable():
    assert found(lambda x: x.sum(1), [(1, 2)] * (DIM - 1) + [(3, 3)]).fun == pytest.approx(8, abs=1e-9)


def test_neither_the_origin_nor_the_scale_of_the_values_matters():
    plain = found(ellipsoid)
    moved = found(lambda x: 1024 * ellipsoid((x - 96) / 4), [(76, 116)] * DIM)
    np.testing.assert_allclose(moved.history.fun[:, :40], 1024 * plain.history.fun[:, :40], rtol=1e-6)


def test_it_starts_again_after_converging_and_finishes_at_the_best():
    batches = []

    def fun(x):
        batches.append(x)
        return np.floor(1e3 * ((x - CENTRE) ** 2).sum(1))

    assert found(fun).fun.max() == 0
    distances = np.array([np.linalg.norm(x[0] - CENTRE) for x in batches])
    first_arrival = np.argmax(distances < 0.05)
    assert first_arrival > 0 and distances[first_arrival:].max() > 3


def test_a_constraint_and_a_whole_variable():
    result = coa.minimize(
        lambda x: (x[0] - 2.4) ** 2 + (x[1] - 1) ** 2 + x[2] ** 2,
        [(-5, 5)] * 3,
        method="coa-plus",
        constraints=lambda x: x[1] + x[2],
        integrality=[True, False, False],
        max_evals=4000,
        seed=0,
    )
    assert result.success and result.x == pytest.approx([2, 0.5, -0.5], abs=1e-3)


def test_many_variables_need_no_covariance():
    state = jax.eval_shape(
        lambda key: coa.step(
            jnp.sum, coa.init(jnp.sum, [(0, 1)] * 5000, key, method="coa-plus", max_evals=900)
        ),
        jax.random.key(0),
    )
    assert max(leaf.size for leaf in jax.tree.leaves(state)) == 552 * 5000


@pytest.mark.parametrize(
    ("dim", "budget", "members"), [(10, 100_000, 260), (2, 10, 8), (2, 10**8, 100), (100, 10**6, 2000)]
)
def test_the_population_suits_the_budget(dim, budget, members):
    assert coa.COAPlus().sized(dim, budget).pop_size == members
    assert coa.COAPlus(pop_size=5).sized(dim, budget).pop_size == 5


def test_the_update_of_the_gaussian_is_that_of_cma(x64):
    """Hansen's package gets the same samples and rates. Its path for sigma is whitened in another basis."""
    import cma

    members, task = 12, Task(-jnp.ones(DIM), jnp.ones(DIM), 0, 0, 0)
    model = Gaussian.isotropic(jnp.zeros(DIM), 0.1)
    points, notes = sampling.sample(model, members, task, jax.random.key(0))
    np.testing.assert_allclose(points[::2], -points[1::2])
    values = ellipsoid(np.asarray(points))
    ours = sampling.learn(model, jnp.argsort(values), jnp.int32(members), notes, jnp.int32(1), task)

    theirs = cma.CMAEvolutionStrategy(np.zeros(DIM), 0.1, {"popsize": members, "verbose": -9})
    theirs.ask()
    theirs.tell(list(np.asarray(points)), list(values), check_points=False)
    np.testing.assert_allclose(ours.mean, theirs.mean, atol=1e-12)
    # It has slightly other learning rates, so the change has the same direction and about the same size.
    changes = [
        (np.asarray(covariance) - np.eye(DIM)).ravel() for covariance in (ours.covariance, theirs.sm.C)
    ]
    assert np.corrcoef(changes)[0, 1] > 0.99
    assert np.linalg.norm(changes[0]) == pytest.approx(np.linalg.norm(changes[1]), rel=0.2)


@given(st.lists(st.booleans(), min_size=6, max_size=6))
def test_the_queue_is_newest_first(entering):
    queue, arrivals = (Members(x[:, None], Score(x)) for x in (jnp.arange(6.0), 10 + jnp.arange(6.0)))
    expected = [*(10 + np.flatnonzero(entering)), *range(6)][:6]
    assert evolution._enqueue(queue, arrivals, jnp.array(entering)).scores.value.tolist() == expected


def test_folding_stays_in_the_box_and_unfolding_undoes_it(x64):
    assert abs(folding.fold(jnp.linspace(-50, 50, 999))).max() <= 1
    inside = jnp.linspace(-1, 1, 999)
    np.testing.assert_allclose(folding.fold(folding.unfold(inside)), inside, atol=1e-12)


def test_a_branch_that_no_run_needs_is_skipped_under_nested_vmap():
    calls = []

    def doubled_if_positive(x):
        return indexing.when(x > 0, lambda: jax.debug.callback(lambda: calls.append(1)) or 2 * x, x)

    nested = jax.jit(jax.vmap(jax.vmap(doubled_if_positive)))
    assert nested(-jnp.ones((2, 2))).tolist() == [[-1, -1], [-1, -1]] and not calls
    assert nested(jnp.array([[-1.0, -1], [3, -1]])).tolist() == [[-1, -1], [6, -1]] and calls
