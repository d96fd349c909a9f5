import numpy as np
import pandas as pd
import pytest

import coa_jax as coa
from coa_jax.problem.returns import real_array
from tests.helpers import BOX

CALL = {"max_evals": 300, "seed": 0}


@pytest.mark.parametrize(
    "values",
    [
        np.ma.array([0, 2], mask=[True, False]),
        np.ma.array([[0], [2]], np.float32, mask=[[True], [False]]),
        [np.ma.masked, 2],
        (np.ma.array([0], mask=True), np.ma.array([2])),
        [pd.NA, 2],
        np.array([pd.NA, 2]),
        pd.array([None, 2], "Int64"),
        pd.Series([None, 2], dtype="Float64"),
        pd.DataFrame({"loss": [pd.NA, 2]}),
    ],
)
def test_what_is_missing_is_read_as_nan(values):
    np.testing.assert_array_equal(real_array(values, np, "").ravel(), [np.nan, 2])


@pytest.mark.parametrize("gap", [np.ma.masked, pd.NA], ids=["masked", "NA"])
def test_a_missing_value_never_wins(gap):
    def fun(x):
        return gap if x[0] < 0 else 1 + x @ x

    result = coa.minimize(fun, BOX, **CALL)
    assert result.fun == fun(result.x) >= 1
    result = coa.minimize(lambda x: x[0], BOX, constraints=lambda x: [gap if x[0] < 0 else -1, -1], **CALL)
    assert result.x[0] >= 0
    optimizer = coa.Optimizer(BOX, **CALL)
    optimizer.tell([fun(x) for x in optimizer.ask()])
    assert optimizer.result.fun >= 1


def test_masked_rows_of_a_batch_never_win():
    result = coa.minimize(lambda x: np.ma.masked_less(x[:, 0], 1), BOX, batched=True, **CALL)
    assert result.fun >= 1
