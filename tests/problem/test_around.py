"""Searches without a box. Most share the host loop's programs for four variables."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coa_jax as coa
from coa_jax.methods.parts import folding
from coa_jax.methods.protocol import Task
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem.box import make_box
from tests.helpers import Recorder, assert_same_bits

ANYWHERE, FAR = coa.Around(np.zeros(4), 1), np.array([1000, -1000, 0, 300])
METHODS = ["coa", "coa-plus", "cma-es", "auto"]


def minimize(fun, bounds=ANYWHERE, **options):
    return coa.minimize(fun, bounds, **{"max_evals": 8000, "seed": 0, "jit": False} | options)


def far_bowl(x):
    return ((x - FAR) ** 2).sum()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_goes_far_keeps_to_limits_and_notices_a_missing_minimum(method):
    fun = Recorder(far_bowl)
    result = minimize(fun, method=method)
    assert result.success and not fun.points[0].any() and abs(np.array(fun.points[:5])).max() <= 3**0.5
    np.testing.assert_allclose(result.x, FAR, atol=1e-3)

    fun, mixed = (
        Recorder(far_bowl),
        [coa.Around(1, 1, low=0), coa.Around(1, 1, low=0), (2, 3), coa.Around(0, 1, high=50)],
    )
    np.testing.assert_allclose(minimize(fun, mixed, method=method).x, [1000, 0, 2, 50], atol=1e-2)
    assert (np.min(fun.points, 0)[:3] >= [0, 0, 2]).all() and (np.max(fun.points, 0)[2:] <= [3, 50]).all()

    with np.errstate(over="ignore"):
        for falling in lambda x: x.sum(), lambda x: -np.exp(x[0]) + x[1] ** 2:
            result = minimize(falling, method=method)
            assert (result.status, result.success) == (10, False) and "no minimum" in result.message
            assert np.isfinite(result.x).all() and result.fun < -1e11 and result.nfev < 8000


def test_a_value_that_only_creeps_does_not_stop_the_search_early():
    result = minimize(lambda x: 1 / (1 + abs(x).sum()))
    assert (result.status, result.nfev) == (10, 8000)


def test_x0_may_be_anywhere_within_the_limits():
    assert minimize(far_bowl, x0=FAR, max_evals=100).fun == 0
    with pytest.raises(ValueError, match=r"x\[0\] = -1.0 is not in Around\(1.0, 1.0, low=0.0\)"):
        minimize(far_bowl, coa.Around(np.ones(4), 1, low=0), x0=-np.ones(4))


def test_it_works_with_constraints_whole_and_log_variables_and_the_polish():
    bounds = {
        "n": coa.Around(0.4, 0.1),
        "rate": coa.Float(1e-6, 1, log=True),
        "w": coa.Around([0, 0], [1, 10]),
    }
    result = minimize(
        lambda p: (p["n"] - 40.3) ** 2 + np.log(p["rate"] / 1e-3) ** 2 + ((p["w"] - 200) ** 2).sum(),
        bounds,
        integrality={"n": True},
        constraints=lambda p: p["w"].sum() - 100,
        polish=True,
    )
    assert result.success and result.x["n"] == 40
    np.testing.assert_allclose([result.x["rate"], *result.x["w"]], [1e-3, 50, 50], rtol=1e-2)


def test_a_checkpoint_and_an_optimizers_file_keep_the_start(tmp_path):
    whole = minimize(far_bowl, max_evals=600)
    minimize(far_bowl, max_evals=600, checkpoint=tmp_path / "a", callback=lambda so_far: so_far.nit == 3)
    with pytest.raises(ValueError, match="other bounds"):
        minimize(far_bowl, coa.Around(np.zeros(4), 2), max_evals=600, checkpoint=tmp_path / "a")
    assert_same_bits(minimize(far_bowl, max_evals=600, checkpoint=tmp_path / "a"), whole)

    optimizer = coa.Optimizer(ANYWHERE, max_evals=600, seed=0)
    while not optimizer.done:
        optimizer.tell(list(map(far_bowl, optimizer.ask())))
        optimizer.save(tmp_path / "b")
        optimizer = coa.Optimizer.load(tmp_path / "b")
    assert_same_bits(optimizer.result, whole)


class Model(eqx.Module):
    layer: eqx.nn.Linear
    activation: object
    dropout: float
    order: jax.Array

    def __call__(self, x):
        return self.activation(self.layer(x[self.order]))[0] * (1 - self.dropout)


def test_a_model_comes_back_with_only_its_weights_changed(tmp_path, jit):
    model = Model(eqx.nn.Linear(3, 1, key=jax.random.key(0)), lambda x: -x, 0.5, np.array([2, 1, 0]))
    model = jax.tree.map(lambda leaf: np.asarray(leaf) if eqx.is_array(leaf) else leaf, model)

    def loss(m):
        assert m.activation is model.activation and m.dropout == 0.5
        return ((m.layer.weight[0][m.order] - np.array([30, 20, 10])) ** 2).sum() + (m.layer.bias[0] + 5) ** 2

    result = minimize(loss, coa.Around(model, 0.1), runs=2, jit=jit)
    assert result.x.layer.weight.shape == (2, 1, 3) and result.best.x.order.tolist() == [2, 1, 0]
    assert result.best.x(np.array([1.0, 0, 0])) == pytest.approx(-12.5, abs=1e-3)
    assert "weight" in repr(result) and result.to_dataframe()["layer.bias[0]"].tolist() == pytest.approx(
        [-5, -5], abs=1e-3
    )
    result.save(tmp_path / "model")
    np.testing.assert_array_equal(coa.load(tmp_path / "model").x["layer"]["weight"], result.x.layer.weight)


def test_solve_returns_a_model_under_filter_jit():
    model = eqx.nn.MLP(1, "scalar", 1, 1, key=jax.random.key(0))
    solve = eqx.filter_jit(
        lambda key: coa.solve(lambda m: m(jnp.ones(1)), coa.Around(model, 1), key, max_evals=99)
    )
    assert eqx.filter_eval_shape(solve, jax.random.key(0)).x.activation is model.activation


def test_flax_parameters_serve_in_each_form(tmp_path):
    nnx, linen = pytest.importorskip("flax.nnx"), pytest.importorskip("flax.linen")
    rngs = nnx.Rngs(0)
    norm = nnx.BatchNorm(1, use_bias=False, use_scale=False, rngs=rngs)
    module = nnx.Sequential(nnx.Linear(3, 1, rngs=rngs), norm, nnx.Dropout(0.5, rngs=rngs), jnp.tanh)
    minimize(lambda m: m.layers[0].bias[0], coa.Around(module, 0.1), max_evals=100).save(tmp_path / "module")
    assert coa.load(tmp_path / "module").fun < -0.1
    for centre in module, nnx.state(module), linen.Dense(1).init(jax.random.key(0), np.ones(3)):
        parsed = bounds_parser.parse(coa.Around(centre, 0.1))
        back = parsed.layout.unravel(parsed.centre)
        assert parsed.layout.dim == 4 and jax.tree.structure(back) == jax.tree.structure(centre)
        assert all(
            (a == b).all() for a, b in zip(jax.tree.leaves(back), jax.tree.leaves(centre), strict=True)
        )


def test_the_centre_and_the_spread_may_be_traced():
    def solve(centre, spread):
        return coa.solve(far_bowl, coa.Around(centre, spread), jax.random.key(0), max_evals=6000)

    found = jax.vmap(solve)(np.float32([[0, 0, 0, 0], [5, 5, 0, 5]]), np.float32([1, 0]))
    np.testing.assert_allclose(found.x, [FAR, [5, 5, 0, 5]], atol=0.1)


@pytest.mark.parametrize(
    ("bounds", "shapes"),
    [
        (coa.Around(0, 1), (1,)),
        (coa.Around([0, 1, 2], 1), (3,)),
        (coa.Around(np.zeros((2, 3)), [1, 2, 3]), (2, 3)),
        (coa.Around({"a": 0, "b": [1, 2]}, {"a": 1, "b": 2}), {"a": (), "b": (2,)}),
        (coa.Around([np.zeros(2), np.zeros(2)], 1, low=-1), [(2,), (2,)]),
        ([(0, 1), coa.Around(0, 1), coa.Int(1, 3)], (3,)),
        ([(0, 1), coa.Around(np.zeros(3), 1)], [(), (3,)]),
        (
            {"v": [coa.Around(0, 1), (0, 1)], "net": coa.Around({"w": np.ones(2)}, 1)},
            {"v": (2,), "net": {"w": (2,)}},
        ),
    ],
)
def test_x_has_the_form_of_the_centre(bounds, shapes):
    layout = bounds_parser.parse(bounds).layout
    assert jax.tree.map(np.shape, layout.unravel(np.zeros(layout.dim))) == shapes


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        (coa.Around([0, np.nan], 1), {}, "the centre must be finite"),
        (coa.Around([0, 0], -1), {}, "spread must be finite, and at least 0"),
        (coa.Around([0, 0], np.inf), {}, "spread must be finite"),
        (coa.Around([0, 0], None), {}, "spread must be finite"),
        (coa.Around([0, 0], [1, 2, 3]), {}, "of the centre's shape"),
        (coa.Around({"a": 0}, {"b": 1}), {}, "the structure of its centre"),
        (coa.Around(0, 1, low=1), {}, "centre is outside the limits"),
        (coa.Around("here", 1), {}, "must hold real numbers"),
        (coa.Around(1e9, 1), {"dtype": "float32"}, "less than the rounding"),
        ([(0, np.inf)], {}, "use Around"),
        (ANYWHERE, {"method": "pso"}, "pso needs a box.*auto, coa, coa-plus, cma-es"),
    ],
)
def test_mistakes_are_named(bounds, options, message):
    with pytest.raises(ValueError, match=message):
        minimize(far_bowl, bounds, **options)


def test_several_objectives_need_a_box():
    with pytest.raises(ValueError, match="pareto needs a box"):
        coa.pareto(lambda x: (x[0], x[1]), ANYWHERE, jit=False)


@given(st.lists(st.floats(-1e6, 1e6), min_size=4, max_size=4))
def test_folding_keeps_to_the_limits_and_unfolding_undoes_it(point):
    limits = bounds_parser.parse(
        [coa.Around(0, 1), coa.Around(1, 1, low=0), coa.Around(0, 2, high=9), (2, 3)]
    )
    box = make_box(limits, np.dtype(float))
    task = Task(box.start.low, box.start.high, 1, 0, 0, None, (box.low, box.high))
    with jax.enable_x64(True):
        x = folding.folded(jnp.array([point]), task)
        assert (x >= box.low - 1e-9).all() and (x <= box.high + 1e-9).all()
        np.testing.assert_allclose(folding.folded(folding.unfolded(x, task), task), x, rtol=1e-9, atol=1e-9)
    assert x[0, 0] == pytest.approx(point[0] * 3**0.5)
