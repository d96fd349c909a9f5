import dataclasses
from collections import OrderedDict, UserDict, defaultdict, namedtuple
from types import MappingProxyType
from typing import Any

import jax
import numpy as np
import pytest

import coa_jax as coa

Layer = namedtuple("Layer", "w b")
Pair = namedtuple("Pair", "low high")
W, B = np.array([0.25, 0.5]), np.array([0.75, 1.0])


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Module:
    """As `eqx.partition` leaves one."""

    layers: Any
    activation: Any = None
    name: str = dataclasses.field(default="net", metadata={"static": True})


class State(UserDict):
    """A mapping that is a pytree, as Flax's is."""


jax.tree_util.register_pytree_node(State, lambda s: ([s.data], None), lambda _, data: State(data[0]))


def around(params):
    return jax.tree.map(lambda p: (p - 1, p + 1), params)


@pytest.mark.parametrize(
    "params",
    [
        {"w": W, "b": None, "none": ()},
        Layer(W, 0.5),
        [Layer(W, B), None, Layer(B, None)],
        [(W, B), (), (B, np.zeros((2, 3)))],
        [W, B],
        {"layers": (W, B), "empty": np.zeros(0)},
        OrderedDict(w=W, b=B),
        defaultdict(list, w=W, b=B),
        Module([Layer(W, B), None]),
        (Module(W), None),
        State(dense=State(w=W, b=B)),
    ],
)
def test_any_pytree_serves_as_bounds_and_x0(params):
    optimizer = coa.Optimizer(around(params), x0=params)
    points = optimizer.ask()
    assert jax.tree.structure(points) == jax.tree.structure(params)
    jax.tree.map(lambda rows, start: np.testing.assert_array_equal(rows[0], start), points, params)


def test_x_comes_back_in_its_type(jit):
    def loss(p):
        assert (type(p), type(p["net"]), p["net"].activation) == (State, Module, None)
        return (p["net"].layers ** 2).sum()

    result = coa.minimize(loss, around(State(net=Module(W))), max_evals=200, jit=jit, seed=0)
    assert result.fun == pytest.approx(loss(result.x))
    assert result.loop == ("compiled" if jit else "host")


def test_mappings_match_by_key():
    bounds = OrderedDict(n=Pair(0, 9), b=None, inner=MappingProxyType({"a": (0, 1)}))
    points = coa.Optimizer(bounds, x0={"inner": {"a": 0.5}, "n": 3}, integrality={"n": True}).ask()
    assert (list(points), points["n"][0], points["inner"]["a"][0]) == (list(bounds), 3, 0.5)
    assert (points["n"] % 1 == 0).all()


def test_none_is_saved(tmp_path):
    coa.Optimizer({"w": (-1, 1), "b": None}).save(tmp_path / "search")
    assert coa.Optimizer.load(tmp_path / "search").ask()["b"] is None


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 1), None], r"x\[1\] must be a \(low, high\) pair"),
        ({"w": [(0, 1), None]}, r"x\['w'\]"),
        ({"w": (None, None), "b": (0, 1)}, "None"),
        ({"w": (0, None)}, "None"),
        ({"w": None}, "no pairs"),
        ({"w": np.zeros((3, 3))}, "jax.tree.map"),
        (dataclasses.make_dataclass("Plain", ["w"])((0, 1)), "register_dataclass"),
    ],
)
def test_mistakes_are_still_named(bounds, message):
    with pytest.raises(ValueError, match=message):
        coa.Optimizer(bounds)
