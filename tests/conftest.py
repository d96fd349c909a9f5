import gc
import os

import jax
import matplotlib
import pytest
from hypothesis import settings

from coa_jax.engine.compiled import cache

gc.set_threshold(50_000, 20, 100)  # tracing makes many objects, and little garbage
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Compiling is most of the suite's time, so only these, which test what XLA emits, are optimised.
OPTIMISED = ("tests/benchmarks/", "tests/engine/test_devices", "tests/engine/test_pure", "tests/test_docs")


def pytest_runtest_setup(item):
    plain = not item.nodeid.startswith(OPTIMISED)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(int(plain))  # for the processes that a test starts
    if plain != jax.config.read("jax_disable_most_optimizations"):
        jax.config.update("jax_disable_most_optimizations", plain)
        # The two kinds of program round differently, and no cache tells them apart.
        jax.clear_caches()
        cache._programs.clear()


def pytest_addoption(parser):
    parser.addoption("--kills", type=int, default=3, help="how often a checkpointed search is killed")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """Grows by one for each program that XLA compiles."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(params=[True, False], ids=["compiled", "host"])
def jit(request):
    return request.param


@pytest.fixture(scope="session", autouse=True)
def private_cache_folder(tmp_path_factory):
    """Commands that the tests start keep their compiled programs out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
