import moocore
import numpy as np

from tests.helpers import BOX

BUDGET = 1003  # no multiple of a batch
CALL = {"bounds": BOX, "max_evals": BUDGET, "seed": 0}


def distances(x):
    """Squared, from (0, 0) and from (1, 1). The front is where their roots add up to √2."""
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + (x[1] - 1) ** 2


def lag(values):
    return np.sqrt(values).sum(axis=-1) - np.sqrt(2)


def assert_is_front(result, fun=distances):
    assert result.success
    assert moocore.is_nondominated(result.fun, maximise=[d == "maximize" for d in result.directions]).all()
    np.testing.assert_allclose([fun(x) for x in result.x], result.fun, rtol=1e-12, atol=1e-15)


def assert_same_front(a, b):
    for name in ("x", "fun", "size", "maxcv", "nfev", "nit", "status", "history", "directions"):
        np.testing.assert_equal(getattr(a, name), getattr(b, name), err_msg=name)
