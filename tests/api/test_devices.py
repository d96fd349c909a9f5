import json
import os
import socket
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import coa_jax as coa
from coa_jax.loops.compiled import driver, loop, stages
from coa_jax.runtime import machine
from tests.helpers import BOX, ROOT, bowl, python


def search(fun=bowl, **options):
    return coa.minimize(fun, BOX, **{"max_evals": 500, "seed": 0, "runs": 7} | options)


def assert_same_search(a, b):
    np.testing.assert_array_equal(a.history.nfev, b.history.nfev)
    np.testing.assert_allclose(a.population, b.population, rtol=1e-5)


@pytest.mark.parametrize(("target", "price"), [(None, 0), (1e-3, 1e7)], ids=["all cuts", "three"])
def test_stages_change_nothing(monkeypatch, compilations, target, price):
    expected = search(target=target)
    compilations.clear()
    monkeypatch.setattr(stages, "_STAGES_PAY_FROM", price)
    assert_same_search(search(target=target), expected)
    assert len(compilations) == 1 + (4 if price else 6)  # the start, and each stage


def test_a_costly_objective_is_spared_most_masked_rows_and_the_search_is_the_same(monkeypatch):
    def rows_computed():
        rows = []

        def fun(x):
            jax.debug.callback(rows.append, x)
            return bowl(x)

        method = coa.COA(pop_size=100, min_pop_size=4)
        result = search(fun, method=method, runs=None, max_evals=600, jit=True)
        return result, len(rows)

    expected, all_rows = rows_computed()
    monkeypatch.setattr(loop, "_CHUNKS_PAY_FROM", 0)
    result, rows = rows_computed()
    assert_same_search(result, expected)
    assert 600 <= rows < 0.6 * all_rows


def test_an_accelerators_stride_changes_nothing_and_still_stops_after_each_generation(monkeypatch):
    expected, stride_on, strides, seen = search(), stages.stride_on, [], []
    monkeypatch.setattr(
        stages, "stride_on", lambda _, formula: strides.append(stride_on("gpu", formula)) or 8
    )
    # Another formula for the same values, which no cache in memory has.
    result = search(lambda x: 1 * bowl(x), callback=lambda so_far: seen.append(int(so_far.nit[0])))
    assert strides == [8] and seen == list(range(1, expected.nit[0] + 1))
    assert_same_search(result, expected)
    assert_same_search(search(lambda x: 1 * bowl(x)), expected)


def test_a_program_for_single_use_must_be_longer_to_get_stages(monkeypatch):
    asked, choose = [], stages.worthwhile_cuts
    monkeypatch.setattr(stages, "worthwhile_cuts", lambda *args: asked.append(args[:2]) or choose(*args))
    search()
    with stages.single_use():
        assert not choose(*asked[0], 10**8)
        assert choose(*asked[0], 10**9)
    assert choose(*asked[0], 10**8)


def test_an_objective_that_needs_much_memory_runs_in_pieces(monkeypatch):
    def hungry(x):
        return bowl(x) + 1e-30 * jnp.sort(jnp.sin(x[0] * jnp.arange(200)))[100]

    expected, sizes, split = search(hungry), [], driver.CompiledDriver._split
    monkeypatch.setattr(machine, "lanes", lambda: jax.local_devices()[:1])
    monkeypatch.setattr(machine, "_CPU_PIECE_BYTES", 350_000)
    monkeypatch.setattr(
        driver.CompiledDriver, "_split", lambda self, tree: sizes.append(self._size) or split(self, tree)
    )
    assert_same_search(search(hungry), expected)
    assert max(sizes) < 4


@pytest.mark.parametrize(
    ("runs", "lanes", "most", "size"), [(30, 2, 99, 15), (31, 2, 99, 16), (1, 1, 9, 1), (100, 2, 20, 17)]
)
def test_pieces_are_even(runs, lanes, most, size):
    assert machine.piece_size(runs, lanes, most) == size


def test_kernels_that_wait_for_other_threads_do_not_deadlock():
    code = """
        import jax.numpy as jnp, coa_jax as coa

        def with_lapack(x):
            return jnp.linalg.cholesky(jnp.eye(60) + jnp.outer(*[jnp.resize(x, 60)] * 2)).sum()

        def with_fft(x):
            return jnp.abs(jnp.fft.fft(jnp.resize(x, 4096))).sum()

        for fun in (with_lapack, with_fft):
            print(coa.minimize(fun, [(-1, 1)] * 2, runs=4, max_evals=1500, seed=0).nfev.sum())
    """
    assert python(code).split() == ["6000"] * 2


def test_runs_spread_over_local_devices():
    output = python(
        """
        import json, coa_jax as coa
        from coa_jax.loops.compiled import programs
        from tests.helpers import BOX, bowl
        used, compile_for = set(), programs.compile_for
        programs.compile_for = lambda device, *rest: used.add(device.id) or compile_for(device, *rest)
        result = coa.minimize(bowl, BOX, max_evals=500, seed=0, runs=7, polish=True)
        print(json.dumps([sorted(used), result.x.tolist()]))
        """,
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
        cwd=ROOT,
    )
    used, x = json.loads(output)
    assert used == [0, 1, 2]
    np.testing.assert_allclose(x, search(polish=True).x, rtol=1e-5)


def in_two_processes(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    # JAX's gRPC would send even loopback traffic to a proxy.
    env = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    options = {"stdout": subprocess.PIPE, "text": True, "cwd": ROOT, "env": env | {"JAX_PLATFORMS": "cpu"}}
    processes = [
        subprocess.Popen([sys.executable, *arguments, address, "2", str(i)], **options) for i in range(2)
    ]
    try:
        outputs = [process.communicate(timeout=200)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0]
    return outputs


def test_runs_are_shared_among_processes(tmp_path):
    code = """
import json, sys, time, jax, pytest, coa_jax as coa
from tests.helpers import BOX, Recorder, bowl
path, address, count, index = sys.argv[1:]
jax.distributed.initialize(address, int(count), int(index), coordinator_bind_address=address)
result = coa.minimize(bowl, BOX, max_evals=500, runs=7, checkpoint=path)
assert (coa.minimize(bowl, BOX, max_evals=500, runs=7, checkpoint=path).x == result.x).all()
fun = Recorder()
assert coa.minimize(fun, BOX, max_evals=100, runs=3, jit=False).nfev.tolist() == [100] * 3
assert coa.minimize(bowl, BOX, max_evals=100, runs=1, jit=False).fun.shape == (1,)
with pytest.raises(ValueError, match="same call"):
    coa.minimize(bowl, BOX, max_evals=100 + int(index), runs=2)

# A process that ends early begins no collective while the other is searching.
from coa_jax.compat import coordination
from coa_jax.runtime import cluster
assert coordination.is_available()
read, join = coordination.read, cluster.Share._join

def look(key):
    message = read(key)
    if message is None:
        coordination.post("waiting", "yes")
    return message

def late(x):
    while index == "1" and not read("waiting"):
        time.sleep(0.01)
    return bowl(x)

def failing(x):
    return bowl(x) + 1 / (index == "0")

def lost(*_):
    raise ConnectionError("lost")

def run(fun):
    return coa.minimize(fun, BOX, max_evals=100, runs=2, jit=False)

coordination.read = look
assert run(late).runs == 2
with pytest.raises((RuntimeError, ZeroDivisionError), match="by zero") as caught:
    run(failing)
assert index == "1" or caught.value.partial_result.nfev.tolist() == [100]
cluster.Share._join = lost
with pytest.raises((ConnectionError, RuntimeError), match="lost") as caught:
    run(bowl)
assert caught.value.partial_result.nfev.tolist() == [100]
cluster.Share._join, coordination.is_available = join, lambda: False
assert run(bowl).runs == 2
print("RESULT", json.dumps([result.seed, result.x.tolist(), len(fun.points)]))
"""
    outputs = in_two_processes("-c", code, str(tmp_path / "search"))
    first, second = (json.loads(output.split("RESULT")[1].splitlines()[0]) for output in outputs)
    assert first[:2] == second[:2]
    assert (first[2], second[2]) == (200, 100)
    np.testing.assert_allclose(first[1], search(seed=first[0]).x, rtol=1e-4)


def test_the_example_for_several_machines():
    assert all("best of 30 runs" in output for output in in_two_processes("examples/several_machines.py"))
