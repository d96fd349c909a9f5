import os
import pickle
import signal
import threading
import time
import traceback

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import coa_jax as coa
from tests.helpers import BOX, CENTRE, Recorder, assert_same_bits, bowl, python


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("budget", [5, 1003, 1e5])
def test_the_budget_is_spent_exactly(budget, polish):
    fun = Recorder()
    host = coa.minimize(fun, BOX, max_evals=budget, polish=polish, jit=False, seed=0)
    compiled = coa.minimize(bowl, BOX, max_evals=budget, polish=polish, seed=0)
    assert len(fun.points) == host.nfev == compiled.nfev == budget
    assert (host.success, host.status, compiled.success, compiled.status) == (True, 0, True, 0)
    assert host.fun == min(fun.values) == bowl(host.x)
    assert (np.abs(fun.points) <= 5).all()


def test_a_run_depends_only_on_the_seed_and_its_number():
    many = coa.minimize(bowl, BOX, max_evals=400, seed=5, runs=30)
    few = coa.minimize(bowl, BOX, max_evals=400, seed=5, runs=3)
    host = coa.minimize(bowl, BOX, max_evals=400, seed=5, runs=3, jit=False)
    one = coa.minimize(bowl, BOX, max_evals=400, seed=5)
    assert len(np.unique(many.fun)) == 30
    np.testing.assert_allclose(few.population, many.population[:3], rtol=1e-5)
    np.testing.assert_allclose(host.population, many.population[:3], rtol=1e-5)
    np.testing.assert_allclose(one.population, many.population[0], rtol=1e-5)


def test_seeds_repeat_and_leave_global_state_alone(jit):
    def search(seed):
        return coa.minimize(bowl, BOX, max_evals=300, seed=seed, jit=jit)

    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    drawn = search(None)
    assert_same_bits(search(drawn.seed), drawn)
    assert search(None).seed != drawn.seed
    for same in (7, np.int64(7), jax.random.key(7), jax.random.PRNGKey(7)):
        assert_same_bits(search(same), search(7))
    assert (
        len(
            {search(seed).fun for seed in (0, 2**32, jax.random.key(0, impl="rbg"), np.random.default_rng(0))}
        )
        == 4
    )
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_import_is_light_and_no_global_setting_changes():
    python("""
        import sys, coa_jax as coa, coa_jax.runtime.workers.worker_side
        assert "jax" not in sys.modules
        import jax, numpy as np
        before = dict(jax.config.values), np.geterr()
        assert all(getattr(coa, name) for name in coa.__all__)
        coa.minimize(lambda x: x[0] ** 2, [(-1, 1)], max_evals=100, runs=2)
        assert ({name: jax.config.values[name] for name in before[0]}, np.geterr()) == before
    """)


def test_result_of_many_runs(jit):
    result = coa.minimize(bowl, BOX, max_evals=50_000, target=1e-7, runs=5, seed=0, jit=jit)
    assert (result.success, result.status.tolist()) == (True, [1] * 5)
    assert len(set(result.nfev)) > 1
    assert (result.x.shape, result.fun.shape, result.population.shape[::2]) == ((5, 2), (5,), (5, 2))
    np.testing.assert_array_equal(result.history.fun[:, -1], result.fun)
    np.testing.assert_array_equal(result.history.nfev[:, -1], result.nfev)
    assert result.best.fun == result.fun.min()
    for i in range(5):
        run = result.run(i)
        assert run.history.fun[-1] <= 1e-7 < run.history.fun[-2]
        assert (np.diff(run.history.nfev) > 0).all()
        assert (run.history.nit[0], run.history.nfev[0], run.history.nit[-1]) == (0, 60, run.nit)
        np.testing.assert_allclose(run.population_energies, bowl(run.population.T), atol=1e-15)
        assert run.population_energies[0] == run.fun
    with pytest.raises(IndexError, match="no run 5"):
        result.run(5)
    assert "best of 5 runs" in repr(result)
    assert_same_bits(pickle.loads(pickle.dumps(result)), result)


def test_shorter_populations_are_padded_with_nan():
    result = coa.minimize(bowl, BOX, max_evals=1500, target=1e-7, runs=5, seed=0, jit=False)
    sizes = [len(result.run(i).population) for i in range(5)]
    assert len(set(sizes)) > 1
    assert np.isfinite(result.population).all(axis=2).sum(axis=1).tolist() == sizes


def test_history_is_bounded_and_plots():
    result = coa.minimize(bowl, BOX, max_evals=100_000, runs=3, seed=0)
    assert 100 < result.history.fun.shape[1] <= 256
    np.testing.assert_array_equal(result.plot().lines[0].get_ydata(), np.median(result.history.fun, axis=0))
    np.testing.assert_array_equal(result.best.plot().lines[0].get_xdata(), result.best.history.nfev)


def test_max_stall_counts_generations_without_a_gain(jit):
    result = coa.minimize(lambda x: x[0] * 0 + 1, BOX, max_stall=7, jit=jit)
    assert (result.nit, result.status, result.success) == (7, 2, True)


def test_max_time_stops_a_long_search(jit):
    result = coa.minimize(bowl, BOX, max_evals=2e9, max_time=0.3, jit=jit)
    assert (result.status, result.success) == (3, True)
    assert "time" in result.message
    assert result.fun == pytest.approx(bowl(result.x))


@pytest.mark.parametrize("raising", [False, True])
def test_a_callback_sees_each_generation_and_can_stop(jit, raising):
    seen = []

    def callback(result):
        assert not jax.config.jax_enable_x64
        seen.append(result)
        if raising and result.nit == 4:
            raise StopIteration
        return result.nit == 4

    result = coa.minimize(bowl, BOX, callback=callback, jit=jit, seed=0)
    assert [each.nit for each in seen] == [1, 2, 3, 4]
    assert (result.fun, result.nfev, result.status, result.success) == (seen[-1].fun, seen[-1].nfev, 4, False)
    assert "callback" in result.message


def test_watching_changes_nothing(jit, capsys):
    options = {"max_evals": 700, "seed": 0, "jit": jit, "runs": 3}
    watched = coa.minimize(bowl, BOX, callback=lambda _: None, progress=True, **options)
    assert_same_bits(watched, coa.minimize(bowl, BOX, **options))
    bar = capsys.readouterr().err.split("\r")[-1]
    assert "100%" in bar
    assert f"best {watched.best.fun:.8g}" in bar


def test_ctrl_c_returns_the_best_so_far(jit, tmp_path):
    path = tmp_path / "search"

    def interrupt_once_it_has_saved():
        while not path.exists() or path.stat().st_size < 5000:
            time.sleep(0.02)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt_once_it_has_saved, daemon=True).start()
    options = {"max_evals": 2e9, "runs": 2, "jit": jit, "checkpoint": path}
    result = coa.minimize(bowl, BOX, max_time=120, **options)
    assert (result.status.tolist(), result.success) == ([5, 5], False)
    assert "Ctrl-C" in result.message
    assert (coa.minimize(bowl, BOX, max_time=0, **options).nfev >= result.nfev).all()


@pytest.mark.parametrize("failing_call", [7, 100])
def test_an_exception_passes_through_with_the_work_so_far(failing_call):
    def fragile(x):
        if len(fun.points) == failing_call:
            raise KeyError("missing")
        return bowl(x)

    fun = Recorder(fragile)
    with pytest.raises(KeyError, match="missing") as caught:
        coa.minimize(fun, BOX, jit=False, seed=0)
    assert traceback.extract_tb(caught.tb)[-1].name == "fragile"
    partial = caught.value.partial_result
    assert (partial.nfev, partial.fun, partial.success) == (failing_call - 1, min(fun.values), False)


def test_polish_reaches_what_the_search_alone_does_not(jit):
    def search(polish):
        rosenbrock = coa.benchmarks.rosenbrock(3)
        return coa.minimize(
            rosenbrock if jit else optimize.rosen,
            [(-2, 2)] * 3,
            max_evals=1500,
            runs=3,
            seed=0,
            jit=jit,
            polish=polish,
        )

    polished = search(True)
    assert polished.fun.max() < 1e-9 < search(False).fun.min()
    assert (np.diff(polished.history.fun) <= 0).all()


def test_polish_follows_a_bound_and_copes_without_a_gradient():
    def tilted(x):
        return jnp.sum(jnp.array([1, 30, 900, 5]) * (x - jnp.array([0.3, 0.2, 0.1, 7])) ** 2) + x[0] * x[3]

    def looped(x):
        return jax.lax.while_loop(lambda c: c[0] < 1, lambda c: (c[0] + 1, tilted(x)), (0, x[0]))[1]

    for fun in (tilted, looped):
        result = coa.minimize(fun, [(-1, 1)] * 4, max_evals=700, seed=0, polish=True)
        assert (result.loop, result.nfev) == ("compiled", 700)
        np.testing.assert_allclose(result.x, [-0.2, 0.2, 0.1, 1], atol=1e-4)


def test_works_under_strict_rank_promotion(jit):
    with jax.numpy_rank_promotion("raise"):
        result = coa.minimize(
            bowl, BOX, max_evals=400, runs=4, constraints=lambda x: x, integrality=True, jit=jit, seed=0
        )
    assert (result.x[:, 0] == 0).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "cao"}, ValueError, "did you mean 'coa'"),
        ({"method": coa.COA}, TypeError, "instance"),
        ({"method": coa.COA(gamma=np.ones(2))}, ValueError, "gamma must be one number"),
        ({"max_eval": 5}, TypeError, "did you mean 'max_evals'"),
        ({"max_evals": 0}, ValueError, "at least 1"),
        ({"max_evals": 10.5}, ValueError, "whole"),
        ({"max_evals": np.inf}, ValueError, "at most"),
        ({"max_evals": True}, TypeError, "number"),
        ({"runs": 0}, ValueError, "runs"),
        ({"runs": 10**9}, ValueError, "at most 10,000,000"),
        ({"runs": 10**7, "method": coa.COA(pop_size=10**5)}, ValueError, "GiB"),
        ({"seed": -1}, ValueError, "seed"),
        ({"seed": 1.5}, TypeError, "seed"),
        ({"target": np.nan}, ValueError, "target"),
        ({"max_time": -1}, ValueError, "max_time"),
        ({"dtype": np.float16}, ValueError, "float32 or float64"),
        ({"batched": True, "vectorized": True}, ValueError, "choose one"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": "two"}, TypeError, "workers"),
        ({"workers": 2, "jit": True}, ValueError, "jit=True"),
        ({"callback": 1}, TypeError, "callback"),
        ({"checkpoint": True}, TypeError, "path"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        coa.minimize(bowl, BOX, **options)


def test_scipy_can_call_it():
    points, results = [], []
    options = {"method": coa.scipy_method, "options": {"max_evals": 2000, "seed": 0, "jit": False}}
    result = optimize.minimize(bowl, [0, 0], bounds=optimize.Bounds(-5, 5), callback=points.append, **options)
    assert isinstance(result, optimize.OptimizeResult)
    assert (result["nfev"], result.success, len(points)) == (2000, True, result.nit)
    np.testing.assert_allclose([result.x, points[-1]], [CENTRE] * 2, atol=1e-5)

    result = optimize.minimize(
        lambda x, lift: (bowl(x) + lift, None),
        [0, 0],
        args=(1,),
        jac=True,
        bounds=BOX,
        constraints={"type": "ineq", "fun": lambda x: x[1]},
        callback=lambda intermediate_result: results.append(intermediate_result.fun),
        **options,
    )
    assert result.fun == results[-1] == pytest.approx(1.25, abs=1e-5)
    with pytest.raises(ValueError, match="needs bounds"):
        optimize.minimize(bowl, [0, 0], **options)
