"""Containers, accelerators and forks, as far as a plain CPU can stand in for them."""

import os
import re
import sys
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import coa_jax as coa
from coa_jax import methods
from coa_jax.core import search
from coa_jax.core.run import Plan
from coa_jax.core.score import Measurement
from coa_jax.loops import footprint
from coa_jax.loops.compiled import programs
from coa_jax.methods.parts import indexing, ordering
from coa_jax.problem.box import Box
from coa_jax.runtime import cgroups, machine
from tests.helpers import BOX, ROOT, bowl, python

GIB = 2**30
V2 = "30 1 0:26 {root} {top}/unified rw shared:4 - cgroup2 cgroup2 rw\n"
V1 = (
    "31 1 0:27 {root} {top}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "32 1 0:28 {root} {top}/memory rw - cgroup cgroup rw,memory\n"
)
V1_FILES = {
    "cpu/cpu.cfs_quota_us": 250_000,
    "cpu/cpu.cfs_period_us": 100_000,
    "memory/memory.limit_in_bytes": GIB,
}
CONTAINERS = {
    "v2": ("0::/", V2, "/", {"unified/cpu.max": "150000 100000", "unified/memory.max": GIB}, 2, 1),
    "v2 unlimited": ("0::/", V2, "/", {"unified/cpu.max": "max 100000", "unified/memory.max": "max"}, 64, 8),
    "v2 nested": (
        "0::/pod/job",
        V2,
        "/",
        {
            "unified/pod/cpu.max": "50000 100000",
            "unified/pod/memory.max": 4 * GIB,
            "unified/pod/job/cpu.max": "400000 100000",
            "unified/pod/job/memory.max": 2 * GIB,
            "unified/other/memory.max": GIB,
        },
        1,
        2,
    ),
    "v1 mounted at its own group": ("2:cpu,cpuacct:/box/a\n1:memory:/box/a", V1, "/box/a", V1_FILES, 3, 1),
    "v1 told its path on the host": ("2:cpu,cpuacct:/box/a\n1:memory:/box/a", V1, "/", V1_FILES, 3, 1),
    "v1 nested, beside v2": (
        "3:cpuset:/other\n2:cpu,cpuacct:/job\n1:memory:/job\n0::/",
        V1 + V2,
        "/",
        V1_FILES
        | {
            "cpu/job/cpu.cfs_quota_us": -1,
            "cpu/job/cpu.cfs_period_us": 100_000,
            "memory/job/memory.limit_in_bytes": 2**63 - 4096,
        },
        3,
        1,
    ),
    "nonsense": ("0::/\n?", V2 + "?", "/", {"unified/cpu.max": "1 0", "unified/memory.max": "?"}, 64, 8),
    "no groups": ("", "", "/", {}, 64, 8),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_containers_limits_stand_in_for_the_machines(name, tmp_path, monkeypatch):
    groups, mounts, root, files, cores, gibibytes = CONTAINERS[name]
    top = tmp_path / "with space"
    mounts = mounts.format(root=root, top=str(top).replace(" ", r"\040"))
    for file, text in (files | {"cgroup": groups, "mountinfo": mounts}).items():
        (top / file).parent.mkdir(parents=True, exist_ok=True)
        (top / file).write_text(f"{text}\n")
    monkeypatch.setattr(cgroups, "_PROC", top)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": GIB, "SC_PHYS_PAGES": 8}.get, raising=False)
    assert (machine.cores(), machine.memory_bytes()) == (cores, gibibytes * GIB)


@pytest.mark.parametrize(
    ("dim", "options"),
    [
        (20_000, {"method": "cma-es"}),
        (200_000, {"method": "cma-es", "jit": False}),
        (10, {"runs": 100_000}),
        (2, {"method": coa.METHODS["coa-surrogate"](memory_size=10**6), "runs": 100}),
    ],
)
def test_the_size_guard_counts_the_real_state(monkeypatch, dim, options):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 2.5 * GIB)
    with pytest.raises(ValueError, match=r"the state of .* GiB"):
        coa.minimize(bowl, np.tile([-5.0, 5.0], (dim, 1)), **options)


def test_the_size_guard_traces_no_small_search_and_passes_a_large_one_that_fits(monkeypatch):
    traced, first_variable = [], footprint._first_variable
    monkeypatch.setattr(footprint, "_first_variable", lambda x, _: traced.append(x) or first_variable(x))
    monkeypatch.setattr(machine, "memory_bytes", lambda: GIB)
    assert not coa.Optimizer(BOX).done
    assert not traced
    assert not coa.Optimizer([(-5, 5)] * 5000, method=coa.METHODS["de"](pop_size=8)).done
    assert traced


def test_an_objective_too_large_for_one_run_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 2**22)
    with pytest.raises(ValueError, match="one generation of one run"):
        coa.minimize(lambda x: jnp.sort(x[0] * jnp.arange(10**5))[7] + x[1], BOX, method="de")


def test_the_fit_on_an_accelerator_counts_a_programs_arguments():
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 16 * GIB})

    def fit(state, shared):
        return programs.runs_that_fit(gpu, programs.Programs(None, None, None, 4 * GIB, state, shared), 100)

    assert [fit(0, 0), fit(4 * GIB, 0), fit(4 * GIB, 12 * GIB), fit(0, 20 * GIB)] == [200, 100, 25, 1]


@pytest.mark.parametrize(
    ("message", "most", "tried"),
    [("RESOURCE_EXHAUSTED: no room", 2, [8, 4, 2]), ("Out of memory", 0, [8, 4, 2, 1]), ("INTERNAL", 0, [8])],
)
def test_a_piece_that_is_too_large_to_compile_is_halved(monkeypatch, message, most, tried):
    sizes, compile_for = [], programs.compile_for

    def refuse(*args):
        sizes.append(args[-1])
        if args[-1] > most:
            raise jax.errors.JaxRuntimeError(message)
        return compile_for(*args)

    monkeypatch.setattr(machine, "lanes", lambda: jax.local_devices()[:1])
    monkeypatch.setattr(programs, "compile_for", refuse)
    call = partial(coa.minimize, bowl, BOX, method="de", runs=8, max_evals=100)
    if most:
        assert call().nfev.tolist() == [100] * 8
    else:
        with pytest.raises(jax.errors.JaxRuntimeError, match=message):
            call()
    assert sizes == tried


def products(program):
    return [line for line in program.splitlines() if "stablehlo.dot_general" in line]


def in_full_precision(product):
    return "precision = [HIGHEST, HIGHEST]" in product


@pytest.mark.parametrize("name", coa.METHODS)
def test_every_method_lowers_for_accelerators_in_full_precision_and_reads_no_bits_of_a_float64(x64, name):
    budget = np.int32(600)
    method = methods.prepare(name, np.dtype(float), 2, 600)
    plan = Plan(method, Box(np.zeros(2), np.ones(2)), np.uint32([0, 0]), budget, budget)

    evaluate = search.Evaluate(lambda x, _: Measurement(x[:, 0], x[:, 1], x[:, 1:], x[:, :1]))

    def two_generations(plan):
        return search.step(evaluate, plan, search.start(evaluate, plan, np.int32(0)))

    with jax.default_matmul_precision("tensorfloat32"):
        program = jax.jit(two_generations).trace(plan).lower(lowering_platforms=("cuda", "tpu")).as_text()
    assert all(map(in_full_precision, products(program)))
    assert not re.search(r"bitcast_convert.*f64>\) ->|callback|lapack", program)


def test_solve_leaves_the_objectives_products_as_the_caller_has_them():
    def solve(key):
        return coa.solve(lambda x: (x @ np.ones((2, 13))).sum(), BOX, key, method="cma-es").fun

    found = products(jax.jit(solve).trace(jax.random.key(0)).lower(lowering_platforms=("tpu",)).as_text())
    assert {("x13xf32" in line, in_full_precision(line)) for line in found} == {(True, False), (False, True)}


@pytest.mark.parametrize("constrained", [False, True])
def test_accelerators_order_float64_as_the_cpu_does(x64, constrained):
    rng = np.random.default_rng(0)
    numbers = np.array([np.nan, -np.inf, -1e300, -0.0, 0, 1, 1 + 2e-16, np.inf])
    columns, masks = rng.choice(numbers, (300, 1 + constrained, 6)), rng.random((300, 6)) < 0.7

    def both(columns, mask):
        bits = [ordering._sort_key(column, mask) for column in columns]
        floats = [key for column in columns for key in ordering._float_keys(column, mask)]
        order = jax.lax.sort((*floats, jnp.arange(6)), num_keys=len(floats))[-1]
        return indexing.argsort(bits), order, ordering._first_least(floats)

    expected, order, best = jax.jit(jax.vmap(both))(columns, masks)
    np.testing.assert_array_equal(order, expected)
    np.testing.assert_array_equal(best, expected[:, 0])


@pytest.fixture
def coarse_products(monkeypatch):
    """Products in bfloat16 unless they ask for more, as on a TPU. Lists the precision of each."""
    primitive, seen = jax.lax.dot_general_p, []
    bind = primitive.bind

    def coarse(a, b, *, precision, **params):
        seen.append(precision and precision[0].name)
        if seen[-1] != "HIGHEST":
            a, b = (jax.lax.reduce_precision(side, 8, 7) for side in (a, b))
        return bind(a, b, precision=precision, **params)

    monkeypatch.setattr(primitive, "bind", coarse)
    monkeypatch.setenv("COA_JAX_CACHE", "0")
    with jax.default_matmul_precision("bfloat16"):  # no other test shares the traces made under this
        yield seen


def test_coarse_products_hide_no_violation_and_stay_out_of_the_polish(coarse_products):
    limit = LinearConstraint([1, 1], -np.inf, 10)
    result = coa.minimize(
        lambda x: -x.sum(), [(5.005, 5.01)] * 2, constraints=limit, method="de", max_evals=100, polish=True
    )
    assert result.maxcv == pytest.approx(result.x.sum() - 10)
    assert set(coarse_products) <= {"HIGHEST"}
    assert jnp.full(2, 5.005) @ jnp.ones(2) == 10


def test_the_callers_precision_reaches_the_lanes(monkeypatch):
    def tell(*_):
        raise LookupError(jax.config.values["jax_default_matmul_precision"])

    monkeypatch.setattr(programs, "compile_for", tell)
    with jax.default_matmul_precision("tensorfloat32"), pytest.raises(LookupError, match="tensorfloat32"):
        coa.minimize(bowl, BOX, method="de")


def test_a_plain_python_search_keeps_off_the_default_device(tmp_path):
    """A second CPU device stands in for the accelerator."""
    code = """
        import sys, jax, coa_jax as coa
        from jax._src import compiler
        from tests.helpers import BOX, bowl
        jax.config.update("jax_default_device", jax.devices()[1])
        import os
        os.environ["COA_JAX_CACHE"] = "0"
        used, compile = set(), compiler.compile_or_get_cached

        def note(backend, module, devices, *rest, **more):
            used.update(device.id for device in devices.flat)
            return compile(backend, module, devices, *rest, **more)

        def look(_):
            used.update(device.id for array in jax.live_arrays() for device in array.devices())

        compiler.compile_or_get_cached = note
        options = {"method": "de", "max_evals": 200, "seed": 0}
        coa.minimize(lambda x: float(bowl(x)), BOX, callback=look, checkpoint=sys.argv[1], **options)
        optimizer = coa.Optimizer(BOX, **options)
        optimizer.tell([bowl(x) for x in optimizer.ask()])
        look(optimizer.result)
        print(set(used), jax.numpy.zeros(1).device.id)
    """
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    assert python(code, tmp_path / "search", env=env, cwd=ROOT).split() == ["{0}", "1"]


def test_a_tpu_host_gives_plain_python_float64_unless_its_checkpoint_has_float32(monkeypatch, tmp_path):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    assert coa.Optimizer(BOX, method="de").ask().dtype == np.float64

    def tell(x):
        raise LookupError(np.asarray(x).dtype)

    stored = {"checkpoint": tmp_path / "search"}
    for options, dtype in [({}, "float64"), (stored | {"dtype": "float32"}, "float32"), (stored, "float32")]:
        with pytest.raises(LookupError, match=dtype):
            coa.minimize(tell, BOX, method="de", **options)


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_fork_works_before_jax_starts_and_is_refused_after():
    code = """
        import os, signal, jax
        from tests.helpers import BOX, bowl

        def in_a_fork(work):
            if os.fork():
                return os.wait()
            signal.alarm(200)
            import coa_jax as coa
            try:
                work(coa)
                print("works", flush=True)
            except RuntimeError as error:
                print("spawn" if "spawn" in str(error) else error, flush=True)
            os._exit(0)

        in_a_fork(lambda coa: coa.Optimizer(BOX, method="de").ask())
        key = jax.random.key(0)
        in_a_fork(lambda coa: coa.Optimizer(BOX))  # the library is first loaded in the child
        import coa_jax as coa
        space = {"a": coa.Float(0, 1)}
        coa.minimize, coa.solve, coa.tune
        in_a_fork(lambda coa: coa.minimize(bowl, BOX))
        in_a_fork(lambda coa: coa.solve(bowl, BOX, key))
        in_a_fork(lambda coa: coa.tune(lambda p: p["a"], space, trials=2, jit=True))
        in_a_fork(lambda coa: coa.tune(lambda p: p["a"], space, trials=2))
    """
    assert python(code, cwd=ROOT).split() == ["works", *["spawn"] * 4, "works"]
