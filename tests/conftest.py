import functools
import gc
import os
import signal
import tempfile
from pathlib import Path

os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"  # or jaxlib 0.10 logs false alarms for each cached program it loads

import jax
import matplotlib
import pytest
from hypothesis import settings

from tests.selections import GROUPS

MAPS = Path("/proc/self/maps")

gc.set_threshold(50_000, 20, 100)  # tracing makes many objects, and little garbage
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--kills", type=int, default=3, help="how often a checkpointed search is killed")
    parser.addoption("--optimise-all", action="store_true", help="use XLA's optimisations in every test")
    parser.addoption("--all-of-scipy", action="store_true", help="run all of SciPy's tests of its drop-in")


def pytest_configure(config):
    """One folder of compiled programs serves this run: its workers, and the processes that tests start."""
    if hasattr(config, "workerinput"):  # a worker inherits the environment
        return
    folder = tempfile.TemporaryDirectory(prefix="coa-jax-programs-", ignore_cleanup_errors=True)
    config.add_cleanup(folder.cleanup)
    options = {"jax_compilation_cache_dir": folder.name, "jax_persistent_cache_min_compile_time_secs": 0}
    for name, value in options.items():
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)
    os.environ["COA_JAX_CACHE"] = folder.name


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(config, items):
    for item in items:
        for marker, beginnings in GROUPS.items():
            if item.nodeid.startswith(beginnings):
                item.add_marker(marker)
        if config.getoption("optimise_all"):
            item.add_marker("optimised")
    # Each change of kind costs the compiled programs.
    items.sort(key=lambda item: item.get_closest_marker("optimised") is None)


def forget_programs():
    """All that JAX and the library hold in memory. Those on disk stay."""
    from coa_jax.loops.compiled import cache

    cache._programs.clear()
    lru, homes = (
        type(functools.lru_cache(id)),
        ("coa_jax.runtime.compiling.builds", "coa_jax.loops.host.turn"),
    )
    for each in gc.get_objects():
        if type(each) is lru and each.__module__ in homes and each.cache_info().maxsize:
            each.cache_clear()
    jax.clear_caches()
    gc.collect()


def pytest_runtest_setup(item):
    # A search's programs take hundreds of memory maps, and XLA aborts at Linux's limit of 65,530.
    if MAPS.exists() and MAPS.read_bytes().count(b"\n") > 45_000:
        forget_programs()
    plain = item.get_closest_marker("optimised") is None
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(int(plain))  # for the processes that a test starts
    if plain != jax.config.read("jax_disable_most_optimizations"):
        jax.config.update("jax_disable_most_optimizations", plain)
        # The two kinds of program round differently, and JAX's caches in memory do not tell them apart.
        jax.clear_caches()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations(monkeypatch):
    """Grows by one for each program that XLA compiles, or loads from JAX's cache on disk. Ours is off."""
    monkeypatch.setenv("COA_JAX_CACHE", "0")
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


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_interrupts():
    """A shell starts background jobs with SIGINT ignored, and Python and its children would keep that."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
