"""What every built-in method must do."""

import json
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coa_jax as coa
from coa_jax.core import search
from coa_jax.core.score import Measurement
from coa_jax.methods.auto.noisy import NoisyAuto
from coa_jax.methods.large.method import LargeAuto
from tests.helpers import Recorder
from tests.methods import plain_differential, plain_swarms
from tests.methods.plain_coa import table_of_words
from tests.methods.stepping import HIGH, LOW, generations, lopsided, plan_for
from tests.releases import calls

PLAIN = plain_differential.VERSIONS | plain_swarms.VERSIONS
FORMATS = (Path(__file__).parent / "formats").glob("v*-states.json")
LAYOUTS = {name: layout for path in sorted(FORMATS) for name, layout in json.loads(path.read_text()).items()}


def holed(x):
    return np.select([x[:, 0] < -2, x[:, 4] < 0], [np.nan, np.inf], lopsided(x))


HARD = [
    lopsided,
    holed,
    lambda x: np.full(len(x), np.nan),
    lambda x: 0 * x[:, 0],
    lambda x: -1e290 * lopsided(x),
]


def check_box_budget_and_best(name):
    @settings(max_examples=12)
    @given(st.integers(0, 99), st.integers(1, 250), st.sampled_from([0, 1e-9, 1, 1e6]), st.sampled_from(HARD))
    def check(seed, budget, width, fun):
        high = LOW + (HIGH - LOW) * [1, width, 1, width, 1]
        points, values, runs = zip(*generations(plan_for(name, budget, seed, high=high), fun), strict=True)
        points, values = np.concatenate(points), np.concatenate(values)
        assert ((points >= LOW) & (points <= high)).all()
        assert len(points) == runs[-1].ledger.nfev == budget
        np.testing.assert_array_equal(float(runs[-1].ledger.score.value), np.fmin.reduce(values))

    check()


def check_against_the_plain_version(name):
    (points, values, run), *later = generations(plan_for(name, 600), lopsided)
    plain = PLAIN[name](points, values, LOW, HIGH, 600)
    for generation, (points, values, _) in enumerate(later, 1):
        key = jax.random.wrap_key_data(np.asarray(run.key) + np.uint32([generation, 0]))
        words = np.asarray(table_of_words(key, 2000, 1)).ravel()
        # The library's normal and Cauchy numbers have float32 accuracy.
        np.testing.assert_allclose(points, plain.ask(words), rtol=1e-3, atol=1e-3, err_msg=f"{generation=}")
        plain.tell(points, values)


def check_that_cutting_changes_nothing(name):
    plan = plan_for(name, 600)
    rows = plan.method.stages(len(LOW))[1]
    steps = list(generations(plan, lopsided))
    start = next(k for k, (*_, run) in enumerate(steps) if plan.method.population(run.state).size <= rows)
    run = steps[start][2]
    run = run._replace(state=plan.method.cut(run.state, rows))
    step = jax.jit(partial(search.step, search.Evaluate(lambda x, _: Measurement(lopsided(x)))))
    for *_, whole in steps[start + 1 : start + 9]:
        run = step(plan, run)
        ours, expected = (plan.method.population(each.state) for each in (run, whole))
        np.testing.assert_allclose(ours.points[: ours.size], expected.points[: expected.size], rtol=1e-6)


def check_every_claim(result, record, ends, tolerance):
    """Against the record of the real calls, and their count at the end of each generation."""
    close = partial(np.testing.assert_allclose, rtol=tolerance, atol=tolerance)
    points, values = np.array(record.points), np.array(record.values)
    close(result.x, points[values.argmin()], atol=10 * tolerance)
    close(result.fun, values.min())
    assert (result.nfev, result.nit, result.maxcv) == (len(values), len(ends), 0)
    assert (result.success, result.status, result.message) == (True, 0, "The evaluation budget was spent.")
    assert (result.seed, result.runs, result.dtype, result.note) == (1, None, np.float64, "")

    assert 0 < len(result.population) == len(result.population_energies) <= len(values)
    nearest = abs(result.population[:, None] - points[None]).max(2).argmin(1)
    close(result.population, points[nearest])
    close(result.population_energies, values[nearest])
    assert (np.diff(result.population_energies) >= 0).all() and result.population_energies[0] == result.fun

    nit, nfev, best = result.history
    assert (nit[-1], nfev[-1]) == (result.nit, result.nfev)
    assert nfev[nit > 0].tolist() == [ends[k - 1] for k in nit[nit > 0]]
    close(best, np.minimum.accumulate(values)[nfev - 1])


# What `auto` becomes for other problems. The last has no constraints, which would leave it one engine.
ENGINES = {"auto, noisy": NoisyAuto(), "auto, large": LargeAuto()}


def state_layout(name):
    plan = plan_for(name.partition(",")[0], 600)
    plan, constrained = plan._replace(method=ENGINES.get(name, plan.method)), name != "auto, large"
    evaluate = search.Evaluate(lambda x, _: Measurement(lopsided(x), x[:, 0] ** 2 if constrained else None))
    start = partial(search.start, evaluate)
    leaves = jax.tree.leaves_with_path(jax.eval_shape(start, plan, 0).state)
    return " ".join(
        f"{jax.tree_util.keystr(path)[1:]}:{leaf.dtype}{list(leaf.shape)}" for path, leaf in leaves
    )


@pytest.mark.parametrize("name", coa.METHODS)
def test_a_run_step_by_step(x64, name):
    """One test, so that one process compiles the method."""
    check_box_budget_and_best(name)
    if name in PLAIN:
        check_against_the_plain_version(name)
    if plan_for(name, 600).method.stages(len(LOW)) and name != "auto":  # test_auto.py has its stages
        check_that_cutting_changes_nothing(name)


@pytest.mark.parametrize("name", coa.METHODS)
def test_both_loops_make_the_same_search(name):
    """And report it truly. XLA optimises these programs, which the tests of stored checkpoints share."""
    call = calls.search(name)
    # One of two neighbouring budgets must cut the last batch; the third cuts the first.
    for budget in call["max_evals"] - 1, call["max_evals"] - 2, 7:
        options, fun, ends = call | {"max_evals": budget, "seed": 1}, Recorder(calls.valley), []
        note_end = partial(lambda ends, fun, _: ends.append(len(fun.values)), ends, fun)
        host = coa.minimize(fun, jit=False, callback=note_end, **options)
        compiled = coa.minimize(calls.valley, jit=True, **options)
        assert (compiled.loop, host.loop) == ("compiled", "host")
        assert ((np.min(calls.BOX, 1) <= fun.points) & (fun.points <= np.max(calls.BOX, 1))).all()
        check_every_claim(host, fun, ends, tolerance=0)
        if name not in ("coa-surrogate", "auto"):  # a fit or a difference magnifies the loops' rounding
            check_every_claim(compiled, fun, ends, tolerance=1e-4)
        assert compiled.nfev == budget
        assert compiled.fun == pytest.approx(calls.valley(compiled.x), rel=1e-12)
        energies = calls.valley(compiled.population.T)
        np.testing.assert_allclose(compiled.population_energies, np.sort(energies), rtol=1e-12)


@pytest.mark.parametrize("name", coa.METHODS)
def test_vmap_over_problems_in_float32_finds_each_optimum_around_a_hole(name):
    def fun(x, centre):
        return jnp.where(x[0] < -4, jnp.nan, ((x - centre) ** 2).sum())

    centres, keys = np.float32([[1, 2], [-3, 1], [2, -2]]), jax.random.split(jax.random.key(0), 3)
    options = {"method": name, "max_evals": 100 if name == "coa-surrogate" else 6000}
    found = jax.vmap(lambda key, c: coa.solve(fun, [(-5, 5)] * 2, key, args=(c,), **options))(keys, centres)
    assert (found.x.dtype, found.nfev.tolist()) == (np.float32, [options["max_evals"]] * 3)
    # The best of 6,000 uniform points is about 0.07 away.
    np.testing.assert_allclose(found.x, centres, atol=0.04)


@pytest.mark.parametrize("name", coa.METHODS)
def test_float32_stays_float32_under_x64_with_one_whole_variable_and_a_constraint(x64, name):
    plan = plan_for(name, 600, low=np.float32([0]), high=np.float32([9]))
    method = jax.tree.map(np.float32, plan.method)
    plan = plan._replace(method=method, box=plan.box._replace(whole=np.array([True])))

    evaluate = search.Evaluate(lambda x, _: Measurement(x[:, 0], x[:, 0] ** 2, x**2, x))
    first = jax.eval_shape(partial(search.start, evaluate), plan, np.int32(0))
    second = jax.eval_shape(partial(search.step, evaluate), plan, first)
    assert first == second
    assert not {leaf.dtype.name for leaf in jax.tree.leaves(second)} & {"float64", "int64"}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_state_is_that_of_stored_checkpoints(x64, name):
    """A change here needs a new version of the format, and a migration. Only add to the files."""
    assert state_layout(name) == LAYOUTS[name]


def test_every_method_has_a_layout_on_record():
    assert LAYOUTS.keys() == coa.METHODS.keys() | ENGINES.keys()
