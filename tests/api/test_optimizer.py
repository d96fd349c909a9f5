import copy
from collections import namedtuple

import cloudpickle
import numpy as np
import pytest

import coa_jax as coa
from tests.helpers import BOX, ROOT, assert_same_bits, bowl, python


def finish(optimizer, fun=lambda points: bowl(points.T)):
    while not optimizer.done:
        optimizer.tell(fun(optimizer.ask()))
    return optimizer.result


@pytest.mark.parametrize(
    "options", [{}, {"target": 1e-3, "x0": [1, 1]}, {"constraints": lambda x: x[0], "integrality": [1, 0]}]
)
def test_gives_what_minimize_gives_across_a_save(tmp_path, options):
    optimizer = coa.Optimizer(BOX, max_evals=700, seed=0, **options)
    for _ in range(3):
        optimizer.save(tmp_path / "search")
        optimizer = coa.Optimizer.load(tmp_path / "search", constraints=options.get("constraints", ()))
        optimizer.tell(bowl(optimizer.ask().T))
    assert_same_bits(finish(optimizer), coa.minimize(bowl, BOX, max_evals=700, seed=0, jit=False, **options))


def test_a_new_process_can_tell_what_this_one_asked(tmp_path):
    options = {"max_evals": 500, "seed": 1, "method": coa.COA(gamma=1.1)}
    optimizer = coa.Optimizer(BOX, **options)
    optimizer.tell(bowl(optimizer.ask().T))
    np.save(tmp_path / "points", optimizer.ask())
    optimizer.save(tmp_path / "search")
    code = """
        import sys, numpy as np, coa_jax as coa
        from tests.helpers import bowl
        optimizer = coa.Optimizer.load(sys.argv[1])
        optimizer.tell(bowl(np.load(sys.argv[2]).T))
        optimizer.save(sys.argv[1])
    """
    python(code, tmp_path / "search", tmp_path / "points.npy", cwd=ROOT)
    assert_same_bits(finish(coa.Optimizer.load(tmp_path / "search")), finish(coa.Optimizer(BOX, **options)))


def test_misuse_is_refused_and_does_no_harm():
    optimizer = coa.Optimizer(BOX, max_evals=300, seed=0)
    with pytest.raises(RuntimeError, match="ask first"):
        optimizer.tell([1.0] * 60)
    with pytest.raises(RuntimeError, match="before the first tell"):
        _ = optimizer.result
    points = optimizer.ask()
    optimizer.ask()[:] = 0
    np.testing.assert_array_equal(optimizer.ask(), points)
    with pytest.raises(ValueError, match=r"60 points.*\(59,\)"):
        optimizer.tell(np.zeros(59))
    with pytest.raises(TypeError, match="real number"):
        optimizer.tell([None] * 60)
    optimizer.tell(bowl(points.T).tolist())
    with pytest.raises(RuntimeError, match="one tell"):
        optimizer.tell(bowl(points.T))
    assert optimizer.result.status == -1
    assert_same_bits(finish(optimizer), finish(coa.Optimizer(BOX, max_evals=300, seed=0)))
    with pytest.raises(RuntimeError, match="done"):
        optimizer.ask()


def test_named_bounds_survive_a_save(tmp_path):
    optimizer = coa.Optimizer({"z": (0, 1), "a": {"w": ([0, 0, 0], 1)}}, seed=0, dtype="float32")
    optimizer.save(tmp_path / "search")
    points = coa.Optimizer.load(tmp_path / "search").ask()
    assert (list(points), points["z"].shape, points["z"].dtype) == (["z", "a"], (60,), np.float32)
    np.testing.assert_array_equal(points["a"]["w"], optimizer.ask()["a"]["w"])


def test_load_asks_for_the_code_that_a_file_cannot_hold(tmp_path):
    class Own(coa.COA):
        pass

    def limit(p):
        return p.a

    bounds, path = namedtuple("Point", "a b")((-1, 1), (0, 1)), tmp_path / "search"
    given = {"bounds": bounds, "method": Own(), "constraints": limit}
    coa.Optimizer(**given).save(path)
    for missing in given:
        with pytest.raises(ValueError, match=f"{missing}="):
            coa.Optimizer.load(path, **{name: value for name, value in given.items() if name != missing})
    with pytest.raises(ValueError, match="other method gamma"):
        coa.Optimizer.load(path, **given | {"method": Own(gamma=1)})
    assert coa.Optimizer.load(path, **given).ask().b.shape == (60,)


@pytest.mark.parametrize("tells", [0, 1])
def test_a_copy_goes_on_as_the_original_does(tells):
    def advance(optimizer):
        optimizer.tell(bowl(optimizer.ask().T))
        return optimizer.result

    original = coa.Optimizer(BOX, seed=0)
    for _ in range(tells):
        advance(original)
    copies = [copy.deepcopy(original), cloudpickle.loads(cloudpickle.dumps(original))]
    expected = advance(original)
    for each in copies:
        assert_same_bits(advance(each), expected)
