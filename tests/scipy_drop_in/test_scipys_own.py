"""The installed SciPy's tests of `differential_evolution`, with the name swapped."""

import inspect
import re
import warnings

import pytest

from coa_jax.scipy import differential_evolution

with warnings.catch_warnings(action="ignore"):  # of markers that only SciPy registers
    theirs = pytest.importorskip("scipy.optimize.tests.test__differential_evolution")

SUITE = theirs.TestDifferentialEvolutionSolver
# The others test only SciPy's solver class.
CALLERS = [
    name
    for name, test in vars(SUITE).items()
    if name.startswith("test") and re.search(r"\bdifferential_evolution[(,]", inspect.getsource(test))
]
# These share one compiled program with the other tests here. The rest need --all-of-scipy.
QUICK = {
    "test_bounds_checking",
    "test_callback_terminates",
    "test_init_with_invalid_strategy",
    "test_intermediate_result",
    "test_invalid_functional",
    "test_polish_function",
    "test_vectorized",
    "test_x0",
}


def pytest_generate_tests(metafunc):
    everything = metafunc.config.getoption("all_of_scipy")
    metafunc.parametrize("name", [name for name in CALLERS if everything or name in QUICK])


def test_it_passes(name, monkeypatch):
    monkeypatch.setattr(theirs, "differential_evolution", differential_evolution)
    suite = SUITE()
    suite.setup_method()
    try:
        getattr(suite, name)()
    finally:
        suite.teardown_method()
