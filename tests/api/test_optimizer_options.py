"""`Optimizer` with `pad`, `polish`, `max_time` and `Evaluation`s. The host's `minimize` is the reference."""

import copy
import pickle
import time

import jax
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import coa_jax as coa
from tests.helpers import BOX, Recorder, assert_same_bits, bowl

CALL = {"max_evals": 700, "seed": 0}
KEPT = LinearConstraint([1, 1], -np.inf, 0, keep_feasible=True)


def simulate(x):
    """For one point, or for the columns of a matrix."""
    return coa.Evaluation(bowl(x), {"sum": x[0] + x[1]}, {"double": 2 * x[0], "unit": "m"})


def test_a_jitted_evaluation_compiles_once():
    def shapes_traced(pad):
        shapes, optimizer = [], coa.Optimizer(BOX, pad=pad, **CALL)
        evaluate = jax.jit(lambda points: shapes.append(points.shape) or points[:, 0])
        while not optimizer.done:
            optimizer.tell(evaluate(optimizer.ask()))
        return shapes

    assert len(shapes_traced(False)) >= 20
    assert shapes_traced(True) == [(30, 2)]


@pytest.mark.parametrize(
    ("pad", "width", "options"),
    [
        (True, 30, {"polish": True}),
        (2, 2, {"polish": True, "target": 1e-3}),
        (True, 32, {"constraints": KEPT, "polish": True}),
        (7, 7, {"constraints": KEPT, "polish": True}),
    ],
)
def test_filler_rows_and_interruptions_leave_the_search_as_it_is(tmp_path, pad, width, options):
    fun, given = Recorder(), options.get("constraints", ())
    expected = coa.minimize(fun, BOX, jit=False, **CALL, **options)

    def reloaded(optimizer):
        optimizer.save(tmp_path / "search")
        return coa.Optimizer.load(tmp_path / "search", constraints=given)

    interruptions = [reloaded, copy.deepcopy, lambda optimizer: pickle.loads(pickle.dumps(optimizer))]
    optimizer, counted, turn = coa.Optimizer(BOX, pad=pad, **CALL, **options), [], 0
    while not optimizer.done:
        points, mask = optimizer.ask(), optimizer.mask
        assert points.shape == (width, 2) and abs(points).max() <= 5
        assert not given or points.sum(1).max() <= 0
        counted.extend(points[mask])
        if (turn := turn + 1) % 2:
            optimizer = interruptions[turn % 3](optimizer)
        optimizer.tell(np.where(mask, [bowl(x) for x in points], -1e9))
        assert given or optimizer.result.nfev == len(counted)
        if turn % 5 == 0:
            optimizer = reloaded(optimizer)
    np.testing.assert_array_equal(counted, fun.points)
    assert_same_bits(optimizer.result, expected)
    assert reloaded(optimizer).done and not optimizer.mask.any()


def test_a_rule_that_is_met_leaves_the_polish_to_come():
    options = CALL | {"max_stall": 1, "polish": True}
    optimizer = coa.Optimizer(BOX, **options)
    while not optimizer.done:
        optimizer.tell([bowl(x) for x in optimizer.ask()])
        assert optimizer.done or optimizer.result.status == -1
    assert_same_bits(optimizer.result, coa.minimize(bowl, BOX, jit=False, **options))
    assert optimizer.result.fun < 1e-12


def test_the_clock_runs_while_a_search_is_saved(tmp_path, monkeypatch):
    optimizer = coa.Optimizer(BOX, max_time=1000, **CALL)
    optimizer.tell(bowl(optimizer.ask().T))
    optimizer.save(path := tmp_path / "search")
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 1001)
    optimizer = coa.Optimizer.load(path)
    optimizer.tell(bowl(optimizer.ask().T))
    optimizer.save(path)
    result = coa.Optimizer.load(path).result
    assert (optimizer.done, result.status, result.success) == (True, 3, True)
    assert not coa.Optimizer.load(path, max_time=1000).done


@pytest.mark.parametrize("pad", [False, True])
@pytest.mark.parametrize(
    "told",
    [lambda points: [simulate(x) for x in points], lambda points: simulate(points.T)],
    ids=["list", "one"],
)
def test_evaluations_give_what_they_give_in_minimize(tmp_path, told, pad):
    optimizer, turn = coa.Optimizer(BOX, polish=True, pad=pad, **CALL), 0
    while not optimizer.done:
        points = optimizer.ask()
        if (turn := turn + 1) % 3 == 1:
            optimizer.save(tmp_path / "search")
            optimizer = coa.Optimizer.load(tmp_path / "search")
        optimizer.tell(told(points))
        assert optimizer.result.info == simulate(optimizer.result.x).info
    assert_same_bits(optimizer.result, coa.minimize(simulate, BOX, polish=True, jit=False, **CALL))
    assert optimizer.result.fun == pytest.approx(0.75**2 / 2)


def test_a_mistake_in_evaluations_changes_nothing():
    optimizer, twin = (coa.Optimizer(BOX, **CALL) for _ in range(2))
    for _ in range(3):
        points = optimizer.ask()
        values, sums = bowl(points.T), points.sum(1)
        stale = [simulate(x)._replace(info="stale") for x in points]
        for mistake, message in [
            (stale[1:], "one real number for each"),
            ([*stale[:-1], coa.Evaluation(1.0, "high")], "real numbers"),
            (coa.Evaluation(values, sums[1:]), "holds all"),
            (coa.Evaluation(values, sums > 0), "not a bool"),
        ]:
            with pytest.raises((TypeError, ValueError), match=message):
                optimizer.tell(mistake)
        optimizer.tell(coa.Evaluation(values, sums.tolist(), [simulate(x).info for x in points]))
        twin.tell([simulate(x) for x in twin.ask()])
        assert_same_bits(optimizer.result, twin.result)
        assert optimizer.result.info == twin.result.info


@pytest.mark.parametrize("options", [{"pad": 0}, {"pad": "yes"}, {"max_time": -1}, {"polish": "yes"}])
def test_a_bad_option_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        coa.Optimizer(BOX, **options)
