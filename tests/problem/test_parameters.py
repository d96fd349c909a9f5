"""`Float`, `Int` and `Choice` as bounds."""

import json
from collections import namedtuple
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint

import coa_jax as coa
from coa_jax import Choice, Float, Int
from coa_jax.problem import constraints
from coa_jax.problem.bounds import parse
from coa_jax.problem.box import make_box, starting_points
from coa_jax.problem.layout import Layout
from coa_jax.problem.objective import Objective
from coa_jax.problem.tracing import trace
from tests.helpers import assert_same_bits, python

# All searches have four variables, so that those on the host share their programs.
NUMBERS = {
    "rate": Float(1e-8, 1, log=True),
    "share": Float(0, 1, step=0.1),
    "n": Int(2, 20, step=3),
    "size": Choice([64, 8, 16]),
}
OBJECTS = {"kind": Choice(["a", None, (3, 4)]), "n": Int(1, 300, log=True), "v": [(0, 1), Choice(["x", 7])]}
CALL = {"max_evals": 1500, "seed": 0}


def of_numbers(p):
    return (p["rate"] / 3e-6 - 1) ** 2 + abs(p["share"] - 0.31) + abs(p["n"] - 10) + abs(p["size"] - 20)


def of_objects(p):
    return (
        {"a": 1, None: 2, (3, 4): 0}[p["kind"]] + abs(len(range(p["n"])) - 5) + p["v"][0] + (p["v"][1] != "x")
    )


def values_at(bounds, coordinates, dtype=np.float64, compiled=False):
    """Of a vector's variables, at rows of coordinates that the box then clips and rounds."""
    limits = parse(bounds)
    box = make_box(limits, np.dtype(dtype))
    points = np.clip(np.asarray(coordinates, dtype), box.low, box.high)
    with jax.enable_x64(True):
        unravel = jax.jit(jax.vmap(limits.layout.unravel)) if compiled else limits.layout.unravel
        return np.asarray(unravel(points))


def test_both_loops_find_the_values_and_pass_their_types(jit):
    seen = set()

    def fun(p):
        seen.add((type(p["n"]), type(p["size"])))
        return of_numbers(p)

    result = coa.minimize(of_numbers if jit else fun, NUMBERS, jit=jit, **CALL)
    assert result.x == {"rate": pytest.approx(3e-6, rel=1e-4), "share": 0.3, "n": 11, "size": 16}
    assert result.fun == pytest.approx(of_numbers(result.x), rel=1e-12 * jit, abs=0)
    assert type(result.x["n"]) is type(result.x["size"]) is int
    assert jit or seen == {(int, int)}
    again = coa.minimize(of_numbers, NUMBERS, jit=jit, x0=result.x, max_evals=1)
    assert again.x == result.x


def test_it_is_the_search_that_one_would_write_by_hand():
    def fun(x):
        return (x[0] - 0.02) ** 2 + abs(x[1] - 12) + abs(x[2] - 5) + x[3] ** 2

    def by_hand(z):
        return fun([np.exp(z[0]), 10 + z[1], [2, 4, 8][int(z[2])], z[3]])

    call = {"max_evals": 200, "seed": 1, "jit": False}
    ours = coa.minimize(fun, [Float(1e-3, 9, log=True), Int(10, 19), Choice([8, 2, 4]), (-1, 1)], **call)
    theirs = coa.minimize(
        by_hand, [np.log([1e-3, 9]), (0, 9), (0, 2), (-1, 1)], integrality=[0, 1, 1, 0], **call
    )
    np.testing.assert_allclose(ours.population_energies, theirs.population_energies, rtol=1e-12)
    assert_same_bits(coa.minimize(fun, [Float(-5, 5)] * 4, **call), coa.minimize(fun, [(-5, 5)] * 4, **call))


def test_first_points_are_spread_as_asked():
    bounds = [Float(1e-6, 1e2, log=True), Int(1, 4, log=True), Float(0, 1, step=0.3), Choice([5, 0.5, 1])]
    x = coa.Optimizer(bounds, method=coa.COA(pop_size=3000, opposition_init=False), seed=0).ask()
    assert stats.kstest(x[:, 0], stats.loguniform(1e-6, 1e2).cdf).pvalue > 0.01
    shares = np.diff(np.log([0.5, 1.5, 2.5, 3.5, 4.5])) / np.log(9)
    for column, wanted, share in [
        (1, [1, 2, 3, 4], shares),
        (2, [0, 0.3, 0.6, 0.9], 1 / 4),
        (3, [0.5, 1, 5], 1 / 3),
    ]:
        values, counts = np.unique(x[:, column], return_counts=True)
        assert values.tolist() == wanted
        assert stats.chisquare(counts, 3000 * share).pvalue > 0.01


@pytest.mark.optimised
@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_ends_are_reached_and_never_passed(dtype, compiled):
    ends = np.sort(10 ** np.random.default_rng(0).uniform(-30, 30, (100, 2)))
    bounds = [Float(*pair, log=True) for pair in ends]
    bounds += [Float(0.7, 1.1, step=0.1), Float(0, 1, step=1 / 3), Float(-3e-20, 7e-20, step=1e-20)]
    bounds += [Int(3, 1000, log=True), Int(-7, 8, step=5), Int(4, 4, log=True), Float(2, 2, log=True)]
    low, high = np.array([(each.low, each.high) for each in bounds]).T
    box = make_box(parse(bounds), np.dtype(dtype))
    near = [np.nextafter(box.low, box.high), np.nextafter(box.high, box.low)]
    x = values_at(bounds, [box.low, box.high, *near], dtype, compiled)
    assert x.dtype == dtype
    assert ((low <= x) & (x <= high)).all()
    plain = make_box(parse(np.transpose([low, high])), np.dtype(dtype))
    np.testing.assert_array_equal(x[:2], [plain.low, plain.high])


@pytest.mark.optimised
@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("grids", [[("0", "0.1")], [("0", "0.1"), ("-2.35", "0.07"), ("100", "0.001")]])
def test_steps_are_the_nearest_numbers_to_their_decimals(grids, dtype, compiled):
    exact = np.array([[float(Fraction(low) + k * Fraction(step)) for low, step in grids] for k in range(300)])
    bounds = [Float(exact[0, i], exact[-1, i], step=float(step)) for i, (_, step) in enumerate(grids)]
    x = values_at(bounds, np.arange(300)[:, None], dtype, compiled)
    np.testing.assert_array_equal(x[1:-1], exact[1:-1].astype(dtype))


def test_the_slope_holds_at_the_ends_too(x64):
    limits = parse([Float(0.01, 5, log=True), Float(0, 1, step=0.25)])
    slopes = jax.jit(jax.vmap(jax.grad(lambda z: limits.layout.unravel(z).sum())))
    np.testing.assert_allclose(slopes(np.array([limits.low, limits.high])), [[0.01, 0.25], [5, 0.25]])


def test_they_stand_in_any_container():
    Point, n, real = namedtuple("Point", "a b"), Int(3, 3), Float(2, 2, log=True)
    cases = [
        ((n, real), np.array([3.0, 2.0])),
        (iter([n, (1, 1)]), np.array([3.0, 1.0])),
        (np.full(2, n), np.array([3.0, 3.0])),
        ({"a": (n, (1, 1)), "b": Choice({"only": {}})}, {"a": np.array([3.0, 1.0]), "b": "only"}),
        (Point(n, Choice([True])), Point(3, True)),
        ([[n, n], [real]], [np.array([3.0, 3.0]), np.array([2.0])]),
        ([n, (np.ones(2), 1)], [3, np.ones(2)]),
        ([n, {"a": Choice([1, 2.5])}], [3, {"a": np.float64(1)}]),
        ([n, Choice([(1, 2)]), Choice([1, 1.0])], np.fromiter([3, (1, 2), 1], object)),
    ]
    for bounds, expected in cases:
        limits = parse(bounds)
        assert repr(limits.layout.unravel(limits.low)) == repr(expected)
        np.testing.assert_array_equal(limits.layout.ravel_points("x0", expected), [limits.low])


def test_objects_run_on_the_host_and_the_note_says_why():
    result = coa.minimize(of_objects, OBJECTS, runs=2, **CALL)
    assert (result.loop, result.x["kind"].tolist(), result.x["n"].tolist()) == ("host", [(3, 4)] * 2, [5, 5])
    assert "x['kind'] is a Choice of other things than numbers, so it needs the host loop" in result.note
    best = result.best
    assert best.fun == of_objects(best.x)
    assert "x: {'kind': (3, 4), 'n': 5, 'v': " in repr(result)
    again = coa.minimize(of_objects, OBJECTS, x0=best.population, max_evals=len(best.population_energies))
    np.testing.assert_array_equal(again.population_energies, best.population_energies)
    with pytest.raises(TypeError, match=r"x\['kind'\] is a Choice.*host loop"):
        coa.minimize(of_objects, OBJECTS, jit=True)
    with pytest.raises(TypeError, match=r"x\[1\] is a Choice.*host loop"):
        coa.solve(lambda x: x[0], OBJECTS["v"], jax.random.key(0))


@pytest.mark.parametrize("convention", ["batched", "vectorized"])
def test_a_call_with_many_points_gets_arrays_of_objects(convention):
    def fun(p):
        rows = p["v"] if convention == "batched" else p["v"].T
        assert p["n"].dtype == np.int64
        return [
            of_objects({"kind": k, "n": n, "v": v}) for k, n, v in zip(p["kind"], p["n"], rows, strict=True)
        ]

    one, many = (
        coa.minimize(of_objects, OBJECTS, **CALL),
        coa.minimize(fun, OBJECTS, **{convention: True}, **CALL),
    )
    np.testing.assert_array_equal(one.history.fun, many.history.fun)


@pytest.mark.parametrize("bounds", [NUMBERS, OBJECTS, {"flag": Choice([False, True])}])
def test_padding_stays_nan_both_ways(bounds):
    limits = parse(bounds)
    rows = np.array([limits.high, np.nan * limits.high])
    points = limits.layout.unravel(rows)
    for column in [*points.values(), *([None, value] for value in limits.layout.unravel(rows[1]).values())]:
        assert np.isnan(np.array(column[1], float)).all()
    assert np.isnan(limits.layout.ravel_points("x0", points)).tolist() == np.isnan(rows).tolist()


def test_solve_takes_them_beside_traced_pairs():
    def fun(p):
        return (
            jnp.log(p["rate"] / 1e-4) ** 2 + jnp.array([3.0, 1, 2])[p["i"]] + (p["share"] - 0.3) ** 2 - p["a"]
        )

    def solve(high):
        bounds = {"rate": NUMBERS["rate"], "i": Int(0, 2), "share": NUMBERS["share"], "a": (0, high)}
        return coa.solve(fun, bounds, jax.random.key(0), max_evals=3000).x

    x = jax.jit(solve)(2.0)
    assert (x["i"].dtype, x["i"], x["share"]) == (np.int32, 1, np.float32(0.3))
    assert [x["rate"], x["a"]] == pytest.approx([1e-4, 2], rel=1e-2)
    with pytest.raises(TypeError, match="limits of Float cannot be traced"):
        jax.eval_shape(lambda high: Float(1, high, log=True), 2.0)


def test_traced_starts_go_where_known_ones_do(x64):
    limits = parse(NUMBERS)
    box, x0 = make_box(limits, np.dtype(float)), {"rate": 1e-3, "share": 0.7, "n": 8, "size": 64}
    traced = jax.jit(lambda x0: starting_points(x0, limits, box))(x0)
    np.testing.assert_allclose(traced, [[2, np.log(1e-3), 7, 2]])
    np.testing.assert_allclose(traced, starting_points(x0, limits, box))


def test_a_linear_constraint_multiplies_the_values():
    bounds = [Float(1e-3, 1e3, log=True), Int(10, 50, step=10), Choice([1, 100]), (0, 0)]
    limit = LinearConstraint([1, 1, 1, 0], ub=125)
    result = coa.minimize(lambda x: -x @ [1, 2, 3, 0], bounds, constraints=limit, jit=False, **CALL)
    assert result.x == pytest.approx([5, 20, 100, 0], abs=1e-3)


@pytest.mark.parametrize("convention", ["point", "batched", "vectorized"])
def test_keep_feasible_judges_the_values(convention):
    limits, seen = (
        parse({"a": Float(1, 100, log=True), "kind": OBJECTS["kind"], "n": Int(10, 30, step=10)}),
        [],
    )
    rule = constraints.parse(LinearConstraint([1, 0, 1], ub=50, keep_feasible=True), 3)
    objective = Objective(lambda p: seen.append(p) or p["a"], (), limits.layout, convention, rule)
    points = np.array([limits.high, [0, 2, 1]])
    for call in points[:, None] if convention == "point" else [points]:
        objective.call(objective.present(call))
    assert repr(seen) == repr([objective.present(points[1:])])


def test_constraints_on_integers_are_left_to_differences():
    rule = constraints.parse(lambda p: p["n"] - 3.5, 1)
    for n, has_jacobian in [(Int(0, 9), False), (Float(0, 9, step=1), True)]:
        traced = trace(
            Objective(lambda p: p["n"], (), parse({"n": n}).layout, constraints=rule), np.dtype("f4")
        )
        assert bool(traced.formula.jacobian(traced.data)) == has_jacobian


@pytest.mark.parametrize("bounds", [NUMBERS, OBJECTS])
def test_an_optimizer_comes_back_from_its_file(bounds, tmp_path):
    optimizer = coa.Optimizer(bounds, **CALL)
    optimizer.tell(optimizer.ask()["n"])
    optimizer.save(tmp_path / "search")
    assert repr(coa.Optimizer.load(tmp_path / "search").ask()) == repr(optimizer.ask())
    layout = parse(bounds).layout
    assert Layout.from_json(json.loads(json.dumps(layout.to_json()))) == layout


def test_options_that_no_file_can_hold_are_given_again(tmp_path):
    bounds = [Choice([np.sin, np.cos]), *[(0, 1)] * 3]
    coa.Optimizer(bounds, **CALL).save(path := tmp_path / "search")
    with pytest.raises(ValueError, match="pass them as bounds="):
        coa.Optimizer.load(path)
    assert set(coa.Optimizer.load(path, bounds=bounds).ask()[:, 0]) == {np.sin, np.cos}


def test_a_stand_in_for_such_bounds_still_gives_the_values():
    limits = parse(namedtuple("Point", "f rate")(Choice([None, Fraction(1, 3)]), Float(1, 9, log=True)))
    stored = Layout.from_json(limits.layout.storable().to_json())
    assert stored.unravel(limits.high).tolist() == ["1: Fraction(1, 3)", 9]


def test_a_checkpoint_tells_apart_bounds_with_the_same_box(tmp_path):
    call = {"max_evals": 100, "seed": 0, "jit": False, "checkpoint": tmp_path / "search"}
    first = coa.minimize(of_numbers, NUMBERS, **call)
    assert_same_bits(coa.minimize(of_numbers, NUMBERS, **call), first)
    for change in {"size": Choice([64, 8, 17])}, {"n": Int(3, 21, step=3)}:
        with pytest.raises(ValueError, match="other bounds"):
            coa.minimize(of_numbers, NUMBERS | change, **call)


def test_integrality_adds_to_them():
    bounds = [Int(1, 9, log=True), Int(1, 9), Float(0.5, 3.5), (0, 1)]
    for flags, whole in [(True, [0, 1, 1, 1]), ([0, 0, 1, 0], [0, 1, 1, 0])]:
        assert make_box(parse(bounds), np.dtype(float), flags).whole.tolist() == whole


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        (Float(0, 1), {}, "put it in a list"),
        ([Int(0, 1), 3], {}, r"x\[1\] must be a \(low, high\) pair"),
        ({"a": Choice({"sgd": {"m": Float(0, 1)}})}, {}, r"x\['a'\] are a nested Choice.*tune"),
        ([(0, 1), Choice([Int(0, 1), 2])], {}, r"x\[1\] are a nested Choice"),
        (NUMBERS, {"integrality": {"rate": True}}, r"x\['rate'\] are Float.*use an Int"),
        (OBJECTS, {"integrality": True}, r"x\['kind'\] are Choice.*integrality"),
        ([Float(1e-50, 1, log=True)], {"dtype": "float32"}, "1e-50.*float32 cannot hold"),
        ([Int(0, 10**9)], {"dtype": "float32"}, "float32 cannot hold"),
        ([Float(1, 2, step=1e-9)], {"dtype": "float32"}, "float32 cannot hold"),
        ([Choice([1, 2**24 + 1])], {"dtype": "float32"}, "float32 cannot hold"),
        ([Float(1, 9, log=True)], {"x0": [-1]}, r"x\[0\] = -1.0 is not a value of Float"),
        ([Float(1, 9, log=True)], {"x0": [np.nan]}, r"x\[0\] = nan is not in Float"),
        ([Float(0, 1, step=0.1)], {"x0": [0.25]}, "0.25 is not a value"),
        ([Int(0, 10**8)], {"x0": [10**7 + 0.5]}, "is not a value of Int"),
        ([Choice([1, 2.5])], {"x0": [2]}, "2.0 is not a value of Choice"),
        (OBJECTS, {"x0": {"kind": "b", "n": 1, "v": [0, 7]}}, r"x\['kind'\] = 'b' is not a value"),
        (OBJECTS["v"], {"x0": [[0, "x"], [0, "y"]]}, r"x\[1\] = 'y' is not a value"),
        (OBJECTS["v"], {"x0": [0, "x", 1]}, "must hold 2 values"),
    ],
)
def test_mistakes_are_named(bounds, options, message):
    with pytest.raises(ValueError, match=message):
        coa.Optimizer(bounds, **options)


def test_they_load_without_jax():
    assert python("import sys, coa_jax; coa_jax.Float(0, 1); print('jax' in sys.modules)") == "False\n"
