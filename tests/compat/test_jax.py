"""Each private or unpromised interface of JAX and Python still does what we rely on."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from coa_jax.compat import bytecode, executables, executors, jaxprs, kernel, threads, tracing

X = np.ones(3, np.float32)


def test_a_static_index_out_of_range_fails():
    with tracing.index_checks(), pytest.raises(IndexError):
        jax.make_jaxpr(lambda x: x[3])(X)


def test_a_constant_is_converted_afresh_and_the_patch_is_undone():
    table, original = np.array([1 / 3]), tracing.dtypes.canonicalize_value
    held = jax.make_jaxpr(lambda x: x * table)(X)
    with jax.enable_x64(True), tracing.fresh_constants():
        (constant,) = jax.make_jaxpr(lambda x: x * table)(np.ones(3)).consts
    assert held.consts and np.asarray(constant).item() == 1 / 3
    assert tracing.dtypes.canonicalize_value is original


def test_tracing_goes_on_without_jaxs_internals(monkeypatch):
    monkeypatch.setattr(tracing, "config", None)
    monkeypatch.setattr(tracing, "dtypes", None)
    with tracing.index_checks(), tracing.fresh_constants():
        assert jax.eval_shape(jnp.sum, X).shape == ()


def test_jit_can_be_taken_off():
    assert tracing.unjitted(jax.jit(abs)) is tracing.unjitted(abs) is abs


def test_a_nested_trace_is_told_from_the_outer_one():
    seen = []

    def outer(x):
        seen.extend([tracing.current_trace(), tracing.current_trace()])
        return jax.lax.map(lambda each: seen.append(tracing.current_trace()) or each, x)

    jax.make_jaxpr(outer)(X)
    assert seen[0] == seen[1] != seen[2]


@pytest.mark.parametrize(
    ("misuse", "expected"),
    [
        (lambda x: float(x[0]), True),
        (np.asarray, True),
        (lambda x: x.__setitem__(0, 1), True),
        (lambda x: x.fill(0), True),
        (lambda x: [1, 2][x[0].astype(int)], True),
        (lambda x: {}["key"], False),
    ],
)
def test_errors_that_a_tracer_causes_are_known(misuse, expected):
    with pytest.raises(Exception) as caught:
        jax.make_jaxpr(misuse)(X)
    assert tracing.is_about_a_tracer(caught.value) == expected


@pytest.mark.parametrize(
    ("body", "tells_apart", "in_place"),
    [
        ("return abs(x).sum() * len(x) >= 1", False, False),
        ("x += 1", False, True),
        ("print(x); return x", True, False),
        ("helper(x); return x", True, False),
        ("return x.sort() or x", True, False),
        ("return type(x)", True, False),
        ("return x.__class__", True, False),
        ("with helper: return x", True, False),
        ("match x:\n  case np.ndarray(): return 1", True, False),
    ],
)
def test_bytecode_shows_what_could_tell_an_array_from_a_tracer(body, tells_apart, in_place):
    exec(f"def function(x):\n {body}", names := {})
    code = names["function"].__code__
    assert (bytecode.may_tell_apart(code), bytecode.updates_in_place(code)) == (tells_apart, in_place)


def test_primitives_are_known_by_their_names():
    def program(function):
        return jax.make_jaxpr(function)(X)

    assert jaxprs.draws_random_numbers(program(lambda x: x + jax.random.normal(jax.random.key(0))))
    assert jaxprs.always_calls_the_host(program(lambda x: jax.pure_callback(abs, x, x)))
    assert threads.waits_for_threads(program(jnp.fft.fft))
    assert not threads.waits_for_threads(program(jnp.sin))
    assert jaxprs.coarsest_eps(program(lambda x: x.astype(jnp.bfloat16).astype(x.dtype))) == 2**-7


@pytest.mark.parametrize("available", [True, False])
def test_a_small_loop_is_one_kernel_or_else_the_same_loop(monkeypatch, available):
    if not available:
        monkeypatch.setattr(kernel, "xla_metadata_call", None)

    function = kernel.as_one_kernel(lambda x: jax.lax.fori_loop(0, 3, lambda _, y: 2 * y, x))
    lowered = jax.jit(function).lower(X)
    assert ("xla_cpu_small_call" in lowered.as_text()) == available
    np.testing.assert_array_equal(lowered.compile()(X), 8)
    assert "xla_cpu_small_call" not in jax.jit(kernel.as_one_kernel(jnp.sort)).lower(X).as_text()


@pytest.mark.parametrize(("size", "plain"), [(0, False), (8, True), (2**17, False)])
def test_empty_and_large_arrays_are_kept_out_of_one_kernel(size, plain):
    assert kernel._is_plain(jax.make_jaxpr(lambda x: x + 1)(np.zeros(size))) == plain


def test_a_program_survives_as_bytes_only_with_its_machine_code(capfd):
    # A constant that no cache has seen, and enough work for JAX to hand it to another thread.
    device, factor = jax.devices()[0], np.random.default_rng().random()
    x = jax.device_put(np.ones(10**6, np.float32)).block_until_ready()
    compiled = jax.jit(lambda x: factor * jnp.sin(jnp.sin(x))).lower(x).compile()
    inline = executables.loads(executables.dumps(compiled), device, inline=True)
    assert executables.dumps(inline) is None and executables.loads(b"damaged", device, False) is None
    assert any(inline(x).is_ready() for _ in range(5))  # as soon as the call returns
    np.testing.assert_array_equal(inline(x), compiled(x))
    assert capfd.readouterr().err == ""


def test_a_loaded_program_gives_arrays_of_the_usual_type():
    factor = np.random.default_rng().random()  # so that JAX's own cache does not have it
    compiled = jax.jit(lambda x: factor * x).lower(X).compile()
    loaded = executables.loads(executables.dumps(compiled), jax.devices()[0], inline=False)
    assert jax.typeof(loaded(X)) == jax.typeof(compiled(X))


def test_executors_show_their_size():
    with ThreadPoolExecutor(3) as in_threads, ProcessPoolExecutor(2) as in_processes:
        assert [*map(executors.worker_count, (in_threads, in_processes, object()))] == [3, 2, None]
