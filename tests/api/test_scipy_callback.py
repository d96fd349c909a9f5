import numpy as np
import pytest
from scipy import optimize

import coa_jax as coa
from tests.helpers import BOX, bowl


def stop(_):
    raise StopIteration


@pytest.mark.parametrize(
    ("callback", "stops"),
    [
        (lambda x: [x], False),
        (lambda x: x, False),
        (lambda intermediate_result: 1, False),
        (lambda x: True, True),
        (lambda x: np.isfinite(x[0]), True),
        (stop, True),
    ],
)
def test_only_stop_iteration_or_true_itself_stops_the_search(callback, stops):
    options = {"max_evals": 300, "seed": 0, "jit": False}
    result = optimize.minimize(
        bowl, [0, 0], bounds=BOX, method=coa.scipy_method, callback=callback, options=options
    )
    assert (result.nit == 1, result.nfev == 300) == (stops, not stops)
