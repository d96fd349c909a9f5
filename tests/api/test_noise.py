"""Searches under noise. Most share the host loop's programs for four variables."""

import json
import random
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coa_jax as coa
from coa_jax.cli.main import main
from tests.helpers import Recorder, assert_same_bits

BOX, AUTO = [(-5, 5)] * 4, coa.METHODS["auto"](evolution_size=64)


def minimize(fun, **options):
    return coa.minimize(fun, BOX, **{"max_evals": 3000, "seed": 0, "jit": False, "noisy": True} | options)


def noisy_sphere(seed=0, size=1):
    rng = np.random.default_rng(seed)
    return Recorder(lambda x: (x - 1) @ (x - 1) + size * rng.normal())


def truth(result):
    return ((result.x - 1) ** 2).sum(-1)


def words(key):
    return np.asarray(jax.random.key_data(key))


def keyed_sphere(x, key):
    """Its noise is exact in both loops, and does not cancel between points."""
    draw = jax.random.key_data(key)[..., 0] / 2.0**31 - 1
    return ((x - 1) ** 2).sum(-1) + draw * (1 + x[..., 0] ** 2 / 25)


def host_sphere(x, key):
    return keyed_sphere(x, key).item()


@settings(max_examples=15)
@given(st.integers(1, 1500), st.integers(0, 9))
def test_fun_is_the_mean_of_the_last_calls_which_are_all_at_x(budget, seed):
    result = minimize(fun := noisy_sphere(seed), max_evals=budget, seed=seed)
    assert result.nfev == len(fun.values) == budget and result.success
    length = min(budget // 5 + 2, 3 * int(budget**0.5), budget - 1)
    count = max(length - length // 6 * 3, 1)
    last = np.array(fun.values[-count:])
    assert (np.array(fun.points[-count:]) == result.x).all()
    assert result.fun == pytest.approx(last.mean()) == result.history.fun[-1]
    np.testing.assert_allclose(result.fun_error, last.std(ddof=1) / count**0.5 if count > 1 else np.nan)


@pytest.mark.parametrize(("method", "most"), [("coa", 0.5), ("cma-es", 0.5), (AUTO, 0.1)])
def test_neither_fun_nor_the_history_is_lucky(method, most):
    results = [minimize(noisy_sphere(seed), method=method, seed=seed) for seed in range(12)]
    scores = np.array([(each.fun - truth(each)) / each.fun_error for each in results])
    assert abs(scores.mean()) < 0.9 and (abs(scores) < 2).sum() >= 10
    assert np.median(list(map(truth, results))) < most
    assert min(each.history.fun.min() for each in results) > -1.2  # the luckiest draws are below −3


@pytest.mark.parametrize("method", ["coa", "cma-es", AUTO])
def test_a_function_without_noise_is_still_solved(method):
    result = minimize(noisy_sphere(size=0), method=method, max_evals=10_000)
    assert result.fun == truth(result) < 1e-12 and result.fun_error == 0 and result.converged


def test_luck_meets_no_stopping_rule():
    for seed in range(5):
        assert minimize(noisy_sphere(seed), target=-0.3, seed=seed).status == 0
        assert minimize(noisy_sphere(seed), tol=1e-2, seed=seed).status == 0
        reached = minimize(noisy_sphere(seed), target=2, seed=seed)
        assert reached.status == 1 and reached.nfev < 2000 and truth(reached) < 2
        assert reached.fun + 2 * reached.fun_error <= 2
    settled = minimize(noisy_sphere(size=1e-3), tol=1e-2, max_evals=20_000)
    assert (settled.status, settled.converged) == (9, True) and truth(settled) < 1e-2
    stalled = minimize(noisy_sphere(), max_stall=60, max_evals=20_000)
    assert stalled.status == 2 and stalled.nfev < 10_000 and truth(stalled) < 1.5


def test_a_stopped_search_reports_its_latest_assessment():
    seen, fun = [], noisy_sphere()
    result = minimize(fun, callback=lambda so_far: seen.append(so_far) or so_far.nfev > 1000)
    assert seen[0].fun == fun.values[0] and np.isnan(seen[0].fun_error) and "one draw" in repr(seen[0])
    assert abs(result.fun - truth(result)) < 4 * result.fun_error and "±" in repr(result)
    assert "last assessment" in repr(result) and len({each.fun for each in seen if each.nfev < 500}) >= 4


def test_failures_are_left_out_and_constraints_hold():
    rng, fun = np.random.default_rng(1), noisy_sphere()
    result = minimize(
        lambda x: coa.Evaluation(np.nan if rng.random() < 0.1 else fun(x), [2 - x[0]], {"first": x[0]}),
        method=AUTO,
    )
    assert result.success and result.x[0] >= 2 and result.info == {"first": result.x[0]}
    assert result.fun == pytest.approx(truth(result), abs=0.5) and truth(result) < 1.3
    assert minimize(lambda x: np.nan, max_evals=200).status == 6


def test_a_noisy_constraint_must_hold_in_most_draws():
    rng, fun = np.random.default_rng(1), noisy_sphere()
    result = minimize(lambda x: coa.Evaluation(fun(x), [2 - x[0] + 0.3 * rng.normal()]), method=AUTO)
    assert result.success and 2 < result.x[0] < 2.8


def test_workers_do_not_repeat_each_others_noise(tmp_path):
    rng = np.random.default_rng(0)

    def fun(x):
        (tmp_path / repr(draw := rng.normal())).touch()
        return draw

    assert minimize(fun, workers=2, max_evals=200).nfev == len(list(tmp_path.iterdir()))


def test_maximize_keeps_the_sign_and_files_keep_the_error(tmp_path):
    fun = noisy_sphere()
    result = coa.maximize(
        lambda x: 7 - fun(x), BOX, noisy=True, max_evals=3000, seed=0, checkpoint=tmp_path / "a"
    )
    assert result.fun == pytest.approx(7 - truth(result), abs=0.5) and result.fun_error > 0
    assert result.loop == "host" and "keyed=True" in result.note
    result.save(tmp_path / "b")
    for loaded in map(coa.load, (tmp_path / "a", tmp_path / "b")):
        assert loaded.fun_error == result.fun_error == loaded.to_dataframe()["fun_error"][0]
    assert minimize(fun, noisy=False, max_evals=100).fun_error is None


def test_keys_depend_on_the_seed_and_the_run_alone():
    def keys_of(**options):
        seen = []
        minimize(lambda x, key: seen.append(tuple(words(key))) or x @ x, keyed=True, max_evals=300, **options)
        return seen

    alone = keys_of()
    assert keys_of() == alone and not set(keys_of(seed=1)) & set(alone)
    assert len(set(alone)) == 300 - 2 * (3 + 3 + 8)  # in the three races, three points meet each key
    assert set(alone) < (both := set(keys_of(runs=2))) and len(both) == 2 * len(set(alone))
    assert [len(set(keys_of(method=AUTO)[start : start + 8])) for start in (26, 30)] == [1, 2]


def test_every_way_to_run_makes_the_same_keyed_search(tmp_path):
    call = {"keyed": True, "max_evals": 700}
    expected = minimize(host_sphere, **call)
    with ThreadPoolExecutor(2) as threads:
        assert_same_bits(minimize(host_sphere, workers=threads, **call), expected)
    assert_same_bits(
        minimize(lambda x, keys: list(map(host_sphere, x, keys)), batched=True, **call), expected
    )

    optimizer = coa.Optimizer(BOX, seed=0, pad=True, **call)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.save(tmp_path / "asked")
        optimizer = coa.Optimizer.load(tmp_path / "asked")
        optimizer.tell(list(map(host_sphere, points, optimizer.keys)))
    assert_same_bits(optimizer.result, expected)

    calls = []

    def failing(x, key):
        calls.append(x)
        return 1 / 0 if len(calls) in (30, 70, 400, 690) else host_sphere(x, key)

    for _ in range(4):
        with pytest.raises(ZeroDivisionError):
            minimize(failing, checkpoint=tmp_path / "a", **call)
    assert_same_bits(minimize(failing, checkpoint=tmp_path / "a", **call), expected)

    with jax.enable_x64(True):
        host = minimize(host_sphere, **call)
        compiled = minimize(keyed_sphere, jit=True, runs=2, **call).run(0)
        solved = coa.solve(keyed_sphere, BOX, jax.random.key(0), **call)
        state = coa.init(keyed_sphere, BOX, jax.random.key(0), **call)
        state = jax.lax.while_loop(
            lambda state: ~state.done, lambda state: coa.step(keyed_sphere, state), state
        )
    for other in compiled, solved, state:
        np.testing.assert_allclose(
            [*other.x, other.fun, other.fun_error], [*host.x, host.fun, host.fun_error], rtol=1e-5
        )


def test_keys_reach_worker_processes_with_each_runs_data():
    def fun(x, key, centre):
        return float((x[0] - centre) ** 2 + np.asarray(jax.random.key_data(key))[0] / 2**36)

    call = {"args": coa.PerRun([1.0, -2.0]), "keyed": True, "max_evals": 300}
    assert_same_bits(result := minimize(fun, workers=2, **call), minimize(fun, **call))
    np.testing.assert_allclose(result.x[:, 0], [1, -2], atol=0.5)


def test_a_checkpoint_takes_a_larger_budget_but_no_other_objective(tmp_path):
    def run(offset, budget, **options):
        fun = noisy_sphere(budget)
        return minimize(lambda x: fun(x) + offset, max_evals=budget, checkpoint=tmp_path / "a", **options)

    assert [run(0, budget).nfev for budget in (500, 505, 2000)] == [500, 505, 2000]
    with pytest.raises(ValueError, match="other objective values"):
        run(100, 3000)
    with pytest.raises(ValueError, match="other noisy"):
        run(0, 3000, noisy=False, method=AUTO)


def test_shared_keys_cancel_noise_and_the_mean_is_what_is_minimised():
    def costs(orders, keys, weight):
        demand = np.array([np.random.default_rng(each).normal(size=4) for each in words(keys)])
        return weight * np.maximum(orders - demand, 9 * (demand - orders)).sum(1) + (1 - weight) * (
            ((orders - 1) ** 2).sum(1) + demand[:, 0]
        )

    call = {"method": AUTO, "keyed": True, "batched": True, "max_evals": 8000}
    assert truth(minimize(costs, args=0, **call)) < 1e-4  # without sharing, about 1e-2
    assert minimize(costs, args=1, **call).x.mean() == pytest.approx(1.2816, abs=0.2)  # the median is 0


def test_a_trace_that_is_not_the_keyed_function_is_found_out():
    def fun(x, key):
        return keyed_sphere(x, key) + 5 * isinstance(x, np.ndarray)

    assert "other values" in minimize(fun, keyed=True, jit=None, max_evals=100).note


class Simulator:
    def __init__(self):
        self.rng = random.Random(0)

    def __call__(self, x):
        return float(x @ x) + self.rng.random()


@pytest.mark.parametrize(
    ("fun", "options", "warns"),
    [
        (noisy_sphere(), {}, True),
        (Simulator(), {}, True),
        (lambda x: x @ x + np.random.default_rng().normal(), {"jit": None}, True),
        (lambda x: x @ x + np.random.normal(), {"jit": None}, True),  # noqa: NPY002
        (
            lambda x: x @ x + np.random.default_rng().normal(),
            {"method": coa.METHODS["auto"](evolution_size=52)},
            True,
        ),
        (lambda x: np.random.seed(0) or x @ x + np.random.normal(), {}, False),  # noqa: NPY002
        (lambda x: np.sin(1e9 * x).sum(), {}, False),
        (noisy_sphere(), {"noisy": True}, False),
    ],
)
def test_the_summary_warns_of_noise_without_the_flag(fun, options, warns):
    assert ("optimistic" in repr(minimize(fun, **{"noisy": False, "max_evals": 300} | options))) == warns


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="polish cannot be combined with noisy"):
        minimize(noisy_sphere(), polish=True)
    with pytest.raises(TypeError, match="keyed must be True or False"):
        minimize(noisy_sphere(), keyed=1)
    with pytest.raises(TypeError, match="positional") as error:
        minimize(lambda x: x @ x, keyed=True)
    assert "fun(x, key" in error.value.__notes__[-1]
    with pytest.raises(TypeError) as error:
        minimize(keyed_sphere)
    assert "keyed=True" in error.value.__notes__[-1]
    with pytest.raises(ValueError, match="pass keyed=True"):
        coa.solve(jnp.sum, BOX, jax.random.key(0), noisy=True)
    with pytest.raises(RuntimeError, match="only with keyed=True"):
        _ = coa.Optimizer(BOX, noisy=True).keys


def test_the_command_line_gives_a_program_its_seed(tmp_path, capsys):
    (tmp_path / "f.awk").write_text(
        f'BEGIN {{ print s >> "{tmp_path}/seeds"; print (ARGV[1] - 30)^2 + s / 2^31 }}'
    )
    line = [
        "run",
        "--around",
        "0:10",
        "--dim",
        "1",
        "--max-evals",
        "300",
        "--seed",
        "0",
        "--json",
        "--command",
    ]
    assert main([*line, f"awk -v s={{seed}} -f {tmp_path}/f.awk -- {{x}}", "--keyed"]) == 0
    facts, seeds = json.loads(capsys.readouterr().out), np.loadtxt(tmp_path / "seeds")
    assert facts["best_x"] == [pytest.approx(30, abs=2)] and facts["fun_error"] == [facts["best_error"]]
    assert len(seeds) == 300 and len(set(seeds)) == 272 and 0 < facts["best_error"] < 0.2
    assert main([*line, "echo {x}", "--keyed"]) == 2 and "{seed}" in capsys.readouterr().err
