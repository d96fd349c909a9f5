"""`pareto` and its other forms, alone and with each of `minimize`'s options."""

import inspect

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import coa_jax as coa
from tests.helpers import BOX, Recorder
from tests.pareto.helpers import BUDGET, CALL, assert_is_front, assert_same_front, distances, lag


def on_host(fun=distances, **options):
    return coa.pareto(fun, **CALL | {"jit": False} | options)


def test_the_front_is_true_close_and_even(jit):
    result = coa.pareto(distances, **CALL, jit=jit)
    assert_is_front(result)
    assert (result.x.shape, result.size, result.nfev) == ((100, 2), 100, BUDGET)
    assert lag(result.fun).mean() < 0.01 and (result.fun.min(0) < 0.005).all()
    assert (np.diff(result.fun[:, 0]) > 0).all() and np.diff(result.x.mean(1)).max() < 0.1
    assert result.loop == ("compiled" if jit else "host")


def test_the_budget_is_exact_and_the_box_is_kept():
    for budget in 1, 29, BUDGET:
        fun = Recorder(distances)
        result = on_host(fun, bounds=[(0.2, 3), (-1, 0.7)], max_evals=budget)
        assert len(fun.points) == result.nfev == budget and result.size >= 1
        assert (np.min(fun.points, 0) >= [0.2, -1]).all() and (np.max(fun.points, 0) <= [3, 0.7]).all()


def test_scales_and_directions_change_no_point():
    plain = on_host()
    scaled = on_host(lambda x: np.multiply(distances(x), [1e6, -1e-9]), directions=["min", "maximize"])
    np.testing.assert_array_equal(scaled.x, plain.x)
    np.testing.assert_array_equal(scaled.fun, plain.fun * [1e6, -1e-9])
    np.testing.assert_array_equal(
        on_host(lambda x: -np.array(distances(x)), directions="max").fun, -plain.fun
    )
    assert scaled.pick().row == plain.pick().row and scaled.pick([3, 1]).row == plain.pick([3, 1]).row
    assert scaled.hypervolume([2e6, -2e-9]) == pytest.approx(1e-3 * plain.hypervolume([2, 2]))


@pytest.mark.parametrize(
    "failure", [np.nan, (0, np.nan), (-np.inf, 0), [np.inf, -1], (1e30, 1e30), (1e30, -1)]
)
def test_failures_and_penalties_do_not_spoil_the_front(failure):
    result = on_host(lambda x: failure if x[0] > 0.5 else distances(x))
    own = result.fun[result.x[:, 0] <= 0.5]
    assert np.isfinite(result.fun).all() and len(own) >= 99 and np.median(lag(own)) < 0.01


def test_a_lone_huge_penalty_keeps_no_point_out_of_the_front():
    fun = Recorder(lambda x: (1e300, -1) if x[0] > 3 else distances(x))
    result = on_host(fun, max_evals=150)
    assert sorted(map(tuple, result.fun)) == sorted(
        map(tuple, moocore.filter_dominated(np.array(fun.values)))
    )


def test_with_no_value_the_front_is_empty_and_says_why():
    for fun in (lambda x: np.nan), (lambda x: (1.0, np.nan)):
        result = on_host(fun, max_evals=60)
        assert (result.success, result.size, len(result.x), result.hypervolume()) == (False, 0, 0, 0)
        assert "NaN" in repr(result) and result.to_dataframe().empty and result.plot()
        with pytest.raises(ValueError, match="empty"):
            result.pick()


def test_a_first_batch_of_bare_failures_needs_directions():
    def late():
        calls = iter(range(BUDGET))
        return lambda x: distances(x) if next(calls) > 40 else np.nan

    assert_is_front(on_host(late(), directions=["min", "min"]))
    with pytest.raises(ValueError, match="Give directions"):
        on_host(late())


@pytest.mark.parametrize("other", [lambda x: 3 * x @ x + 1, lambda x: abs(x).sum(), lambda x: 7.0])
def test_objectives_that_do_not_conflict_give_one_point(other):
    result = on_host(lambda x: (x @ x, other(x)), max_evals=2500)
    assert result.size == 1 and abs(result.pick().x).max() < 1e-5 and result.hypervolume() > 0


def test_a_run_depends_only_on_the_seed_and_its_number():
    many, one = on_host(runs=3), on_host()
    assert many.x.shape == (3, 100, 2) and many.hypervolume().shape == (3,)
    np.testing.assert_allclose(many.run(0).x, one.x, atol=1e-9)  # batches of other shapes round differently
    assert not np.allclose(many.run(1).x, one.x)


def test_each_compiled_run_has_its_own_arguments_and_infos():
    def fun(x, far):
        return coa.Evaluation((x @ x, (x - far) @ (x - far)), info={"sum": x.sum(), "far": far})

    result = coa.pareto(fun, **CALL, args=coa.PerRun(np.array([1.0, 3.0])), jit=True)
    for far, run in zip([1, 3], map(result.run, range(2)), strict=True):
        assert_is_front(run, lambda x, far=far: fun(x, far).value)
        np.testing.assert_allclose(run.info["sum"], run.x.sum(1))
        assert abs(run.x[-1] - far).max() < 0.2 and run.pick().info["far"] == far


def test_constraints_bend_the_front(jit):
    result = coa.pareto(distances, **CALL, constraints=lambda x: 0.4 - x[0] + x[1], jit=jit)
    assert_is_front(result)
    margins = result.x[:, 0] - result.x[:, 1] - 0.4
    assert result.maxcv == 0 and margins.min() >= 0 and np.median(margins) < 0.02 and result.size > 40


def test_an_evaluation_gives_constraints_and_infos_on_the_host():
    def simulate(x):
        return coa.Evaluation(distances(x), [0.4 - x[0] + x[1]], {"tag": f"{x[0]}"}) if x[0] < 3 else np.nan

    result = on_host(simulate)
    assert (result.x[:, 0] - result.x[:, 1] >= 0.4 - 1e-15).all() and result.size > 40
    assert result.to_dataframe()["info.tag"].tolist() == [f"{x}" for x in result.x[:, 0]]


def test_keep_feasible_shields_the_objective():
    fun, wall = (
        Recorder(distances),
        NonlinearConstraint(lambda x: x[..., 0], -np.inf, 0.5, keep_feasible=True),
    )
    single = on_host(fun, constraints=wall)
    assert np.max(fun.points, 0)[0] <= 0.5 and single.size > 40
    assert_same_front(on_host(lambda rows: distances(rows.T), constraints=wall, batched=True), single)


def test_with_no_feasible_point_it_says_so():
    result = on_host(constraints=lambda x: 1 + (x - 2) @ (x - 2))
    assert (result.success, result.size, result.hypervolume()) == (False, 1, 0)
    assert "No feasible point" in result.message and result.maxcv == pytest.approx(1, abs=1e-6)
    assert "maxcv" in result.to_dataframe() and "Infeasible" in result.plot().get_title()


@pytest.mark.parametrize("equality", [lambda x: x[0] + x[1] + 1, lambda x: x @ x - 1], ids=["line", "circle"])
def test_a_front_follows_an_equality(equality):
    result = on_host(
        tuple, bounds=[(-1, 1)] * 2, constraints=NonlinearConstraint(equality, 0, 0), max_evals=2000
    )
    assert result.size > 90 and (np.ptp(result.x, axis=0) > 0.9).all()
    np.testing.assert_allclose(list(map(equality, result.x)), 0, atol=1e-6)


def test_named_whole_and_log_variables():
    def fun(p):
        return p["layers"], 1 / p["layers"] + np.log10(p["rate"] / 1e-3) ** 2

    result = on_host(fun, bounds={"rate": coa.Float(1e-6, 1, log=True), "layers": coa.Int(1, 6)})
    assert result.x["layers"].tolist() == [1, 2, 3, 4, 5, 6] and result.x["layers"].dtype.kind == "i"
    np.testing.assert_allclose(result.x["rate"], 1e-3, rtol=0.05)
    assert type(result.pick().x["layers"]) is int
    assert list(result.to_dataframe()) == ["rate", "layers", "fun[0]", "fun[1]"]


def test_an_earlier_front_can_be_the_start():
    first = on_host()
    np.testing.assert_array_equal(on_host(x0=first.x, max_evals=100).x, first.x)
    assert on_host(x0=first.x).hypervolume([2, 2]) > first.hypervolume([2, 2])


@pytest.mark.parametrize(
    "options",
    [
        {"fun": lambda rows: np.column_stack(distances(rows.T)), "batched": True},
        {"fun": lambda rows: list(distances(rows.T)), "batched": True},
        {"fun": lambda rows: [distances(x) for x in rows], "batched": True},
        {"fun": lambda columns: np.array(distances(columns)), "vectorized": True},
        {"workers": 2},
        {"method": "auto", "progress": True},
    ],
)
def test_other_ways_to_call_make_the_same_search(options):
    budget = 30 + 12 * 20 + 2  # the last batch is square
    assert_same_front(on_host(**options, max_evals=budget), on_host(max_evals=budget))


def test_a_callback_and_a_stall_can_stop_it():
    result = on_host(callback=lambda so_far: so_far.size > 10)
    assert result.size > 10 and result.nfev < 500 and "callback" in result.message
    flat = on_host(lambda x: (1.0, 2.0), max_stall=5)
    assert (flat.nit, flat.size, flat.status) == (5, 1, 2)


def test_many_objectives_reach_every_corner():
    angles = np.arange(10) * np.pi / 5
    corners = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    result = on_host(lambda x: np.linalg.norm(x - corners, axis=1), front_size=30)
    assert result.fun.shape == (30, 10) and (result.fun.min(0) < 0.2).all()
    assert moocore.is_nondominated(result.fun).all() and np.linalg.norm(result.x, axis=1).max() < 2.2
    assert np.linalg.norm(result.pick().x) < 0.6 and len(result.plot().get_xticks()) == 10
    exact = moocore.hypervolume(result.fun, ref=[5] * 10)
    assert result.hypervolume([5] * 10) == pytest.approx(exact, rel=0.02)


def test_the_pure_form_runs_under_vmap_in_float32():
    def front(key, far):
        def fun(x):
            return jnp.array([x @ x, -(x - far) @ (x - far)])

        return coa.solve_pareto(fun, BOX, key, directions=["min", "max"], front_size=150, max_evals=400)

    fronts = jax.jit(jax.vmap(front))(jax.random.split(jax.random.key(0)), jnp.array([1.0, 3.0]))
    assert fronts.fun.shape == (2, 150, 2) and fronts.fun.dtype == np.float32 and fronts.success.all()
    for run, far in enumerate([1, 3]):
        values, size = np.array(fronts.fun[run]), fronts.size[run]
        assert fronts.mask[run].sum() == size > 20 and np.isnan(values[size:]).all()
        assert np.median(lag(abs(values[:size]) / far**2)) < 0.03


@pytest.mark.parametrize("pad", [False, 7])
def test_ask_and_tell_make_the_same_search_through_a_file(tmp_path, pad):
    optimizer = coa.Optimizer(**CALL, objectives=2, directions=["min", "max"], pad=pad)
    for turn in range(BUDGET):
        points = optimizer.ask()
        if turn in (0, 9):
            optimizer.save(tmp_path / "state")
            assert coa.load(tmp_path / "state").directions == ("minimize", "maximize")
            optimizer = coa.Optimizer.load(tmp_path / "state")
            with pytest.raises(ValueError, match="a row of 2 real numbers"):
                optimizer.tell(np.zeros(len(points)))
        optimizer.tell([np.nan if x[0] > 4 else np.multiply(distances(x), [1, -1]) for x in points])
        if optimizer.done:
            break
    expected = on_host(lambda x: np.nan if x[0] > 4 else distances(x))
    np.testing.assert_array_equal(optimizer.result.fun, expected.fun * [1, -1])


def test_the_file_of_a_constrained_optimizer_opens_without_its_constraints(tmp_path):
    optimizer = coa.Optimizer(**CALL, objectives=2, constraints=lambda x: 0.4 - x[0] + x[1])
    for _ in range(9):
        optimizer.tell(coa.Evaluation(np.column_stack(distances(optimizer.ask().T))))
    optimizer.save(tmp_path / "state")
    assert_same_front(coa.load(tmp_path / "state"), optimizer.result)


def test_a_checkpoint_resumes_to_the_same_bits_and_takes_a_larger_budget(tmp_path, jit):
    call = CALL | {"checkpoint": tmp_path / "search", "jit": jit}
    stopped = coa.pareto(distances, **call, callback=lambda so_far: so_far.nit == 7)
    assert_same_front(coa.load(call["checkpoint"]), stopped)
    whole = coa.pareto(distances, **CALL, jit=jit)
    assert_same_front(coa.pareto(distances, **call), whole)
    longer = coa.pareto(distances, **call | {"max_evals": 1500})
    assert longer.nfev == 1500 and longer.hypervolume([2, 2]) > whole.hypervolume([2, 2])
    with pytest.raises(ValueError, match="other direction"):
        coa.pareto(distances, **call | {"max_evals": 1500}, directions="max")


def test_an_error_in_the_first_batch_loses_nothing_and_another_objective_is_refused(tmp_path):
    def objective(factor, fails_at=None):
        calls = iter(range(2 * BUDGET))
        return lambda x: 1 / 0 if next(calls) == fails_at else np.multiply(distances(x), [1, factor])

    for fails_at, spent in (10, 10), (95, 105):
        with pytest.raises(ZeroDivisionError) as caught:
            on_host(objective(1, fails_at), checkpoint=tmp_path / "search")
        assert spent - 3 <= caught.value.partial_result.nfev <= spent
    with pytest.raises(ValueError, match="other objective values"):
        on_host(objective(2), checkpoint=tmp_path / "search")
    assert_same_front(on_host(objective(1), checkpoint=tmp_path / "search"), on_host())


def test_a_trace_that_differs_in_its_second_value_is_not_compiled():
    def fun(x):
        return distances(x)[0], distances(x)[1] + isinstance(x, np.ndarray)

    result = coa.pareto(fun, **CALL)
    assert result.loop == "host"
    assert_is_front(result, fun)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"fun": lambda x: x[0]}, "use minimize"),
        ({"fun": lambda x: {"a": 1, "b": 2}}, "not a dict"),
        ({"fun": lambda x: (1.0, None)}, "real numbers"),
        ({"fun": lambda x: np.ones((2, 2))}, "one number for each"),
        ({"fun": lambda x: np.ones(2 + (x[0] > 0))}, "values at first, and now"),
        ({"fun": lambda rows: rows.T, "batched": True}, r"shape \(30, M\)"),
        ({"directions": ["min"] * 3}, "there are 3 directions"),
        ({"directions": ["min", "mx"]}, "unknown direction"),
        ({"directions": [1, -1]}, "'minimize' or 'maximize'"),
        ({"front_size": 0}, "at least 1"),
        ({"method": "pso"}, "method pso cannot"),
        ({"target": 0}, "target needs a single"),
        ({"tol": 1e-3}, "tol needs a single"),
        ({"polish": True}, "polish needs a single"),
        ({"noisy": True}, "noisy needs a single"),
        ({"keyed": True}, "keyed needs a single"),
        ({"frontsize": 3}, "did you mean 'front_size'"),
    ],
)
def test_a_mistake_is_named(options, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        on_host(**options)


def test_minimize_points_here_and_has_no_option_that_pareto_lacks():
    with pytest.raises(ValueError, match=r"use coa\.pareto"):
        coa.minimize(distances, BOX)
    for single, several in (coa.minimize, coa.pareto), (coa.solve, coa.solve_pareto):
        assert set(inspect.signature(single).parameters) < set(inspect.signature(several).parameters)
