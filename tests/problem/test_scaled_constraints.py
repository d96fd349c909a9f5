"""What the core does with each constraint's value. The tests share the shapes of their programs."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import coa_jax as coa
from experiments.auto.first_calls import vessel
from tests.helpers import Recorder, assert_same_bits

BOX = [(-5, 5)] * 4


def hyperbola(factors=(1, 1, 1), **options):
    """The least value is 3."""
    constraints = [
        lambda x: [factors[0] * (1 - x[2]), factors[1] * (x[3] - 4)],
        NonlinearConstraint(lambda x: factors[2] * (x[0] * x[1] - 1), 0, 0),
    ]
    call = {"fun": lambda x: x @ x, "bounds": BOX, "max_evals": 3000, "seed": 0, "jit": False}
    return coa.minimize(**call | options, constraints=constraints)


def test_powers_of_two_change_no_bit():
    assert_same_bits(hyperbola((2.0**20, 2.0**-30, 2.0**-10)), hyperbola((1, 1, 2.0**-4)))


@pytest.mark.parametrize("factor", [1e-9, 1, 1e6])
def test_an_equality_is_met_in_any_units(factor):
    result = hyperbola((1, 1, factor))
    assert result.success and result.fun == pytest.approx(3, abs=1e-4)
    assert abs(result.x[0] * result.x[1] - 1) * max(factor, 1) <= 1e-6


def test_differences_are_counted_and_stay_in_the_box():
    fun = Recorder(lambda x: x @ x)
    result = hyperbola(fun=fun, bounds=[(-5, 5), (-5, 5), (-5, 1), (0, 0)])
    assert len(fun.points) == result.nfev == 3000 and result.success
    assert np.max(fun.points, axis=0)[2:].tolist() == [1, 0]


def test_coa_follows_the_vessels_equality(jit):
    constraints = [lambda x: vessel(*x)[1], NonlinearConstraint(lambda x: vessel(*x)[2], 0, 0)]
    bounds = [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2
    for seed in range(3):
        result = coa.minimize(
            lambda x: vessel(*x)[0], bounds, constraints=constraints, max_evals=3000, seed=seed, jit=jit
        )
        assert result.success and result.fun == pytest.approx(5885.3328, rel=1e-3)


def test_the_polish_meets_constraints_and_keeps_whole_variables(jit):
    result = hyperbola(
        fun=lambda x: x @ x - 3 * x[3] + 0.1 * x[3] ** 3,
        integrality=[0, 0, 0, 1],
        max_evals=900,
        polish=True,
        jit=jit,
    )
    assert (result.success, result.nfev, result.x[3]) == (True, 900, 1)
    assert result.fun == pytest.approx(1.1, abs=2e-6)


def test_a_constraint_may_give_another_number_of_values_each_time():
    def broken(x):
        return [each for each in (1 - x[2], x[3] - 4) if each > 0] + [-1, -1][: 1 + (x[0] > 0)]

    constraints = [broken, NonlinearConstraint(lambda x: 0.0, 0, 0)]
    result = coa.minimize(lambda x: x @ x, BOX, constraints=constraints, max_evals=6000, seed=0, jit=False)
    assert result.success and result.x[2] >= 1 and result.fun == pytest.approx(1, abs=0.01)
