"""The first call's cost, by counts, and the cache on disk that spares later scripts it."""

import gc
import json
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coa_jax as coa
from coa_jax.loops.compiled import stages
from coa_jax.problem import bounds
from coa_jax.problem.objective import Objective
from coa_jax.problem.tracing import trace
from coa_jax.runtime.compiling import disk, keys
from coa_jax.runtime.compiling.builds import Build
from tests.helpers import BOX, bowl, python

SCRIPT = """
    import json, sys, jax
    events, settings = [], dict(jax.config.values)
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    import coa_jax as coa
    result = coa.minimize(eval(sys.argv[1]), [(-5, 5)] * 2, max_evals=300, seed=0, method=sys.argv[2])
    print(json.dumps({
        "compiled": sum(event.endswith("backend_compile_duration") for event in events),
        "x": result.x.tolist(),
        "slow imports": sorted({"chex", "optax", "scipy.special"} & sys.modules.keys()),
    }))
    assert jax.config.values.items() >= settings.items()
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("COA_JAX_CACHE", str(tmp_path))
    return tmp_path / "programs"


def script(objective, method="coa"):
    environment = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    return json.loads(python(SCRIPT, objective, method, env=environment))


def test_a_later_script_compiles_nothing_for_another_python_objective(folder):
    """CMA-ES calls LAPACK, which a loaded program finds only if JAX has linked it."""
    first = script("lambda x: float(x @ x)", "cma-es")
    assert first["compiled"] == 4
    later = script("lambda y: 2 * float(y @ y)", "cma-es")
    assert (later["compiled"], later["x"]) == (0, first["x"])
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_compiled_objective_is_found_again_and_never_taken_for_another(folder):
    first, again, other = (script(f"lambda x: ((x - {centre}) ** 2).sum()") for centre in (1, 1, 2))
    assert [each["compiled"] for each in (first, again, other)] == [3, 0, 2]
    assert again["x"] == first["x"] == pytest.approx([1, 1], abs=0.1) != other["x"]
    assert first["slow imports"] == []


def test_a_damaged_or_misplaced_entry_is_not_read(folder):
    disk.write("a", b"one")
    (path,) = folder.iterdir()
    disk.write("b", b"two")
    (other,) = set(folder.iterdir()) - {path}
    assert (disk.read("a"), disk.read("b"), disk.read("c")) == (b"one", b"two", None)
    for content in (b"", path.read_bytes()[:-1], path.read_bytes()[:-1] + b"!", other.read_bytes()):
        path.write_bytes(content)
        assert disk.read("a") is None


def test_the_least_recently_used_entries_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(disk, "_MOST_BYTES", 3 * 4096)
    for age, key in enumerate("abc"):
        disk.write(key, b"x")
        os.utime(disk._path(key), (age, age))
    (folder / "notes").write_bytes(bytes(50_000))
    disk.read("a")
    disk.write("d", b"x")
    assert [disk.read(key) for key in "abcd"] == [b"x", None, b"x", b"x"] and (folder / "notes").exists()


def test_the_cache_is_off_if_asked_if_open_to_others_or_if_it_cannot_be_made(folder, monkeypatch):
    disk.write("a", b"x")
    folder.chmod(0o777)
    assert disk.read("a") is None
    folder.chmod(0o700)
    for setting in ("0", "off", str(disk._path("a") / "below a file")):
        monkeypatch.setenv("COA_JAX_CACHE", setting)
        disk.write("a", b"y")
        assert disk.folder() is disk.read("a") is None


def test_a_key_tells_apart_all_that_a_program_depends_on(monkeypatch):
    def key(*arguments):
        like = jax.tree.map(lambda leaf: jax.typeof(np.asarray(leaf)), arguments)
        return keys.of("name", like, jax.devices()[0])

    found = [key(coa.COA(), 1.0), key(coa.COA(pop_size=9), 1.0), key(coa.COA(), [1.0]), key(coa.COA(), 1)]
    with jax.default_matmul_precision("bfloat16"):
        found.append(key(coa.COA(), 1.0))
    for change in ("XLA_FLAGS", "_source", "_machine"):
        with monkeypatch.context() as patch:
            patch.setattr(keys, change, lambda: "other") if change[0] == "_" else patch.setenv(
                change, "--other"
            )
            found.append(key(coa.COA(), 1.0))
    assert len(set(found)) == len(found) and key(coa.COA(gamma=1), 2.0) == found[0]

    class COA(coa.COA):
        """The user may edit it."""

    assert key(COA()) is None


def test_a_program_that_cannot_be_one_kernel_is_compiled_plainly(monkeypatch):
    compile = jax.stages.Lowered.compile

    def compile_unless_small(lowered, options):
        if "xla_cpu_small_call" in lowered.as_text():
            raise jax.errors.JaxRuntimeError("UNIMPLEMENTED")
        return compile(lowered, options)

    monkeypatch.setattr(jax.stages.Lowered, "compile", compile_unless_small)
    x = np.zeros(3, np.float32)
    assert Build(None, lambda x: jnp.cos(x).sum(), (x,), jax.devices()[0], small=True).compiled(x) == 3


def test_a_jax_objective_is_traced_twice_and_in_later_calls_once():
    class Counted:
        _traces = 0

        def __call__(self, x):
            self._traces = self._traces + 1
            return jax.lax.fori_loop(0, 2, lambda _, total: total + bowl(x), 0.0)

    fun, counts = Counted(), []
    for seed in range(2):
        coa.minimize(fun, BOX, max_evals=100, seed=seed)
        counts.append(fun._traces)
    assert counts == [2, 3]


@pytest.mark.parametrize(
    ("length", "evaluations", "count"),
    [(1, 10**6, 0), (1, 2 * 10**7, 3), (1, 10**9, 5), (500, 2 * 10**7, 0), (500, 10**9, 5)],
)
def test_a_search_gets_as_many_stages_as_it_repays(length, evaluations, count):
    def fun(x):
        return bowl(x) + sum(x[0] * k for k in range(length))

    traced = trace(Objective(fun, (), bounds.parse(BOX).layout), np.dtype(np.float32))
    plan = coa.init(bowl, BOX, jax.random.key(0))._plan
    assert len(stages.worthwhile_cuts(traced.formula, plan, evaluations)) == count


def test_auto_compiles_its_opening_apart_before_it_cuts_its_evolution():
    traced = trace(Objective(bowl, (), bounds.parse(BOX).layout), np.dtype(np.float32))
    plan = coa.Optimizer(BOX, method=coa.METHODS["auto"](evolution_size=400))._search.setup.plan
    cuts = [stages.worthwhile_cuts(traced.formula, plan, 10**power) for power in (6, 7, 8, 9)]
    assert [len(each) for each in cuts] == [0, 2, 4, 6] and {each[:2] for each in cuts[1:]} == {(0, 400)}


@given(st.sets(st.integers(4, 600), min_size=1, max_size=9))
def test_fewer_cuts_still_descend_within_the_methods_own(sizes):
    fewer = stages._fewer(tuple(sorted(sizes, reverse=True)), 3)
    assert 1 <= len(fewer) <= 3 and list(fewer) == sorted(set(fewer), reverse=True)
    assert min(sizes) <= fewer[-1] and fewer[0] <= max(sizes)


@pytest.mark.parametrize("collecting", [True, False])
def test_a_trace_leaves_the_garbage_collector_as_it_was_even_if_it_fails(collecting):
    during = []

    def fails(x):
        during.append(gc.isenabled())
        raise KeyError

    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(KeyError):
            Build(None, fails, (np.zeros(1, np.float32),), jax.devices()[0]).start()
        assert (during, gc.isenabled()) == ([False], collecting)
    finally:
        gc.enable()
